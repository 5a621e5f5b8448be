package slotlock

import "slices"

// These are the ways in which a hold grows.

// Extend is Request for the roamer. It waits for holders only: a promoted request
// goes first if it can be granted at the same moment. Once granted,
// the slots of more belong to roamer, and more is idle again. The caller must
// have the token, and more must name no slot that roamer covers.
func (t *Table) Extend(roamer, more *Hold) bool {
	more.Mode, more.Patient = Exclusive, true
	return t.request(more, extending, false, roamer)
}

// TryExtend is Extend for a holder without the token. It grants more now or not at all.
func (t *Table) TryExtend(holder, more *Hold) bool {
	more.Mode = Exclusive
	more.sortSlots()
	t.mu.Lock()
	defer t.mu.Unlock()
	more.Slots = slices.DeleteFunc(more.Slots, func(slot uint16) bool { return t.covers(holder, slot) })
	more.rank, more.token, more.parent = rank{extending, t.arrivals}, false, holder
	for c := range t.cells(more) {
		if c != &t.some && c.isPromised() {
			return false
		}
	}
	if more.All && t.some.isPromised() || !t.grantable(more) {
		return false
	}
	t.grant(more)
	return true
}

// TryToken is RequestToken for a holder of slots, which must not wait.
func (t *Table) TryToken(h *Hold) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	h.Mode, h.token, h.rank = Exclusive, true, rank{ordinary, t.arrivals + 1}
	granted := t.grantable(h)
	if granted {
		t.grant(h)
	}
	return granted
}

// Adopt looks for a Guest that waits for nobody but an exclusive holder, and has
// no request in front of it. Its slots then become the holder's. The request is
// idle again, and its owner goes on waiting until Welcome.
func (t *Table) Adopt(holder *Hold) *Hold {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.waiting == 0 {
		return nil
	}
	for _, slot := range holder.Slots {
		queue := t.slots[slot].queue
		if queue == nil || queue.Len() == 0 {
			continue
		}
		h := queue.Front().Value.(*Hold)
		if h.Guest == nil || !h.Guest.Joins(holder) || t.hasRival(&t.all, h) || !t.all.admits(h, 0) ||
			slices.ContainsFunc(h.Slots, func(slot uint16) bool {
				c := &t.slots[slot]
				return c.writer != holder && !c.admits(h, 0) || t.hasRival(c, h)
			}) {
			continue
		}
		t.dequeue(h)
		h.Slots = slices.DeleteFunc(h.Slots, func(slot uint16) bool { return t.covers(holder, slot) })
		h.parent = holder
		t.grant(h)
		return h
	}
	return nil
}

// Welcome ends the wait of a request that was adopted, as if it were granted.
func (h *Hold) Welcome() { h.ready <- nil }
