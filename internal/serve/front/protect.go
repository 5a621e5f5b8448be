package front

import (
	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/system/quickio"
)

// passesProtectedMode stands in for the upstream's own, which takes every client for luagate.
func (c *client) passesProtectedMode() bool {
	if !c.server.options.ProtectedMode || quickio.IsLocal(c.socket.Conn) || !c.session.authenticated() {
		return true
	}
	c.server.log.Warn("protected mode has refused a client from another host", zap.Stringer("client", c.socket.RemoteAddr()))
	c.outbox.push(refusal.ProtectedMode)
	c.socket.hangUp()
	return false
}

// maySendLarge applies Redis's small limits on requests before authentication.
func (c *client) maySendLarge() bool {
	if !c.attach() {
		return !c.socket.isHungUp() && quickio.IsLocal(c.socket.Conn) // it gets LOADING, and cannot be asked who it is
	}
	return c.session.authenticated()
}
