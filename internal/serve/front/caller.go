package front

import (
	"errors"
	"math/rand/v2"
	"strconv"

	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/access"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/slotlock"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/upstream"
)

// These methods make a router the script.Caller of its client.

// Await waits for a lock.
func (rt *router) Await(hold *slotlock.Hold) error { return rt.locks.Await(hold) }

// AwaitUnpaused waits out CLIENT PAUSE.
func (rt *router) AwaitUnpaused() error { return rt.locks.awaitUnpaused() }

var errNoPath = errors.New("a client that gets pushes needs a further connection for scripts, and its password no longer opens one")

// Path gives a transaction its way to the upstream.
func (rt *router) Path(db int, protocol resp.Protocol, own bool) (txn.Path, error) {
	pool := rt.service.pool
	transacts := pool.Capabilities.Has(upstream.Transactions | upstream.ExactTransactions)
	for tries := 0; !own && tries < 2; tries++ { // the pool may close an idle lane just now
		if lane := rt.txnLane(db, protocol); lane != nil {
			if !lane.Pin() {
				lane.Unpin()
				continue
			}
			rt.NoteWriteOn(lane)
			return txn.Path{
				Conn: lane.Conn, Lane: lane, Asking: rt.session.isAsking(), Login: rt.session.Logins(),
				Transacts: transacts && lane.CanTransact(pool.ACLEpoch()),
			}, nil
		}
	}
	path := txn.Path{Conn: rt.own.Conn(), Asking: rt.session.isAsking(), Login: rt.session.Logins()}
	if protocol != rt.session.Protocol() {
		if rt.pushes.areExpected() {
			return txn.Path{}, errNoPath
		}
		path.Enter = append(path.Enter, []string{"HELLO", strconv.Itoa(int(protocol))})
		path.Leave = append(path.Leave, []string{"HELLO", strconv.Itoa(int(rt.session.Protocol()))})
	}
	if db != rt.session.DB() {
		path.Enter = append(path.Enter, []string{"SELECT", strconv.Itoa(db)})
		path.Leave = append(path.Leave, []string{"SELECT", strconv.Itoa(rt.session.DB())})
	}
	// An EXEC would end the client's WATCH. Each login makes a new epoch.
	path.Transacts = transacts && !rt.watch.isOn() && (rt.ownIsLent || path.Conn.CanTransact(pool.ACLEpoch()+rt.session.Logins()<<32))
	return path, nil
}

// MayHold reports whether the client's user may set a key's TTL.
func (rt *router) MayHold(key []byte) bool {
	return rt.service.rights.MayExpire(rt.session.User(), key)
}

// Verdict returns what the upstream says to a command of the client's inside MULTI, or nil.
func (rt *router) Verdict(args [][]byte) resp.Value {
	if rt.session.isLaneless() {
		return nil
	}
	verdict, _ := rt.service.pool.Verdict(rt.session.laneKey(), args) // nil if it cannot be asked
	if rt.session.isAsking() && verdict.HasCode("MOVED") {            // the checking connection has sent no ASKING
		return resp.Queued
	}
	return verdict
}

// Tracks reports whether the upstream must hear of the client's reads on its own connection.
func (rt *router) Tracks() bool { return rt.pushes.Tracking() == trackingReads }

// Track repeats a read on the own connection. The same command is sure to be
// allowed, and to name the same keys.
func (rt *router) Track(db int, args [][]byte) error {
	path, err := rt.Path(db, rt.session.Protocol(), true)
	if err != nil {
		return err
	}
	if caching := rt.session.caching(); caching != nil {
		path.Enter = append(path.Enter, caching)
	}
	_, err = path.Ask(args)
	return err
}

// Upstream returns the pool of the client's spell of service.
func (rt *router) Upstream() *lanes.Pool { return rt.service.pool }

// Rights returns what is known of the upstream's users.
func (rt *router) Rights() *access.Rights { return rt.service.rights }

// State returns what a script inherits.
func (rt *router) State() script.CallerState {
	return script.CallerState{
		User: rt.session.User(), DB: rt.session.DB(), Protocol: rt.session.Protocol(), ReadOnly: rt.session.laneKey().ReadOnly,
		Records: rt.recordings.current() != nil || rt.monitors.areThere(), Origin: rt.presence.origin.Load(),
	}
}

// Seed returns a new seed for math.random, or the next that replay has given.
func (rt *router) Seed() int32 {
	if len(rt.seeds) == 0 {
		return rand.Int32()
	}
	seed := rt.seeds[0]
	rt.seeds = rt.seeds[1:]
	return seed
}

// setSeeds serves LUAGATE SEED.
func (rt *router) setSeeds(args [][]byte) {
	rt.seeds = nil
	for _, arg := range args {
		seed, _ := resp.ParseInt(arg)
		rt.seeds = append(rt.seeds, int32(seed))
	}
}
