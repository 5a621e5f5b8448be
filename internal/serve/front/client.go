package front

import (
	"net"
	"sync"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/system/quickio"
	"github.com/luagate/luagate/upstream"
)

// client is one connection to luagate: it gives each request to the part that
// serves it. One goroutine serves the requests, and owns the fields of all parts
// that say nothing else. It lends them to the reader of the own connection while
// it waits for a reply that changes them, and to whoever serves its blocking
// command while it is parked.
type client struct {
	server  *Server
	service *service // nil until it has its own connection
	// misled means that a command that sets the connection up got LOADING.
	misled bool
	// knowsOwnPassword means that it has sent that of luagate's own user while there was no upstream.
	knowsOwnPassword bool
	ended            sync.Once

	// Each part knows only parts above it. A transaction also calls handlers, through commands.
	socket   socket
	presence presence
	outbox   outbox
	pushes   pushes
	own      ownConn
	session  session
	tap      tap
	replies  replies
	locks    locker
	watch    watch
	route    router
	gathered gathered
	relay    relay
	blocker  blocker
	scripts  scriptRunner
	multi    transaction
}

func newClient(s *Server, conn net.Conn) *client {
	c := &client{server: s}
	c.socket = socket{Conn: quickio.Wrap(conn), log: s.log, requests: resp.NewRequests(redconBuffer)}
	c.presence.open(conn)
	c.outbox = outbox{socket: &c.socket, options: &s.options, changed: make(chan struct{}, 1)}
	c.pushes = pushes{outbox: &c.outbox}
	c.own = ownConn{socket: &c.socket, outbox: &c.outbox, pushes: &c.pushes}
	c.session = session{identity: identity{own: &c.own}, protocol: resp.RESP2}
	c.watch = watch{session: &c.session}
	c.tap = tap{recordings: &s.recordings, session: &c.session, clientID: s.clientIDs.Add(1), monitors: &s.monitors, presence: &c.presence}
	c.replies = replies{outbox: &c.outbox, socket: &c.socket, tap: &c.tap, usage: &s.usage}
	c.locks = locker{
		table: s.locks, waiters: s.waiters, recordings: &s.recordings, counters: &s.counters, outbox: &c.outbox,
		pause: &s.txns.Pause, subscribing: &s.subscribing,
	}
	c.route = router{
		socket: &c.socket, own: &c.own, session: &c.session, pushes: &c.pushes, watch: &c.watch, locks: &c.locks,
		recordings: &s.recordings, parked: &s.parked, watches: s.options.Watches, monitors: &s.monitors, presence: &c.presence,
	}
	c.gathered = gathered{own: &c.own, route: &c.route, engine: s.scripts}
	c.relay = relay{
		socket: &c.socket, own: &c.own, session: &c.session, pushes: &c.pushes, route: &c.route, locks: &c.locks,
		replies: &c.replies, engine: s.scripts, txns: s.txns, gathered: &c.gathered, journal: s.options.Journal,
	}
	c.blocker = blocker{
		socket: &c.socket, own: &c.own, session: &c.session, route: &c.route, replies: &c.replies,
		waiters: s.waiters, parked: &s.parked, engine: s.scripts, journal: s.options.Journal,
	}
	c.scripts = scriptRunner{
		socket: &c.socket, own: &c.own, session: &c.session, pushes: &c.pushes, route: &c.route, replies: &c.replies,
		options: &s.options, engine: s.scripts, debugger: s.debugger, gathered: &c.gathered,
	}
	c.multi = transaction{
		socket: &c.socket, own: &c.own, session: &c.session, route: &c.route, locks: &c.locks, relay: &c.relay,
		replies: &c.replies, tap: &c.tap, scripts: &c.scripts, commands: c, engine: s.scripts, journal: s.options.Journal,
		watch: &c.watch, stepper: stepper{own: &c.own, pushes: &c.pushes, scripts: &c.scripts, commands: c},
	}
	return c
}

// flush sends all that can be sent, before the client's goroutine waits for more requests.
func (c *client) flush() {
	if c.gathered.Len() > 0 && c.socket.isInMidRequest() {
		return // the read will not wait
	}
	c.gathered.run()
	c.multi.sendChecks()
	c.outbox.Flush()
}

// greet runs before the first request is read.
func (c *client) greet() {
	if c.socket.handshake(c.server.ctx) {
		c.attach()
	}
}

// attach gives the client its own connection, and reports whether it has one.
func (c *client) attach() bool {
	if c.service != nil {
		return true
	}
	current := c.server.service.Load()
	if current == nil {
		return false
	}
	if c.misled {
		// It may believe that its SELECT or AUTH holds. Starting again is safe.
		c.socket.hangUp()
		return false
	}
	dialed, err := current.pool.Endpoint.Dial(current.pool.Context())
	if err != nil {
		c.server.log.Debug("cannot connect for a client", zap.Error(err))
		return false
	}
	c.service = current
	c.route.attach(current)
	c.tap.commands = current.pool.Commands
	c.own.open(dialed, current.pool)
	c.own.Conn().SetPipelining(current.pool.Capabilities.Has(upstream.Pipelining))
	if !current.pool.Endpoint.Credentials.Given { // or else it is refused until the client has logged in
		c.own.learnID()
	}
	if c.server.service.Load() != current { // it went down meanwhile, and did not see this client
		c.socket.hangUp()
	}
	return c.passesProtectedMode()
}

// end lets the outstanding commands finish, and closes both connections.
func (c *client) end() {
	c.ended.Do(func() {
		c.socket.markHungUp()
		c.gathered.run()
		c.own.drain()
		if own := c.own.Conn(); own != nil {
			own.Close()
		}
		c.route.written.release()
		if c.pushes.isMonitor() {
			c.server.monitors.set(&c.pushes, false)
		}
		c.tap.recordClose()
		c.outbox.finish()
		c.socket.Close()
		c.server.forget(c)
	})
}
