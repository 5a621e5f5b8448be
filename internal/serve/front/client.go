package front

import (
	"net"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/slotlock"
	"github.com/luagate/luagate/internal/system/quickio"
)

// client is one connection to luagate. One goroutine serves its requests, and
// owns the fields that say nothing else. It lends them to the reader of the own
// connection while it waits for a reply that changes them, and to whoever
// serves its blocking command while it is parked.
type client struct {
	*quickio.Conn
	server *Server
	id     uint64
	outbox outbox

	requests *resp.Requests
	checked  []byte // requests that redcon has yet to read
	greeted  bool
	ended    sync.Once
	hungUp   atomic.Bool

	service *service // nil until it has its own connection
	own     atomic.Pointer[wire.Conn]
	// ownLocks counts the commands on the own connection that hold locks.
	ownLocks atomic.Int64
	// active is set by each request, and cleared by keepAlive unless one is in hand.
	active, serving atomic.Bool
	keepingAlive    sync.Mutex // keeps a PING out of a tunnel that is being opened
	pushes          pushState

	// misled means that a command that sets the connection up got LOADING.
	misled bool
	// last is where its outstanding commands went; nil makes the next one wait for them.
	last             *wire.Conn
	lanes            [2]cachedLane
	upstreamID       int64  // 0 if not asked yet, -1 if not to be had
	wroteAway        bool   // it has written over a lane since its last WAIT
	writtenSlot      uint16 // of one such write, in a cluster
	seeds            []int32
	confirmationsDue int
	session
}

// request is one command from the client.
type request struct {
	args [][]byte
	wire []byte
	// cmd is nil if the command is unknown.
	cmd    *command.Command
	silent bool
	queued bool // it came inside MULTI
	// arrived is set while a recording is on.
	arrived time.Time
}

// maxOutstanding bounds the commands that one client has on their way, so that
// it cannot fill a lane.
const maxOutstanding = 1024

func newClient(server *Server, socket net.Conn) *client {
	c := &client{
		Conn: quickio.Wrap(socket), server: server, id: server.clientIDs.Add(1),
		requests: resp.NewRequests(redconBuffer), session: newSession(),
	}
	c.outbox.client, c.outbox.changed = c, make(chan struct{}, 1)
	return c
}

// greet runs before the first request is read.
func (c *client) greet() {
	if c.handshake() {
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
		c.hangUp()
		return false
	}
	socket, err := current.pool.Endpoint.Dial(current.pool.Context())
	if err != nil {
		c.server.log.Debug("cannot connect for a client", zap.Error(err))
		return false
	}
	c.service = current
	c.own.Store(wire.NewConn(tappedSocket{socket, c}, (*ownListener)(c)))
	if c.server.service.Load() != current { // it went down meanwhile, and did not see this client
		c.hangUp()
	}
	return c.passesProtectedMode()
}

// hangUp makes the client end after the command in hand. Any goroutine may call it.
func (c *client) hangUp() {
	c.hungUp.Store(true)
	c.interruptRead()
}

func (c *client) interruptRead() {
	_ = c.SetReadDeadline(time.Unix(1, 0)) // fails only on a closed socket, which reads nothing either
}

// drop is hangUp without the last replies.
func (c *client) drop() {
	c.hangUp()
	c.Conn.Close()
}

// end lets the outstanding commands finish, and closes both connections.
func (c *client) end() {
	c.ended.Do(func() {
		c.hungUp.Store(true)
		c.drain()
		if own := c.own.Load(); own != nil {
			own.Close()
		}
		c.recordClose()
		c.outbox.finish()
		c.Conn.Close()
		c.server.forget(c)
	})
}

// drain waits until every request so far has its reply.
func (c *client) drain() { c.waitBelow(1) }

func (c *client) waitBelow(outstanding int) {
	if c.outbox.isBelow(outstanding) {
		return
	}
	c.outbox.Flush()
	check := time.NewTicker(time.Second)
	defer check.Stop()
	for !c.outbox.isBelow(outstanding) {
		select {
		case <-c.outbox.changed:
		case <-check.C:
			// A command such as WAIT may never answer. One that holds locks will.
			if own := c.own.Load(); own != nil && own.IsAwaited() && c.IsGone() && c.ownLocks.Load() == 0 {
				own.Close()
			}
		}
	}
}

// switchTo keeps the client's commands in order when they change connection.
func (c *client) switchTo(conn *wire.Conn) {
	if conn != c.last {
		c.drain()
		c.last = conn
	} else {
		c.waitBelow(maxOutstanding)
	}
}

// IsGone reports whether the client has left, or is being closed.
func (c *client) IsGone() bool { return c.hungUp.Load() || c.PeerHasClosed() }

// Await waits for a lock. The replies so far need not wait with it.
func (c *client) Await(hold *slotlock.Hold) error {
	c.outbox.Flush()
	began := time.Now()
	err := <-hold.Ready()
	c.server.counters.lockWaits.Add(1)
	c.server.counters.lockWaitTime.Add(int64(time.Since(began)))
	return err
}

func (c *client) reserve(r request) *slot { return c.outbox.reserve(r.silent, c.newRecord(r)) }

// reply answers a request without the upstream.
func (c *client) reply(r request, reply resp.Value) { c.reserve(r).fill(reply, true, nil) }

// keepAlive keeps the upstream's idle timeout from closing the own connection
// of a client that is busy elsewhere. Any goroutine may call it.
func (c *client) keepAlive() {
	own := c.own.Load()
	if own == nil || !c.active.Swap(false) && !c.serving.Load() || !c.keepingAlive.TryLock() {
		return
	}
	defer c.keepingAlive.Unlock()
	if c.pushes.tunnel.Load() == nil {
		own.KeepAlive()
	}
}
