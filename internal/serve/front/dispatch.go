package front

import (
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/usage"
	"github.com/luagate/luagate/internal/serve/front/discovery"
)

// handle serves one request.
func (c *client) handle(r request) {
	if c.socket.isHungUp() {
		return
	}
	if c.own.isTunnel() {
		c.own.sendThroughTunnel(r)
		return
	}
	if r.began = usage.Now(); c.tap.current() != nil {
		r.arrived = time.Now()
	}
	if c.gathered.Len() > 0 && !c.isJob(r.args) {
		c.gathered.run()
	}
	c.own.beginServing()
	defer c.own.endServing()
	r.silent = c.session.beginRequest(c.multi.isOpen())
	if !c.attach() {
		c.refuseWhileLoading(r)
		return
	}
	r.cmd = discovery.Lookup(c.service.pool.Commands, r.args)
	if r.cmd == nil && c.socket.speaksHTTP(r.args[0]) {
		return
	}
	c.presence.noteRequest(r)
	c.session.settle(r, c.multi.isOpen())
	rejection := c.screen(r)
	switch {
	case c.multi.isOpen() && !r.isExec() && (!r.isWellFormed() || !r.cmd.Is(command.Immediate) || r.cmd.Is(command.NoMulti)):
		c.multi.queue(r, rejection)
	case rejection != nil:
		c.multi.refuse(r, rejection)
	default:
		c.dispatch(r)
	}
	c.presence.noteQueue(c.multi.open)
}

// isJob reports whether a request will be gathered: it is a script, or a write that the journal wants.
func (c *client) isJob(args [][]byte) bool {
	cmd := c.service.pool.Commands.Lookup(args)
	return script.IsRequest(cmd, args) || c.server.options.Journal != nil && cmd != nil && cmd.Accepts(len(args)) &&
		cmd.Is(command.Write) && !cmd.Is(command.Blocking|command.Scripting) && !cmd.IsContainer()
}

// screen makes the refusals that the upstream cannot, or need not be asked for.
func (c *client) screen(r request) resp.Value {
	if r.cmd == nil {
		return nil
	}
	if !r.isWellFormed() {
		switch ours := r.cmd.Is(command.Scripting) || r.cmd == discovery.Luagate; {
		case ours && r.hasUnknownSubcommand():
			return r.cmd.UnknownSubcommand(r.args[1])
		case ours, r.isExec(), c.service.pool.Capabilities.HangsUp && !r.hasUnknownSubcommand():
			return r.cmd.ArityError()
		}
		return nil
	}
	if c.pushes.isConfined() && !allowedWhileSubscribed[r.cmd.Name] {
		return refusal.WhileSubscribed(r.cmd.Name)
	}
	if c.server.options.BusyServer && c.server.scripts.IsBusy() && !r.isAllowedWhileBusy() && c.session.authenticated() {
		return c.server.scripts.Busy()
	}
	if c.session.redirects {
		return c.redirect(r)
	}
	return nil
}

func (c *client) dispatch(r request) {
	if !r.isWellFormed() {
		c.relay.passOddity(r)
		return
	}
	h := c.handlerOf(r)
	switch {
	case (h.serve != nil || h.local != nil) && !r.cmd.Is(command.NoAuth) && !c.session.authenticated():
		c.multi.refuse(r, refusal.NoAuth)
	case h.serve != nil:
		h.serve(c, r)
	case h.local != nil:
		c.own.drain() // it may depend on the commands before it
		c.replies.send(r, h.local(c, r))
	case r.cmd.HasBlockForm() && c.blocker.block(r):
	case h.observe != nil:
		c.relay.pass(r, hooks{observer: c, confirmed: h.confirmed})
	default:
		c.relay.pass(r, hooks{})
	}
}

func (c *client) refuseWhileLoading(r request) {
	if c.socket.isHungUp() || c.socket.speaksHTTP(r.args[0]) {
		return
	}
	if command.Equal(r.args[0], "quit") {
		c.quit(r)
		return
	}
	cmd := command.Builtin().Lookup(r.args)
	if info := c.infoWhileLoading(cmd, r); info != nil {
		c.replies.sendUnrecorded(info)
		return
	}
	c.misled = c.misled || cmd != nil && cmd.Is(command.SetsUp)
	c.replies.sendUnrecorded(refusal.Loading(*c.server.waiting.Load()))
}

func (c *client) refuseMalformed(wrong resp.ProtocolError) {
	c.multi.sendChecks()
	c.replies.sendUnrecorded(resp.NewError("ERR " + wrong.Error()))
}

func (c *client) handlerOf(r request) handler { return c.service.handlers[r.cmd.Name] }

func (c *client) answerLocally(r request) resp.Value {
	r.began = usage.Now()
	reply := c.handlerOf(r).local(c, r)
	c.replies.count(r, reply)
	return reply
}

func (c *client) observe(r request, reply resp.Value) resp.Value {
	return c.handlerOf(r).observe(c, r, reply)
}
