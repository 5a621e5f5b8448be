package front

import (
	"strconv"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
)

// upstreamWait is a blocking command that waits in the upstream, with no locks.
// With --isolation watch, a pop there is a conflict like any other.
type upstreamWait struct {
	blocker  *blocker
	slot     *slot
	answered chan struct{}
}

func (*upstreamWait) Queued() {}

func (w *upstreamWait) Receive(reply resp.Value, burst *wire.Burst) bool {
	if reply.IsNull() && w.blocker.socket.isHungUp() { // luagate's own UNBLOCK must not pass for a timeout
		w.blocker.replies.abandon(w.slot)
	} else {
		w.slot.Answer(reply, nil, burst)
	}
	w.end()
	return true
}

func (w *upstreamWait) Fail(error) {
	w.blocker.replies.abandon(w.slot)
	w.end()
}

func (w *upstreamWait) end() {
	w.blocker.socket.interruptRead()
	close(w.answered)
}

func (k *blocker) waitUpstream(r request) {
	own, pool := k.own.Conn(), k.route.Upstream()
	id := k.own.upstreamID()
	if k.route.switchedToOwn(); k.socket.isHungUp() {
		return
	}
	if prefix := k.session.oneShotWire(); prefix != nil {
		_ = own.Send(prefix, false, wire.Ignore) // the next one fails too
	}
	w := &upstreamWait{k, k.replies.reserve(r), make(chan struct{})}
	if err := own.Send(r.wire, false, w); err != nil {
		w.Fail(err)
	}
	k.replies.flush()
	// A client that has left must not be given an element. One that luagate is closing must get any that it was given.
	if k.socket.readAhead(); k.socket.isHungUp() {
		if !k.socket.PeerHasClosed() && id > 0 {
			_, _ = pool.Ask("CLIENT", "UNBLOCK", strconv.FormatInt(id, 10)) // else closing does it
			select {
			case <-w.answered:
			case <-time.After(100 * time.Millisecond):
			}
		}
		own.Close()
	}
	<-w.answered
	k.socket.resumeReading()
}
