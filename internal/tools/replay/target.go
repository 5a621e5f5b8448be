package replay

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/luagate/luagate/internal/tools/replay/source"

	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/tools/replay/report"
	"github.com/luagate/luagate/upstream"
)

// target is the server under test. It does not change.
type target struct {
	Options
	capabilities *upstream.Capabilities
	// scripts is Local or Target.
	scripts Engine
	// entrance is where connections go: the target, or a gate in front of it.
	entrance upstream.Endpoint
	direct   upstream.Endpoint // the target, resolved
	gate     *gate
}

func openTarget(ctx context.Context, options Options, input *source.Source) (*target, error) {
	t := &target{Options: options, scripts: options.Scripts}
	if err := t.probe(ctx); err != nil {
		return nil, cmp.Or(lanes.ExplainRefusal(options.Target, err), fmt.Errorf("cannot use the target %s: %w", options.Target, err))
	}
	if t.scripts == Local {
		var err error
		if t.gate, err = startGate(ctx, t.entrance, input); err != nil {
			return nil, fmt.Errorf("cannot start the engine for scripts: %w", err)
		}
		t.entrance = t.gate.endpoint
	}
	return t, nil
}

// probe resolves an endpoint for good: a replay does not follow a failover.
func probe(ctx context.Context, e upstream.Endpoint) (upstream.Endpoint, *upstream.Capabilities, error) {
	if e.Sentinel != nil {
		defer e.Sentinel.Close()
	}
	e, err := e.Resolve(ctx)
	if err != nil {
		return e, nil, err
	}
	e.Sentinel = nil
	capabilities, err := upstream.Probe(ctx, e, upstream.ProbeOptions{})
	return e, capabilities, err
}

func (t *target) probe(ctx context.Context) (err error) {
	t.direct, t.capabilities, err = probe(ctx, t.Target)
	if t.entrance = t.direct; err != nil || t.scripts == Local {
		return err
	}
	runsScripts, err := lanes.RunsScripts(ctx, t.entrance)
	switch {
	case err != nil:
		return err
	case runsScripts:
		t.scripts = Target
	case t.scripts == Target:
		return errors.New("it runs no scripts for this user: leave out --scripts target")
	default:
		t.scripts = Local
	}
	return nil
}

func (t *target) close() {
	if t.gate != nil {
		t.gate.close()
	}
}

func (t *target) transacts() bool { return t.gate != nil || t.capabilities.Has(upstream.Transactions) }

// connect opens a connection as the user of the target's URL. listener may be nil.
func (t *target) connect(ctx context.Context, listener wire.Listener) (*wire.Conn, error) {
	socket, err := t.entrance.Dial(ctx)
	if err != nil {
		return nil, t.lost(err)
	}
	conn := wire.NewConn(socket, listener)
	conn.SetPipelining(t.gate != nil || t.capabilities.Has(upstream.Pipelining))
	if err := t.within(ctx, conn, func() error { return t.greet(conn) }); err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

func (t *target) greet(conn *wire.Conn) error {
	if err := conn.Authenticate(t.entrance.Credentials.AuthCommand()); err != nil || t.gate == nil {
		return err
	}
	reply, err := conn.Do("PING")
	if reply.HasCode("LOADING") { // a gate takes clients also while it has no upstream
		return errors.New("it takes no connections")
	}
	return err
}

// within runs an exchange, and closes its connection if that takes too long.
func (t *target) within(ctx context.Context, conn *wire.Conn, exchange func() error) error {
	ctx, cancel := context.WithTimeoutCause(ctx, t.Timeout, t.silent())
	defer cancel()
	defer context.AfterFunc(ctx, conn.Close)()
	if err := exchange(); err != nil {
		return cmp.Or(context.Cause(ctx), t.lost(err))
	}
	return nil
}

func (t *target) lost(cause error) error {
	return fmt.Errorf("lost the target %s: %w", t.Target, cause)
}

func (t *target) silent() error {
	return fmt.Errorf("the target %s has not answered for %s (see --timeout)", t.Target, t.Timeout)
}

// holds reports whether the target has a script or function of its own.
func (t *target) holds(ctx context.Context, script report.Script) bool {
	if t.scripts == Local {
		return false
	}
	conn, err := t.connect(ctx, nil)
	if err != nil {
		return false // the player will find the same fault
	}
	defer conn.Close()
	if script.Function != "" {
		list, _ := conn.DoWithin(t.Timeout, "FUNCTION", "LIST")
		return bytes.Contains(list, resp.AppendBulk(resp.AppendBulk(nil, "name"), script.Function))
	}
	exists, _ := conn.DoWithin(t.Timeout, "SCRIPT", "EXISTS", script.SHA)
	return exists.At(0).Text() == "1"
}
