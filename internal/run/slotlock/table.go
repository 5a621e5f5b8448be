// Package slotlock is a read/write lock for each hash slot, and the roaming
// token. It knows nothing of keys, commands or connections.
//
// A request gets all its slots at once, in arrival order, except that shared
// requests pass each other, and all pass one that waits for a slow holder. A holder may take more that are free, but never waits
// for them, except for the one that has the token. So there is no deadlock and no starvation.
package slotlock

import (
	"slices"
	"sync"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
)

// Table holds the locks. Its zero value is ready, and its methods never block.
type Table struct {
	// SlowAfter, unless zero, is about how long a holder may be in the way before it counts as slow.
	SlowAfter time.Duration

	mu       sync.Mutex // guards all below, and the private fields of every Hold
	slots    [command.Slots]cell
	some     cell // sums up the holders and waiters of single slots
	all      cell // has the holders and waiters of every slot at once
	token    cell
	arrivals uint64
	busy     int    // active holders of slots that are past their limit
	slow     int    // active holders that count as slow
	looks    uint64 // for those
	watching bool
	held     int
	waiting  int
}

// Request asks for h. It returns true if h is granted at once. Otherwise the
// outcome comes from h.Ready.
func (t *Table) Request(h *Hold) bool { return t.request(h, ordinary, false, nil) }

// Promote is Request, in front of all ordinary waiters. A holder calls it just
// before its release, to choose who comes next.
func (t *Table) Promote(h *Hold) bool { return t.request(h, promoted, false, nil) }

// RequestToken is Request for the roaming token, which comes before any slot.
func (t *Table) RequestToken(h *Hold) bool {
	h.Mode, h.Slots, h.All = Exclusive, nil, false
	return t.request(h, ordinary, true, nil)
}

func (h *Hold) sortSlots() {
	if h.All {
		h.Slots = h.Slots[:0]
	} else if len(h.Slots) > 1 {
		slices.Sort(h.Slots)
		h.Slots = slices.Compact(h.Slots)
	}
}

func (t *Table) request(h *Hold, class class, token bool, parent *Hold) bool {
	h.sortSlots()
	t.mu.Lock()
	defer t.mu.Unlock()
	t.arrivals++
	h.rank, h.token, h.parent, h.busy = rank{class, t.arrivals}, token, parent, false
	if t.grantable(h) {
		t.grant(h)
		return true
	}
	if h.ready == nil {
		h.ready = make(chan error, 1)
	}
	if !h.Patient && t.meetsBusy(h) {
		h.ready <- ErrBusy
		return false
	}
	h.state, h.outwaited = waiting, 0
	t.watchHolders()
	t.waiting++
	for c := range t.cells(h) {
		c.enqueue(h)
	}
	return false
}

// cells yields the cells in which h is counted or queued.
func (t *Table) cells(h *Hold) func(yield func(*cell) bool) {
	return func(yield func(*cell) bool) {
		switch {
		case h.token:
			yield(&t.token)
		case h.All:
			yield(&t.all)
		case len(h.Slots) > 0 && yield(&t.some):
			for _, slot := range h.Slots {
				if !yield(&t.slots[slot]) {
					return
				}
			}
		}
	}
}

func (t *Table) grantable(h *Hold) bool {
	free := func(c *cell, own int32) bool { return c.admits(h, own) && !t.hasRival(c, h) }
	switch {
	case h.token:
		return free(&t.token, 0)
	case h.All:
		return free(&t.all, 0) && free(&t.some, h.ownShare())
	}
	for _, slot := range h.Slots {
		if !free(&t.slots[slot], 0) {
			return false
		}
	}
	return len(h.Slots) == 0 || free(&t.all, 0)
}

// hasRival reports whether h must let a request in front of it in c go first.
func (t *Table) hasRival(c *cell, h *Hold) bool {
	if c.queue == nil || h.parent != nil { // a waiter may itself be waiting for the roamer
		return false
	}
	for e := c.queue.Front(); e != nil; e = e.Next() {
		other := e.Value.(*Hold)
		if !other.rank.before(h.rank) {
			break
		}
		if (h.Mode == Exclusive || other.Mode == Exclusive) && !t.mayPass(h, other) {
			return true
		}
	}
	return false
}

