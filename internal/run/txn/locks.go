package txn

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/run/slotlock"
)

// ErrOutOfReach refuses a slot to a transaction that does not roam.
var ErrOutOfReach = errors.New("the slot is not locked")

var errYield = errors.New("the token is given back")

// tokenPatience is how long a roamer waits for its first slots with the token
// in hand, before it lets other roamers go first.
const tokenPatience = 20 * time.Millisecond

type locks struct {
	slots     slotlock.Hold
	firstFew  [4]uint16
	roaming   *roaming // nil for a confined transaction
	overdue   atomic.Bool
	cancelled atomic.Pointer[error]
}

type roaming struct{ token, more slotlock.Hold }

func (t *Txn) lock() error {
	hold := &t.locks.slots
	hold.Mode, hold.All, hold.Slots = slotlock.Exclusive, t.options.AllSlots, t.locks.firstFew[:0]
	for _, key := range t.options.Keys {
		hold.Slots = append(hold.Slots, command.Slot(key))
	}
	if t.home.Lane != nil && !t.options.Multi {
		hold.Lane, t.unfenced = slotlock.Lane(t.home.Lane.ID), true
	}
	if !t.options.Roams {
		return t.acquire(hold)
	}
	t.engine.Roamers.Add(1)
	t.locks.roaming = new(roaming)
	err := t.acquireWithToken(tokenPatience)
	if errors.Is(err, errYield) {
		// A slow script has a slot. Wait for it without the token, so that it
		// does not hold up all roamers. Once only, or this one could starve.
		if err = t.acquire(hold); err == nil {
			t.engine.Locks.Release(hold)
			err = t.acquireWithToken(0)
		}
	}
	return err
}

func (t *Txn) acquire(hold *slotlock.Hold) error {
	if t.engine.Locks.Request(hold) {
		return nil
	}
	return t.client.Await(hold)
}

func (t *Txn) acquireWithToken(patience time.Duration) error {
	table, token, hold := t.engine.Locks, &t.locks.roaming.token, &t.locks.slots
	if !table.RequestToken(token) {
		if err := t.client.Await(token); err != nil {
			return err
		}
	}
	if table.Request(hold) {
		return nil
	}
	if patience > 0 {
		fired := make(chan struct{})
		timer := time.AfterFunc(patience, func() {
			table.Cancel(hold, errYield)
			close(fired)
		})
		defer func() {
			if !timer.Stop() {
				<-fired // or it could cancel the next request
			}
		}()
	}
	err := t.client.Await(hold)
	if err != nil {
		table.Release(token)
	}
	return err
}

// Roams reports whether the transaction may take further slots.
func (t *Txn) Roams() bool { return t.options.Roams }

// Reach makes sure that the transaction holds the slot of a key.
func (t *Txn) Reach(key []byte) error {
	slot := command.Slot(key)
	if t.engine.Locks.Covers(&t.locks.slots, slot) {
		return nil
	}
	return t.extend(false, slot)
}

// ReachAll makes sure that the transaction holds every slot.
func (t *Txn) ReachAll() error {
	if t.locks.slots.All {
		return nil
	}
	return t.extend(true, 0)
}

func (t *Txn) extend(all bool, slot uint16) error {
	if t.locks.roaming == nil {
		return ErrOutOfReach
	}
	table, more := t.engine.Locks, &t.locks.roaming.more
	more.All, more.Slots, more.Lane = all, append(more.Slots[:0], slot), t.locks.slots.Lane
	if !table.Extend(&t.locks.slots, more) {
		if err := t.locks.cancelled.Load(); err != nil {
			table.Cancel(more, *err)
		}
		if err := t.client.Await(more); err != nil {
			return err
		}
	}
	if t.locks.overdue.Load() {
		t.MarkBusy()
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.unfenced = more.Lane != slotlock.NoLane
	return nil
}

// MarkBusy gives BUSY to those who wait for the transaction. Any goroutine may call it.
func (t *Txn) MarkBusy() {
	t.locks.overdue.Store(true)
	t.engine.Locks.MarkBusy(&t.locks.slots)
	if t.locks.roaming != nil {
		t.engine.Locks.MarkBusy(&t.locks.roaming.token)
	}
}

// Interrupt ends a wait for a further slot, now or later. Any goroutine may call it.
func (t *Txn) Interrupt(err error) {
	t.locks.cancelled.Store(&err)
	if t.locks.roaming != nil {
		t.engine.Locks.Cancel(&t.locks.roaming.more, err)
	}
}

// stopRoaming gives the token back, once no further slot can be needed.
func (t *Txn) stopRoaming() {
	if t.locks.roaming != nil {
		t.engine.Locks.Release(&t.locks.roaming.token)
	}
}
