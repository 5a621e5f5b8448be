package txn

import (
	"slices"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/run/slotlock"
)

// Waiters are the clients that are blocked on keys.
type Waiters interface {
	// Awaits reports whether any client waits for a key. The answer cannot
	// turn true while the caller holds the key's slot.
	Awaits(db int, key []byte) bool
	// Destinations appends the slots that those who wait for a key would move its elements to.
	Destinations(slots []uint16, key Key) []uint16
	// Wake has them served before anyone else gets these keys. The caller
	// holds the slots exclusively, and is about to release them.
	Wake(keys []Key)
}

// Awaited collects the keys that a writer touches and that clients are blocked on.
type Awaited struct {
	// keys begin with those that may have got something to give, in that order, in which Redis serves them.
	keys   []Key
	filled int
}

// Note takes in the nth of a write's keys. It returns the further slots that the
// writer must hold, so that its waiters can be served before anybody else looks.
func (a *Awaited) Note(waiters Waiters, cmd *command.Command, db int, name []byte, nth int) (slots []uint16) {
	if !waiters.Awaits(db, name) {
		return nil
	}
	key := Key{db, string(name)}
	at := slices.Index(a.keys, key)
	if at < 0 {
		at, a.keys = len(a.keys), append(a.keys, key)
	}
	if at < a.filled || !cmd.MayFill(nth) {
		return nil
	}
	a.keys = slices.Insert(slices.Delete(a.keys, at, at+1), a.filled, key)
	a.filled++
	return waiters.Destinations(nil, key)
}

// Keys returns what Wake must be given.
func (a *Awaited) Keys() []Key { return a.keys }

func (t *Txn) noteWritten(c *call, k *key, nth int) {
	slots := t.awaited.Note(t.engine.Waiters, c.Command, k.db, k.Name, nth)
	if len(slots) == 0 || t.locks.borrowed || !t.running || t.locks.slots.All {
		return
	}
	more := slotlock.Hold{Slots: slots, Lane: t.locks.slots.Lane}
	t.unfenced = more.Lane != slotlock.NoLane
	if !t.engine.Locks.TryExtend(&t.locks.slots, &more) && t.job.takesChances() && !t.job.KeepsLocks {
		t.job.slots = append(t.job.slots, more.Slots...)
		t.startOverWithSlots()
	}
}
