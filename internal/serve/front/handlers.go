package front

import (
	"maps"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/upstream"
)

// handler says what sets a command apart from those that simply pass through.
// Its functions pick the part of the client that the command concerns.
type handler struct {
	// serve does all that is to be done, outside a transaction.
	serve func(*client, request)
	// local answers in the upstream's place, also inside a transaction.
	local func(*client, request) resp.Value
	// observe sees the upstream's reply, and returns the client's. It runs on
	// the reader of the own connection, while the client's goroutine waits.
	observe func(*client, request, resp.Value) resp.Value
	// confirmed means that the reply is one frame for each channel or pattern.
	confirmed bool
}

func (s *Server) handlersFor(capabilities *upstream.Capabilities) map[string]handler {
	handlers := map[string]handler{}
	for _, group := range []map[string]handler{
		sessionHandlers(), pushHandlers(), transactionHandlers(), scriptHandlers(),
		functionHandlers(), adminHandlers(), discoveryHandlers(), clientHandlers(),
	} {
		maps.Copy(handlers, group)
	}
	if !s.options.Cluster.IsEmpty() {
		maps.Copy(handlers, clusterHandlers(s.options.Cluster, s.log))
	}
	maps.Copy(handlers, fallbackHandlers(capabilities))
	return handlers
}

func onSuccess(note func(*client, request)) func(*client, request, resp.Value) resp.Value {
	return func(c *client, r request, reply resp.Value) resp.Value {
		if !reply.IsError() {
			note(c, r)
		}
		return reply
	}
}

func sessionHandlers() map[string]handler {
	waiting := handler{
		serve:   func(c *client, r request) { c.relay.wait(r) },
		observe: func(c *client, r request, reply resp.Value) resp.Value { return c.route.written.limit(r.args, reply) },
	}
	return map[string]handler{
		"auth":           {observe: onSuccess(func(c *client, r request) { c.session.noteAuth(r); c.own.learnID() })},
		"hello":          {observe: (*client).noteHello},
		"select":         {observe: onSuccess(func(c *client, r request) { c.session.noteSelect(r) })},
		"readonly":       {observe: onSuccess(func(c *client, _ request) { c.session.setReadOnly(true) })},
		"readwrite":      {observe: onSuccess(func(c *client, _ request) { c.session.setReadOnly(false) })},
		"asking":         {observe: onSuccess(func(c *client, r request) { c.session.noteOneShot(r) })},
		"client|caching": {observe: onSuccess(func(c *client, r request) { c.session.noteOneShot(r) })},
		"client|tracking": {observe: onSuccess(func(c *client, r request) {
			if c.pushes.noteTracking(r); c.pushes.Tracking() == notTracking {
				c.session.nextShot = nil // a pending CLIENT CACHING ends with it
			}
		})},
		"client|no-touch":      {observe: onSuccess(func(c *client, r request) { c.session.noTouch = r.has("on") })},
		"client|import-source": {observe: onSuccess(func(c *client, r request) { c.session.imports = r.has("on") })},
		"client|capa":          {observe: onSuccess(func(c *client, r request) { c.session.redirects = c.session.redirects || r.has("redirect") })},
		"client|reply": {
			serve: (*client).setReplyMode,
			local: func(c *client, r request) resp.Value { return c.session.checkReplyMode(r) },
		},
		"reset":   {serve: (*client).reset},
		"quit":    {serve: (*client).quit},
		"wait":    waiting,
		"waitaof": waiting,
	}
}

func transactionHandlers() map[string]handler {
	return map[string]handler{
		"multi":   {serve: func(c *client, r request) { c.multi.begin(r) }},
		"exec":    {serve: func(c *client, r request) { c.multi.exec(r) }},
		"discard": {serve: func(c *client, r request) { c.multi.discard(r) }},
		"watch":   {serve: func(c *client, r request) { c.multi.watchKeys(r) }},
		"unwatch": {observe: onSuccess(func(c *client, _ request) { c.watch.clear() })},
	}
}

func pushHandlers() map[string]handler {
	handlers := map[string]handler{
		"pubsub|channels": {observe: hideClaim},
		"monitor":         {serve: (*client).monitor},
		"sync":            {serve: func(c *client, r request) { c.relay.openTunnel(r) }},
		"psync":           {serve: func(c *client, r request) { c.relay.openTunnel(r) }},
		"replconf":        {serve: (*client).replconf},
	}
	for name := range confirmations {
		handlers[name] = handler{confirmed: true, observe: func(c *client, r request, frame resp.Value) resp.Value {
			return c.pushes.noteConfirmation(r, frame)
		}}
	}
	return handlers
}

func (c *client) noteHello(r request, reply resp.Value) resp.Value {
	if !reply.IsError() || !c.route.manners.HelloIsAtomic {
		c.session.noteHello(r, reply)
	}
	c.pushes.noteProtocol(c.session.Protocol())
	for i := 2; i+1 < len(r.args) && !reply.IsError(); i += 2 {
		if command.Equal(r.args[i], "setname") {
			c.presence.rename(r.args[i+1])
		} else {
			i++
			c.own.learnID()
		}
	}
	return reply
}

func (c *client) setReplyMode(r request) {
	c.own.drain()
	reply := c.session.checkReplyMode(r)
	if !reply.IsError() {
		r.silent = c.session.ReplyMode() != replyOn
	}
	c.replies.send(r, reply)
}

// afterSuccess is an observer that runs unless the reply is an error.
type afterSuccess func()

func (f afterSuccess) observe(_ request, reply resp.Value) resp.Value {
	if !reply.IsError() {
		f()
	}
	return reply
}

func (c *client) reset(r request) {
	c.multi.sendChecks()
	r.silent = r.silent && c.session.ReplyMode() != replyOff // RESET turns replies on before it answers
	c.relay.pass(r, hooks{observer: afterSuccess(func() {
		c.session.reset()
		c.pushes.reset()
		c.server.monitors.set(&c.pushes, false)
		c.presence.rename(nil)
		c.multi.forget()
		c.scripts.stopDebugging()
	})})
}

func (c *client) quit(r request) {
	c.multi.sendChecks()
	c.replies.send(r, resp.OK)
	c.socket.hangUp()
}

func (c *client) replconf(r request) {
	if len(r.args) > 2 && (command.Equal(r.args[1], "ack") || command.Equal(r.args[1], "getack")) {
		return // Redis answers neither, and heeds them only on a replication link
	}
	c.relay.pass(r, hooks{})
}
