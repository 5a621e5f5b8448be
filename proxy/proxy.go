// Package proxy runs luagate inside a Go program. It puts the parts together,
// and holds no logic of its own.
package proxy

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/luagate/luagate/config"
	"github.com/luagate/luagate/internal/serve/front"
	"github.com/luagate/luagate/internal/serve/keyring"
	"github.com/luagate/luagate/internal/system/child"
	"github.com/luagate/luagate/upstream"
)

const (
	defaultStateDir = "luagate-data"
	// gracePeriod is how long running scripts get to finish at the end.
	gracePeriod = 30 * time.Second
	// drainPeriod is how long mirrors get to catch up after that.
	drainPeriod = 10 * time.Second
)

// Proxy is a luagate that has its addresses and files.
type Proxy struct {
	config    config.Config   // as at the start
	keys      keyring.Keyring // as at the start; its endpoints follow later changes
	listening atomic.Pointer[tls.Config]
	log       *zap.Logger
	server    *front.Server
	listeners []net.Listener
	private   *upstream.Private // nil if the upstream is somebody else's
	// closers undo New, last first.
	closers []func() error

	reloading sync.Mutex // guards inForce
	inForce   config.Config
}

// New checks the settings, opens the files and starts to listen. Call Run next,
// which also gives all that back. log may be nil.
func New(settings config.Config, log *zap.Logger) (*Proxy, error) {
	if err := settings.Validate(); err != nil {
		return nil, err
	}
	settings = withStateDir(settings)
	p := &Proxy{config: settings, inForce: settings, log: cmp.Or(log, zap.NewNop())}
	if err := p.open(); err != nil {
		return nil, errors.Join(err, p.close())
	}
	return p, nil
}

func withStateDir(settings config.Config) config.Config {
	if settings.Upstream == "" {
		settings.StateDir = cmp.Or(settings.StateDir, defaultStateDir)
	}
	return settings
}

// Addr returns the first address that the proxy listens on.
func (p *Proxy) Addr() net.Addr { return p.listeners[0].Addr() }

// Run serves until ctx ends. It then lets running scripts finish, for up to 30
// seconds, and completes the journal and the recording. Until the upstream is
// there, clients get LOADING. Call it once.
func (p *Proxy) Run(ctx context.Context) error {
	for _, listener := range p.listeners {
		p.log.Info("listening", zap.Stringer("address", listener.Addr()))
		go func() { _ = p.server.Serve(listener) }() // it ends only when the listener is closed
	}
	supervised := make(chan error, 1)
	go func() { supervised <- p.server.Supervise() }()
	var privateExited <-chan struct{}
	if p.private != nil {
		privateExited = p.private.Exited()
	}

	var err error
	select {
	case err = <-supervised:
		supervised <- nil
	case <-privateExited:
		switch end := p.private.Stop(); { // close reports any other failure
		case end == nil:
			p.log.Info("shutting down, as the private redis-server got SHUTDOWN")
		case errors.Is(end, child.ErrServerSignalled) && ctx.Err() == nil:
			err = end
		}
	case <-ctx.Done():
		p.log.Info("shutting down")
	}
	p.closeListeners()
	grace, cancel := context.WithTimeout(context.Background(), gracePeriod)
	defer cancel()
	p.server.Shutdown(grace)
	return errors.Join(err, <-supervised, p.close())
}

func (p *Proxy) closeListeners() {
	for _, listener := range p.listeners {
		listener.Close()
	}
}

func (p *Proxy) close() error {
	p.closeListeners()
	var errs []error
	for _, closer := range slices.Backward(p.closers) {
		errs = append(errs, closer())
	}
	return errors.Join(errs...)
}
