package slotlock

import (
	"slices"
	"time"
)

// A request that waits for a slow holder would keep others from the rest of its
// slots for all that time. So it is stalled: others pass it, and it gets its place
// back when the holder lets go. Those who passed may be slow in turn. After a
// few such turns only shared requests pass, which cannot make it starve.
const maxOutwaited = 3

// isStalled reports whether a request waits for a slow holder, other than its own.
func (t *Table) isStalled(h *Hold) bool {
	switch {
	case t.slow == 0 || h.token:
		return false
	case h.All && h.parent != nil && h.parent.slow:
		return t.slow > 1
	case h.All:
		return true
	}
	return slices.ContainsFunc(h.Slots, func(slot uint16) bool { return t.slots[slot].isSlow() })
}

// watchHolders has the holders looked at, for as long as anybody waits.
func (t *Table) watchHolders() {
	if t.SlowAfter > 0 && !t.watching {
		t.watching = true
		time.AfterFunc(t.SlowAfter, t.findSlow)
	}
}

// findSlow marks the holders that have been in a waiter's way since the last look.
func (t *Table) findSlow() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.looks++
	look := func(c *cell) {
		if holder := c.writer; holder != nil && !holder.slow && holder.granted+1 < t.looks {
			holder.slow = true
			t.slow++
		}
	}
	for _, waiter := range t.some.waiters() {
		for _, slot := range waiter.Slots {
			look(&t.slots[slot])
		}
	}
	for slot := 0; slot < len(t.slots) && t.all.hasWaiters(); slot++ {
		look(&t.slots[slot])
	}
	if t.slow > 0 {
		t.wake(&Hold{All: true})
	}
	if t.watching = false; t.waiting > 0 {
		t.watchHolders()
	}
}

// clearSlow takes note that a holder is about to let go.
func (t *Table) clearSlow(h *Hold) {
	if !h.slow {
		return
	}
	for _, waiter := range slices.Concat(t.some.waiters(), t.all.waiters()) {
		if waiter.All || h.All || slices.ContainsFunc(waiter.Slots, func(slot uint16) bool { return t.slots[slot].writer == h }) {
			waiter.outwaited++
		}
	}
	h.slow = false
	t.slow--
}
