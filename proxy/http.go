package proxy

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/serve/monitoring"
	"github.com/luagate/luagate/internal/system/version"
)

// openHTTP answers until the proxy closes, and so also while scripts finish: a
// failed health check would have the process killed under them.
func (p *Proxy) openHTTP() error {
	if p.config.HTTP == "" {
		return nil
	}
	listener, err := net.Listen("tcp", p.config.HTTP)
	if err != nil {
		return fmt.Errorf("cannot open the HTTP address: %w", err)
	}
	ctx, stop := context.WithCancel(context.Background())
	server := &http.Server{
		Handler:     monitoring.NewHandler(ctx, p.server, monitoring.Options{Version: version.String(), Profiles: p.config.Pprof}),
		ReadTimeout: 10 * time.Second, IdleTimeout: 5 * time.Minute, MaxHeaderBytes: 64 << 10,
		ErrorLog: zap.NewStdLog(p.log),
	}
	p.log.Info("answering HTTP", zap.Stringer("address", listener.Addr()))
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_ = server.Serve(listener) // it ends only when it is closed
	}()
	p.onClose(func() error {
		stop()
		err := server.Close()
		<-ended
		return err
	})
	return nil
}
