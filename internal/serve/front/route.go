package front

import (
	"errors"
	"math/rand/v2"
	"strconv"

	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/access"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/upstream"
)

// cachedLane spares a client the pool's lookup. It has one for each protocol.
type cachedLane struct {
	lane *lanes.Lane
	db   int
}

// ridesLanes reports whether a plain command gives the same result on a shared connection.
func (c *client) ridesLanes() bool {
	return c.service.sharesLanes() && c.tracking == notTracking && c.oneShot == nil && !c.noTouch && !c.pushes.monitor.Load()
}

// lane returns the client's lane, or nil if it must use its own connection.
// The client must be authenticated.
func (c *client) lane(db int, protocol resp.Protocol) *lanes.Lane {
	cached := &c.lanes[protocol-resp.RESP2]
	if cached.lane != nil && cached.db == db && !cached.lane.IsClosed() {
		return cached.lane
	}
	if c.laneless {
		return nil
	}
	lane, err := c.service.pool.Lane(lanes.LaneKey{Credentials: c.user, DB: db, Protocol: protocol, ReadOnly: c.readOnly})
	if refused, ok := errors.AsType[*wire.RefusedError](err); ok {
		// The password has changed since. The own connection still stands.
		c.laneless = refused.Reply.HasCode("WRONGPASS") || refused.Reply.HasCode("NOAUTH")
	}
	if err != nil {
		return nil
	}
	*cached = cachedLane{lane, db}
	return lane
}

// txnLane is lane for the calls of a transaction. Changing the own connection
// to RESP2 for a moment would lose its pushes, so that is worth a lane even
// where they are off.
func (c *client) txnLane(db int, protocol resp.Protocol) *lanes.Lane {
	if c.service.sharesLanes() || protocol != c.protocol && c.getsPushes() || c.pushes.isConfined() {
		return c.lane(db, protocol)
	}
	return nil
}

func (c *client) getsPushes() bool { return c.tracking != notTracking || c.pushes.isSubscribed() }

// prepareForTxn keeps a transaction behind the client's earlier commands. It
// reports false if one of those was lost, so that none may follow.
func (c *client) prepareForTxn(protocol resp.Protocol, keys [][]byte) bool {
	lane := c.txnLane(c.db, protocol)
	if lane == nil {
		c.drain()
		c.last = c.own.Load()
		return !c.hungUp.Load()
	}
	if c.getsPushes() {
		c.drain() // so that no push overtakes an earlier reply
	}
	c.switchTo(lane.Conn)
	c.wroteAway = true
	if len(keys) > 0 {
		c.noteWriteAway(keys[0])
	}
	return !c.hungUp.Load()
}

var errNoPath = errors.New("a client that gets pushes needs a further connection for scripts, and its password no longer opens one")

// Path gives a transaction its way to the upstream.
func (c *client) Path(db int, protocol resp.Protocol, own bool) (txn.Path, error) {
	pool := c.service.pool
	transacts := pool.Capabilities.Has(upstream.Transactions | upstream.ExactTransactions)
	for tries := 0; !own && tries < 2; tries++ { // the pool may close an idle lane just now
		if lane := c.txnLane(db, protocol); lane != nil {
			if !lane.Pin() {
				lane.Unpin()
				continue
			}
			return txn.Path{
				Conn: lane.Conn, Lane: lane, Asking: c.isAsking(),
				Transacts: transacts && lane.CanTransact(pool.ACLEpoch()),
			}, nil
		}
	}
	path := txn.Path{Conn: c.own.Load(), Asking: c.isAsking()}
	if protocol != c.protocol {
		if c.getsPushes() {
			return txn.Path{}, errNoPath
		}
		path.Enter = append(path.Enter, []string{"HELLO", strconv.Itoa(int(protocol))})
		path.Leave = append(path.Leave, []string{"HELLO", strconv.Itoa(int(c.protocol))})
	}
	if db != c.db {
		path.Enter = append(path.Enter, []string{"SELECT", strconv.Itoa(db)})
		path.Leave = append(path.Leave, []string{"SELECT", strconv.Itoa(c.db)})
	}
	// An EXEC would end the client's WATCH. Each login makes a new epoch.
	path.Transacts = transacts && len(c.watched) == 0 && path.Conn.CanTransact(pool.ACLEpoch()+c.logins<<32)
	return path, nil
}

// MayHold reports whether the client's user may set a key's TTL.
func (c *client) MayHold(key []byte) bool { return c.service.rights.MayExpire(c.user, key) }

// Tracks reports whether the upstream must hear of the client's reads on its own connection.
func (c *client) Tracks() bool { return c.tracking == trackingReads }

// Track repeats a read on the own connection. The same command is sure to be
// allowed, and to name the same keys.
func (c *client) Track(db int, args [][]byte) error {
	path, err := c.Path(db, c.protocol, true)
	if err != nil {
		return err
	}
	if c.oneShot != nil && !c.isAsking() {
		path.Enter = append(path.Enter, c.oneShot)
	}
	_, err = path.Ask(args)
	return err
}

// Upstream returns the pool of the client's spell of service.
func (c *client) Upstream() *lanes.Pool { return c.service.pool }

// Rights returns what is known of the upstream's users.
func (c *client) Rights() *access.Rights { return c.service.rights }

// State returns what a script inherits.
func (c *client) State() script.CallerState {
	return script.CallerState{
		User: c.user, DB: c.db, Protocol: c.protocol, ReadOnly: c.readOnly, Records: c.server.recorder.Load() != nil,
	}
}

// Seed returns a new seed for math.random, or the next that replay has given.
func (c *client) Seed() int32 {
	if len(c.seeds) == 0 {
		return rand.Int32()
	}
	seed := c.seeds[0]
	c.seeds = c.seeds[1:]
	return seed
}
