package front

import (
	"errors"
	"time"

	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/txn"
)

var errNoLoan = errors.New("--isolation watch needs a further connection for this client's scripts, and its password no longer opens one")

// Borrow gives a transaction a connection on which it alone may WATCH. That is
// the client's own, if its calls belong there and it has no state to lose.
func (rt *router) Borrow(db int, protocol resp.Protocol, patience time.Duration) (txn.Path, error) {
	if (rt.txnKeepsOff || rt.session.isLaneless()) && !rt.watch.isOn() && !rt.pushes.areExpected() {
		path, err := rt.Path(db, protocol, true)
		rt.ownIsLent, path.GiveBack = err == nil, func() { rt.ownIsLent = false }
		return path, err
	}
	if rt.session.isLaneless() {
		return txn.Path{}, errNoLoan
	}
	pool, key := rt.service.pool, rt.session.laneKey()
	key.DB, key.Protocol = db, protocol
	lane, err := pool.Borrow(key, patience)
	if refused, ok := errors.AsType[*wire.RefusedError](err); ok {
		if rt.session.noteRefusedLane(refused.Reply); rt.session.isLaneless() {
			return rt.Borrow(db, protocol, patience)
		}
	}
	switch {
	case errors.Is(err, lanes.ErrNoLoan):
		return txn.Path{}, err
	case err != nil:
		return txn.Path{}, &txn.LostError{Cause: err}
	}
	return txn.Path{
		Conn: lane.Conn, Lane: lane, Asking: rt.session.isAsking(), Transacts: lane.CanTransact(pool.ACLEpoch()),
		Login: rt.session.Logins(), GiveBack: func() { pool.GiveBack(lane) },
	}, nil
}
