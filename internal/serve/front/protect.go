package front

import (
	"context"
	"crypto/tls"
	"time"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/system/quickio"
)

const tlsHandshakeLimit = 10 * time.Second

var errProtectedMode = resp.NewError("DENIED luagate is in protected mode, because its upstream needs no password. " +
	"Only clients on this host may connect. Set a password on the upstream, or start luagate with --protected-mode=false.")

// handshake completes TLS, so that a stranger costs no upstream connection.
func (c *client) handshake() bool {
	secure, ok := c.Conn.Conn.(*tls.Conn)
	if !ok {
		return true
	}
	ctx, cancel := context.WithTimeout(c.server.ctx, tlsHandshakeLimit)
	defer cancel()
	if err := secure.HandshakeContext(ctx); err != nil {
		c.server.log.Debug("TLS handshake failed", zap.Stringer("client", c.RemoteAddr()), zap.Error(err))
		c.hangUp()
		return false
	}
	return true
}

// passesProtectedMode stands in for the upstream's own, which takes every client for luagate.
func (c *client) passesProtectedMode() bool {
	if !c.server.options.ProtectedMode || quickio.IsLocal(c) || !c.authenticated() {
		return true
	}
	c.server.log.Warn("protected mode has refused a client from another host", zap.Stringer("client", c.RemoteAddr()))
	c.outbox.push(errProtectedMode)
	c.hangUp()
	return false
}

// speaksHTTP drops a client that a web page has aimed here, before the body of
// its request can run as commands.
func (c *client) speaksHTTP(name []byte) bool {
	if !command.Equal(name, "post") && !command.Equal(name, "host:") {
		return false
	}
	c.server.log.Warn("dropping a client that speaks HTTP", zap.Stringer("client", c.RemoteAddr()))
	c.drop()
	return true
}

// maySendLarge applies Redis's small limits on requests before authentication.
func (c *client) maySendLarge() bool {
	if !c.attach() {
		return !c.hungUp.Load() && quickio.IsLocal(c) // it gets LOADING, and cannot be asked who it is
	}
	return c.authenticated()
}
