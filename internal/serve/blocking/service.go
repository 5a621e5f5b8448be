package blocking

import (
	"slices"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/run/slotlock"
	"github.com/luagate/luagate/internal/run/txn"
)

// service hands the data in some keys to their waiters, while it holds their
// slots. So nobody else sees the keys between a write and its pops.
type service struct {
	registry *Registry
	hold     *slotlock.Hold
	queue    []txn.Key // keys that may have something to give
	written  []txn.Key // those that have been in the queue
	// These are set if a write has begun it.
	number uint64
	ended  chan struct{}
}

func (s *service) hasEnded() bool {
	select {
	case <-s.ended:
		return true
	default:
		return false
	}
}

// awaitEarlier lets the service of an earlier write go first. That may in turn wait for a slot of this one's, so not for long.
func (s *service) awaitEarlier(w *Waiter) {
	const patience = 250 * time.Millisecond
	if earlier := w.promised.Load(); earlier != nil && earlier.number < s.number && !earlier.hasEnded() {
		select {
		case <-earlier.ended:
		case <-time.After(patience):
		}
	}
}

func (s *service) cover(key txn.Key) {
	s.hold.Slots = append(s.hold.Slots, command.Slot([]byte(key.Name)))
}

func (s *service) coverDestination(w *Waiter) {
	if at := w.block.Destination; at != 0 {
		s.hold.Slots = append(s.hold.Slots, command.Slot(w.call.Args[at]))
	}
}

func (s *service) ready(key txn.Key) {
	if !slices.Contains(s.queue, key) {
		s.queue, s.written = append(s.queue, key), append(s.written, key)
	}
}

func (s *service) readyDestination(w *Waiter) {
	if at := w.block.Destination; at != 0 && s.registry.Awaits(w.call.DB, w.call.Args[at]) {
		s.ready(w.destination())
	}
}

func (s *service) await(granted bool) {
	if !granted {
		<-s.hold.Ready() //nolint:errcheck // a Patient request is never refused
	}
}

func (s *service) run(granted bool) {
	s.await(granted)
	s.serveReady()
	s.finish()
	if s.ended != nil {
		close(s.ended)
	}
}

// handOver leaves the keys that are still ready to a further service.
func (s *service) handOver() {
	if len(s.queue) > 0 {
		s.registry.Wake(s.queue)
	}
}

func (s *service) finish() { s.registry.engine.Locks.Release(s.hold) }

func (s *service) serveReady() {
	for len(s.queue) > 0 {
		key := s.queue[0]
		s.queue = s.queue[1:]
		for _, l := range s.registry.lines(key) {
			s.serveLine(l)
		}
	}
}

// serveLine lets a pop pass the moves that a full upstream refuses. It may make room, so they are first again after it.
func (s *service) serveLine(l *line) {
	for popsOnly := false; ; {
		t, ok := s.registry.first(l, popsOnly)
		if !ok {
			return
		}
		ended, full := s.serve(t)
		if popsOnly = full && t.waiter.block.Destination != 0; !ended && !popsOnly {
			return
		}
	}
}

// serve tries one waiter. It reports whether the wait has ended, or goes on because the upstream is full.
func (s *service) serve(t ticket) (ended, full bool) {
	w := t.waiter
	if s.awaitEarlier(w); !s.reachDestination(w) {
		return false, false
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.done {
		return true, false
	}
	if w.client.IsGone() {
		w.end(nil, nil)
		return true, false
	}
	w.client.Attempt(func() {
		reply, err := s.registry.engine.Once(w.client, w.attempt(t.nth, s.written))
		if reply.IsError() {
			full = reply.HasCode("OOM")
			reply = w.rewordForWaiter(t.nth, reply)
		}
		if err != nil || reply != nil && !reply.IsNull() {
			w.end(reply, err)
			s.readyDestination(w)
		}
	})
	return w.done, full && !w.done
}

// reachDestination adds the slot that a waiter pushes to, unless it has nothing
// to move. A holder must not wait, so it asks for the larger set, in front of
// others, and lets go.
func (s *service) reachDestination(w *Waiter) bool {
	at, locks := w.block.Destination, s.registry.engine.Locks
	if at == 0 || locks.Covers(s.hold, command.Slot(w.call.Args[at])) {
		return true
	}
	if !w.hasSource() {
		return false
	}
	smaller := s.hold
	s.hold = &slotlock.Hold{Mode: slotlock.Exclusive, Patient: true, Slots: slices.Clone(smaller.Slots)}
	s.coverDestination(w)
	granted := locks.Promote(s.hold)
	locks.Release(smaller)
	s.await(granted)
	return true
}
