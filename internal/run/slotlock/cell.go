package slotlock

import "container/list"

// mixed stands for several lanes at once, and equals none of them.
const mixed = ^Lane(0)

// cell counts the holders of one lock, and lines up those who wait for it.
type cell struct {
	active   [2]int32 // by Mode
	trailing [2]int32
	lane     [2]Lane // of the trailing holders
	queue    *list.List
	writer   *Hold // the active exclusive holder, in a cell that can have only one
}

// admits reports whether the holders allow h. It overlooks own exclusive ones.
func (c *cell) admits(h *Hold, own int32) bool {
	if c.active[Exclusive] > own || !c.passes(h, Exclusive) {
		return false
	}
	return h.Mode == Shared || c.active[Shared] == 0 && c.passes(h, Shared)
}

func (c *cell) passes(h *Hold, mode Mode) bool {
	return c.trailing[mode] == 0 || c.lane[mode] == h.Lane
}

// count adds or removes h, in its present state, as a holder.
func (c *cell) count(h *Hold, delta int32) {
	if h.state == trailing {
		if delta > 0 && c.trailing[h.Mode] == 0 {
			c.lane[h.Mode] = h.Lane
		} else if c.lane[h.Mode] != h.Lane {
			c.lane[h.Mode] = mixed
		}
		c.trailing[h.Mode] += delta
		return
	}
	c.active[h.Mode] += delta
	if h.Mode == Exclusive {
		c.writer = nil
		if delta > 0 {
			c.writer = h
		}
	}
}

func (c *cell) enqueue(h *Hold) {
	if c.queue == nil {
		c.queue = list.New()
	}
	var element *list.Element
	if h.rank.class != ordinary {
		for e := c.queue.Front(); e != nil && element == nil; e = e.Next() {
			if h.rank.before(e.Value.(*Hold).rank) {
				element = c.queue.InsertBefore(h, e)
			}
		}
	}
	if element == nil {
		element = c.queue.PushBack(h)
	}
	h.places = append(h.places, place{c.queue, element})
}

func (c *cell) waiters() []*Hold {
	if c.queue == nil {
		return nil
	}
	holds := make([]*Hold, 0, c.queue.Len())
	for e := c.queue.Front(); e != nil; e = e.Next() {
		holds = append(holds, e.Value.(*Hold))
	}
	return holds
}

func (c *cell) isBusy() bool { return c.writer != nil && c.writer.busy }

// isPromised reports whether a promoted request waits here.
func (c *cell) isPromised() bool {
	return c.hasWaiters() && c.queue.Front().Value.(*Hold).rank.class == promoted
}

func (c *cell) hasWaiters() bool { return c.queue != nil && c.queue.Len() > 0 }

func (c *cell) isSlow() bool { return c.writer != nil && c.writer.slow }
