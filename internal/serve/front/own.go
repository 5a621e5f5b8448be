package front

import (
	"bytes"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/upstream"
)

// ownConn is the connection to the upstream that a client has to itself. It
// carries the client's state, and all that the upstream sends unasked.
type ownConn struct {
	socket *socket
	outbox *outbox
	pushes *pushes

	conn   atomic.Pointer[wire.Conn]
	tunnel atomic.Pointer[tunnel]
	// lockHolders counts the commands on it that hold locks.
	lockHolders atomic.Int64
	// padded means that PINGs were sent which no request waits for.
	padded atomic.Bool
	// active is set by each request, and cleared by keepAlive unless one is in hand.
	active, serving atomic.Bool
	keepingAlive    sync.Mutex // keeps a PING out of a tunnel that is being opened
	pool            *lanes.Pool
	id              atomic.Int64 // 0 if not asked yet, -1 if not to be had
	// address is its local one, if the upstream sees that.
	address atomic.Pointer[string]
}

func (o *ownConn) open(dialed net.Conn, pool *lanes.Pool) {
	if o.pool = pool; pool.ShowsAddresses() {
		o.address.Store(new(dialed.LocalAddr().String()))
	}
	o.conn.Store(wire.NewConn(tappedSocket{dialed, o}, o))
}

// learnID does not wait. It is for CLIENT LIST, where the address would not tell which client this is.
func (o *ownConn) learnID() {
	if o.address.Load() == nil && o.id.Load() <= 0 && o.pool.Capabilities.Has(upstream.ClientID) {
		_ = o.Conn().Send(resp.AppendCommand(nil, "CLIENT", "ID"), false, idReceiver{o}) // if it is closed, so is the client
	}
}

type idReceiver struct{ own *ownConn }

func (idReceiver) Queued()    {}
func (idReceiver) Fail(error) {}

func (r idReceiver) Receive(reply resp.Value, _ *wire.Burst) bool {
	if id, ok := reply.Int(); ok {
		r.own.id.Store(id)
	}
	return true
}

// Conn returns nil before open. Any goroutine may call it.
func (o *ownConn) Conn() *wire.Conn { return o.conn.Load() }

// upstreamID returns the id by which CLIENT UNBLOCK would name the client, or -1.
func (o *ownConn) upstreamID() int64 {
	if o.id.CompareAndSwap(0, -1) && o.pool.Capabilities.Has(upstream.ClientID) {
		idReceiver{o}.Receive(o.ask("CLIENT", "ID"), nil)
	}
	return o.id.Load()
}

func (o *ownConn) beginServing() {
	if !o.active.Load() {
		o.active.Store(true)
	}
	o.serving.Store(true)
}

func (o *ownConn) endServing() { o.serving.Store(false) }

func (o *ownConn) Closed() { o.socket.hangUp() }

func (o *ownConn) Unsolicited(frame resp.Value, awaited bool, burst *wire.Burst) bool {
	if awaited && !o.pushes.isPush(frame) {
		return false
	}
	if o.padded.Load() || frame.Kind() == resp.Status && o.pushes.isMonitor() && o.pool.MayBeOwn(senderOf(frame)) {
		return true
	}
	o.pushes.count(frame) // a cluster unsubscribes the clients of a slot that moves
	o.pushes.deliver(frame)
	burst.FlushLater(o.outbox)
	if !awaited && o.outbox.backlog() > pushBacklog {
		o.throttle()
	}
	return true
}

// pushBacklog is how far a client may fall behind on pushes before luagate
// stops reading them, which leaves it to the upstream's own output limits.
const pushBacklog = 1 << 20

// throttle holds the own connection's reader back while no reply is due.
func (o *ownConn) throttle() {
	o.outbox.Flush()
	for own := o.Conn(); own != nil && o.outbox.backlog() > pushBacklog && !own.IsAwaited() && !own.IsClosed(); {
		time.Sleep(5 * time.Millisecond)
	}
}

// ask sends a command of luagate's on the own connection, and waits.
func (o *ownConn) ask(words ...string) resp.Value {
	reply, err := o.Conn().Do(words...)
	if err != nil {
		return refusal.OwnLost
	}
	return reply
}

// await is ask for a request that may block. It gives up when the client has gone.
func (o *ownConn) await(request []byte) resp.Value {
	o.outbox.Flush()
	answered := make(chan struct{})
	defer close(answered)
	go func() {
		for !o.socket.IsGone() {
			select {
			case <-answered:
				return
			case <-time.After(goneCheck):
			}
		}
		select {
		case <-answered:
		case <-time.After(goneCheck): // it may only have closed its side for writing
			o.Conn().Close()
		}
	}()
	replies, err := o.Conn().Exchange(request, 1)
	if err != nil {
		return refusal.OwnLost
	}
	return replies[0]
}

// goneCheck is how often a wait for the upstream looks whether the client is still there.
const goneCheck = time.Second

// drain waits until every request so far has its reply.
func (o *ownConn) drain() { o.waitBelow(1) }

func (o *ownConn) waitBelow(outstanding int) {
	if o.outbox.isBelow(outstanding) {
		return
	}
	o.outbox.Flush()
	check := time.NewTicker(goneCheck)
	defer check.Stop()
	for !o.outbox.isBelow(outstanding) {
		select {
		case <-o.outbox.changed:
		case <-check.C:
			if own := o.Conn(); own != nil && own.IsAwaited() && o.socket.IsGone() {
				o.giveUp(own)
			}
		}
	}
}

// giveUp ends the wait of a client that has gone. A command such as WAIT may never
// answer. One that holds locks may only be slow, so those must stay until it has
// run. If the upstream has left its reply out, that of a PING shows just that.
func (o *ownConn) giveUp(own *wire.Conn) {
	if o.lockHolders.Load() == 0 {
		own.Close()
		return
	}
	o.socket.markHungUp() // no reply can be trusted to be in its place any more
	o.padded.Store(true)
	const fillers = 16
	_ = own.Send(bytes.Repeat(wire.Ping, fillers), false, nil) // if it is closed, the locks are released too
}

// keepAlive keeps the upstream's idle timeout from closing the own connection
// of a client that is busy elsewhere. Any goroutine may call it.
func (o *ownConn) keepAlive() {
	own := o.Conn()
	if own == nil || !o.active.Swap(false) && !o.serving.Load() || !o.keepingAlive.TryLock() {
		return
	}
	defer o.keepingAlive.Unlock()
	if o.tunnel.Load() == nil {
		own.KeepAlive()
	}
}

func (o *ownConn) countLocks(cl *claim) {
	if cl.locked {
		cl.counted = &o.lockHolders
		cl.counted.Add(1)
	}
}
