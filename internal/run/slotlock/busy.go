package slotlock

import "slices"

// MarkBusy says that an active exclusive holder is past its time limit. Until
// it lets go, requests that conflict with it get ErrBusy, unless they are
// Patient. Call it again after Extend, for those who wait for the new slots.
func (t *Table) MarkBusy(h *Hold) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if h.state != active {
		return
	}
	if !h.token && !h.All && len(h.Slots) == 0 {
		return // it is in nobody's way
	}
	if !h.busy && !h.token {
		t.busy++
	}
	h.busy = true
	waiters := slices.Concat(t.some.waiters(), t.all.waiters(), t.token.waiters())
	t.refuse(slices.DeleteFunc(waiters, func(w *Hold) bool { return w.Patient || !t.meetsBusy(w) }), ErrBusy)
	t.wake(&Hold{All: true}) // those behind a Patient waiter may now pass it
}

func (t *Table) meetsBusy(h *Hold) bool {
	switch {
	case h.token:
		return t.token.isBusy()
	case t.busy == 0:
		return false
	case t.all.isBusy():
		return true
	case h.All && h.parent != nil && h.parent.busy:
		return t.busy > 1
	case h.All:
		return true
	}
	return slices.ContainsFunc(h.Slots, func(slot uint16) bool { return t.slots[slot].isBusy() })
}

// ClearBusy undoes MarkBusy for a holder that is about to answer. Whoever has
// seen its reply must not be told that it is still running.
func (t *Table) ClearBusy(h *Hold) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.clearBusy(h)
}

func (t *Table) clearBusy(h *Hold) {
	if h.busy && !h.token {
		t.busy--
	}
	h.busy = false
}