// mayPass keeps a waiter that is stuck behind a script from stalling slots that
// the script does not hold. Passing it costs the waiter nothing.
func (t *Table) mayPass(h, waiter *Hold) bool {
	if waiter.Patient && t.meetsBusy(waiter) {
		return true
	}
	if waiter.rank.class != promoted && (h.Mode == Shared || waiter.outwaited < maxOutwaited) && t.isStalled(waiter) {
		return true
	}
	return h.Mode == Shared && waiter.parent != nil && waiter.All && t.some.active[Exclusive] > waiter.ownShare()
}

func (t *Table) count(h *Hold, delta int32) {
	for c := range t.cells(h) {
		c.count(h, delta)
	}
}

func (t *Table) grant(h *Hold) {
	roamer := h.parent
	if roamer == nil {
		h.state, h.granted = active, t.looks
		t.held++
		t.count(h, 1)
		return
	}
	h.state = idle
	if h.All {
		t.count(roamer, -1)
		roamer.All, roamer.Slots = true, roamer.Slots[:0]
		t.count(roamer, 1)
		return
	}
	if len(roamer.Slots) == 0 && len(h.Slots) > 0 {
		t.some.count(roamer, 1)
	}
	roamer.Slots = append(roamer.Slots, h.Slots...)
	for _, slot := range h.Slots {
		t.slots[slot].count(roamer, 1)
	}
}

// Covers reports whether an exclusive holder has a slot.
func (t *Table) Covers(h *Hold, slot uint16) bool {
	if len(h.Slots) > 0 && h.Slots[0] == slot { // only the holder changes Slots
		return true
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.covers(h, slot)
}

func (t *Table) covers(h *Hold, slot uint16) bool { return h.All || t.slots[slot].writer == h }

// Sent says that the holder's last command is queued on its lane. Requests for
// the same lane may then go ahead. Others wait for Release.
func (t *Table) Sent(h *Hold) {
	if h.Lane == NoLane {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.vacate(h)
	h.state = trailing
	t.count(h, 1)
	t.wake(h)
}

// Release ends a hold. It does nothing to one that is idle.
func (t *Table) Release(h *Hold) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if h.state != active && h.state != trailing {
		return
	}
	t.vacate(h)
	h.state = idle
	t.held--
	t.wake(h)
}

func (t *Table) vacate(h *Hold) {
	t.clearSlow(h)
	t.count(h, -1)
	t.clearBusy(h)
}

// Cancel refuses h with err if it is still waiting.
func (t *Table) Cancel(h *Hold, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if h.state == waiting {
		t.refuse([]*Hold{h}, err)
	}
}

// refuse takes requests out of line, and lets those behind them move up.
func (t *Table) refuse(holds []*Hold, err error) {
	for _, h := range holds {
		t.dequeue(h)
	}
	for _, h := range holds {
		t.wake(h)
		h.ready <- err
	}
}

func (t *Table) dequeue(h *Hold) {
	for _, p := range h.places {
		p.queue.Remove(p.element)
	}
	clear(h.places)
	h.places, h.state = h.places[:0], idle
	t.waiting--
}

// wake grants what h stood in the way of.
func (t *Table) wake(h *Hold) {
	switch {
	case t.waiting == 0:
	case h.token:
		t.advance(&t.token, true)
	case h.All:
		t.advance(&t.some, false)
		t.advance(&t.all, true)
	default:
		for _, slot := range h.Slots {
			t.advance(&t.slots[slot], true)
		}
		t.advance(&t.all, true)
	}
}

// advance grants what it can in one queue. Where all its members want the same
// lock, nobody behind an exclusive request can go, unless that is Patient or stalled.
func (t *Table) advance(c *cell, sameLock bool) {
	if c.queue == nil {
		return
	}
	for e := c.queue.Front(); e != nil; {
		h := e.Value.(*Hold)
		e = e.Next()
		last := sameLock && h.Mode == Exclusive && h.rank.class == ordinary && !h.Patient && !t.isStalled(h)
		if t.grantable(h) {
			t.dequeue(h)
			t.grant(h)
			last = sameLock && h.Mode == Exclusive
			h.ready <- nil
		}
		if last {
			return
		}
	}
}

// Load returns the number of holds that are granted, and of those that wait.
func (t *Table) Load() (held, waiting int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.held, t.waiting
}
