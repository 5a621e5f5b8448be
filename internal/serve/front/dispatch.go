package front

import (
	"maps"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/upstream"
)

// handler says what sets a command apart from those that simply pass through.
type handler struct {
	// serve does all that is to be done, outside a transaction.
	serve func(*client, request)
	// local answers in the upstream's place, also inside a transaction.
	local func(*client, request) resp.Value
	// observe sees the upstream's reply, and returns the client's. It runs on
	// the reader of the own connection, while the client's goroutine waits.
	observe func(*client, request, resp.Value) resp.Value
	// frames is for a command whose reply is several frames. It returns how many.
	frames func(*client, request) int
}

func (s *Server) handlersFor(capabilities *upstream.Capabilities) map[string]handler {
	handlers := map[string]handler{}
	for _, group := range []map[string]handler{
		sessionHandlers(), pushHandlers(), transactionHandlers(), scriptHandlers(),
		functionHandlers(), adminHandlers(), discoveryHandlers(),
	} {
		maps.Copy(handlers, group)
	}
	if !s.options.Cluster.isEmpty() {
		maps.Copy(handlers, clusterHandlers())
	}
	maps.Copy(handlers, fallbackHandlers(capabilities))
	return handlers
}

var errNoAuth = resp.NewError("NOAUTH Authentication required.")

// handle serves one request.
func (c *client) handle(r request) {
	if c.hungUp.Load() {
		return
	}
	if c.pushes.tunnel.Load() != nil {
		c.sendThroughTunnel(r)
		return
	}
	if !c.active.Load() {
		c.active.Store(true)
	}
	c.serving.Store(true)
	defer c.serving.Store(false)
	if c.server.recorder.Load() != nil {
		r.arrived = time.Now()
	}
	r.silent = c.beginRequest()
	if !c.attach() {
		c.refuseWhileLoading(r)
		return
	}
	r.cmd = c.lookup(r.args)
	if r.cmd == nil && c.speaksHTTP(r.args[0]) {
		return
	}
	c.settleSession(r)
	refusal := c.screen(r)
	switch {
	case c.multi != nil && !r.isExec() && (!r.isWellFormed() || !r.cmd.Is(command.Immediate)):
		c.queue(r, refusal)
	case refusal != nil:
		c.refuse(r, refusal)
	default:
		c.dispatch(r)
	}
}

// luagateCommand stands for LUAGATE, which no upstream has.
var luagateCommand = &command.Command{Spec: command.Spec{Name: "luagate", Arity: -2, Flags: command.AllowBusy}}

func (c *client) lookup(args [][]byte) *command.Command {
	cmd := c.service.pool.Commands.Lookup(args)
	if cmd == nil && command.Equal(args[0], luagateCommand.Name) {
		return luagateCommand
	}
	return cmd
}

func (r request) isWellFormed() bool {
	return r.cmd != nil && r.cmd.Accepts(len(r.args)) && !r.hasUnknownSubcommand()
}

func (r request) isExec() bool { return r.cmd != nil && r.cmd.Name == "exec" }

func (r request) hasUnknownSubcommand() bool { return r.cmd.IsContainer() && len(r.args) > 1 }

// screen makes the refusals that the upstream cannot, or need not be asked for.
func (c *client) screen(r request) resp.Value {
	if r.cmd == nil {
		return nil
	}
	if !r.isWellFormed() {
		switch ours := r.cmd.Is(command.Scripting) || r.cmd == luagateCommand; {
		case ours && r.hasUnknownSubcommand():
			return r.cmd.UnknownSubcommand(r.args[1])
		case ours, r.isExec(), c.service.pool.Capabilities.HangsUp && !r.hasUnknownSubcommand():
			return r.cmd.ArityError()
		}
		return nil
	}
	if c.pushes.isConfined() && !allowedWhileSubscribed[r.cmd.Name] {
		return resp.NewError("ERR Can't execute '" + r.cmd.Name +
			"': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context")
	}
	if c.server.options.BusyServer && c.server.scripts.IsBusy() && !r.isAllowedWhileBusy() && c.authenticated() {
		return c.server.scripts.Busy()
	}
	return nil
}

func (r request) isAllowedWhileBusy() bool {
	if r.cmd.Name == "shutdown" {
		return r.has("nosave")
	}
	return r.cmd.Is(command.AllowBusy)
}

// has reports whether any argument after the command's name is a word.
func (r request) has(word string) bool {
	for _, arg := range r.args[1:] {
		if command.Equal(arg, word) {
			return true
		}
	}
	return false
}

func (c *client) refuse(r request, refusal resp.Value) {
	if r.isExec() {
		c.abortTransaction(r, refusal)
		return
	}
	c.sendChecks()
	c.reply(r, refusal)
}

func (c *client) dispatch(r request) {
	if !r.isWellFormed() {
		c.passOddity(r)
		return
	}
	h := c.service.handlers[r.cmd.Name]
	switch {
	case (h.serve != nil || h.local != nil) && !r.cmd.Is(command.NoAuth) && !c.authenticated():
		c.refuse(r, errNoAuth)
	case h.serve != nil:
		h.serve(c, r)
	case h.local != nil:
		c.drain() // it may depend on the commands before it
		c.reply(r, h.local(c, r))
	case r.cmd.HasBlockForm() && c.block(r):
	default:
		c.pass(r, h)
	}
}

func (c *client) refuseWhileLoading(r request) {
	if c.hungUp.Load() || c.speaksHTTP(r.args[0]) {
		return
	}
	if command.Equal(r.args[0], "quit") {
		c.quit(r)
		return
	}
	cmd := command.Builtin().Lookup(r.args)
	c.misled = c.misled || cmd != nil && cmd.Is(command.SetsUp)
	c.outbox.reserve(false, nil).fill(*c.server.waiting.Load(), true, nil)
}
