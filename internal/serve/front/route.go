package front

import (
	"errors"
	"sync/atomic"

	"github.com/luagate/luagate/internal/lua/dialect"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
)

// router chooses between a client's own connection and the lanes, and keeps
// its commands in order across them.
type router struct {
	socket     *socket
	own        *ownConn
	session    *session
	pushes     *pushes
	watch      *watch
	locks      *locker
	recordings *recordings
	parked     *parkedClients
	monitors   *monitors
	presence   *presence
	// watches is --isolation watch.
	watches bool

	service *service // nil before attach
	// manners are those of the upstream itself, whatever dialect scripts get.
	manners *dialect.Dialect
	// last is where the outstanding commands went; nil makes the next one wait for them.
	last  *wire.Conn
	lanes [2]cachedLane
	// offsetIsPrivate means that WAIT may count only for the writes of its own connection.
	offsetIsPrivate, hasWaited bool
	written                    laneWrites
	// txnKeepsOff is keepsOffLanes, as it was when the transaction in hand was prepared.
	txnKeepsOff bool
	// ownIsLent means that a transaction watches keys on the own connection.
	ownIsLent bool
	seeds     []int32
	// replySize is that of the largest recent reply.
	replySize atomic.Int64
}

// cachedLane spares a client the pool's lookup. It has one for each protocol.
type cachedLane struct {
	lane  *lanes.Lane
	db    int
	epoch uint64
}

func (rt *router) attach(current *service) {
	capabilities := current.pool.Capabilities
	rt.service, rt.manners = current, dialect.Of(capabilities.Product, capabilities.Version)
	rt.offsetIsPrivate = !capabilities.OlderThan(7, 2)
	rt.replySize.Store(firstReplySize)
}

// switchedToOwn is switchTo for a caller that has waited by itself.
func (rt *router) switchedToOwn() { rt.last = rt.own.Conn() }

// fence makes the next command wait for those before it, wherever it goes.
func (rt *router) fence() { rt.last = nil }

// One client has at most so many commands on their way, and fewer if their
// replies are likely to pass replyBudget. So it can neither fill a lane, nor the
// upstream's memory.
const (
	maxOutstanding = 128
	replyBudget    = 4 << 20
	// firstReplySize is assumed of a new client.
	firstReplySize = replyBudget / 16
)

// noteReplySize runs on the goroutine that brings a reply.
func (rt *router) noteReplySize(size int) {
	if recent := rt.replySize.Load(); max(recent, int64(size)) > replyBudget/maxOutstanding {
		rt.replySize.Store(max(int64(size), recent-recent/8))
	}
}

// switchTo keeps the client's commands in order when they change connection.
func (rt *router) switchTo(conn *wire.Conn) {
	if conn != rt.last {
		rt.own.drain()
		rt.last = conn
	} else if window := int(min(max(replyBudget/rt.replySize.Load(), 2), maxOutstanding)); !rt.own.outbox.isBelow(window) {
		rt.own.waitBelow(window/2 + 1) // and not for each single reply
	}
}

// ridesLanes reports whether a plain command gives the same result on a shared connection.
func (rt *router) ridesLanes() bool {
	return rt.service.sharesLanes() && rt.pushes.Tracking() == notTracking && !rt.session.needsOwn() && !rt.pushes.isMonitor() &&
		!rt.keepsOffLanes()
}

// keepsOffLanes reports whether the calls of scripts too belong on the own connection.
func (rt *router) keepsOffLanes() bool {
	return rt.hasWaited || rt.session.altersAccess() || rt.parked.pollingLanes.Load() > 0
}

// lane returns the client's lane, or nil if it must use its own connection.
// The client must be authenticated.
func (rt *router) lane(db int, protocol resp.Protocol) *lanes.Lane {
	cached := &rt.lanes[protocol-resp.RESP2]
	if cached.lane != nil && cached.db == db && cached.epoch == rt.session.laneEpoch() && !cached.lane.IsClosed() {
		return cached.lane
	}
	if rt.session.isLaneless() {
		return nil
	}
	key := rt.session.laneKey()
	key.DB, key.Protocol = db, protocol
	lane, err := rt.service.pool.Lane(key)
	if refused, ok := errors.AsType[*wire.RefusedError](err); ok {
		rt.session.noteRefusedLane(refused.Reply)
	}
	if err != nil {
		return nil
	}
	*cached = cachedLane{lane, db, rt.session.laneEpoch()}
	return lane
}

// txnLane is lane for the calls of a transaction. Changing the own connection
// to RESP2 for a moment would lose its pushes, so that is worth a lane even
// where they are off. A commit there would end the client's WATCH.
func (rt *router) txnLane(db int, protocol resp.Protocol) *lanes.Lane {
	if rt.service.sharesLanes() && (!rt.txnKeepsOff || rt.watch.isOn()) ||
		protocol != rt.session.Protocol() && rt.pushes.areExpected() || rt.pushes.isConfined() {
		return rt.lane(db, protocol)
	}
	return nil
}

// prepareForTxn keeps a transaction behind the client's earlier commands. It
// reports false if one of those was lost, so that none may follow.
func (rt *router) prepareForTxn(protocol resp.Protocol) bool {
	rt.txnKeepsOff = rt.keepsOffLanes()
	lane := rt.txnLane(rt.session.DB(), protocol)
	if lane == nil {
		rt.own.drain()
		rt.last = rt.own.Conn()
		return !rt.socket.isHungUp()
	}
	if rt.pushes.areExpected() || rt.watches {
		rt.own.drain() // so that no push overtakes an earlier reply, and no read on a borrowed connection an earlier write
	}
	rt.switchTo(lane.Conn)
	return !rt.socket.isHungUp()
}

// inOrder runs work that answers a request. The invalidations that it causes come behind its reply.
func (rt *router) inOrder(work func()) {
	held := rt.pushes.holdInvalidations()
	if work(); held {
		rt.own.drain()
		rt.pushes.release()
	}
}

// mayGather reports whether a script would run the same a few scripts later.
func (rt *router) mayGather() bool {
	return rt.last != rt.own.Conn() && rt.ridesLanes() && !rt.pushes.areExpected() && rt.seeds == nil
}

func (rt *router) mayRun(r request) bool {
	allowed, known := rt.service.rights.Allows(rt.session.User(), r.args)
	return allowed || !known
}

// denied refuses a command to the client's user, in the upstream's words.
func (rt *router) denied(r request) resp.Value {
	return rt.manners.Denial(rt.session.User().UserName(), refusal.CommandDenied(r.cmd.Name))
}
