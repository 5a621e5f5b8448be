package txn

import (
	"errors"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/run/slotlock"
)

// A roamer takes each further slot if it is free, and else lets go of all and
// starts over. One that cannot start over needs the token, whose holder alone
// may wait for a slot while it holds others.

var errYield = errors.New("the token is given back")

// tokenPatience is how long a roamer waits for its first slots with the token
// in hand, before it lets other roamers go first.
const tokenPatience = 20 * time.Millisecond

type locks struct {
	slots, more, token slotlock.Hold
	hasToken           bool
	// borrowed means that the caller holds the locks.
	borrowed    bool
	overdue     atomic.Bool
	interrupted atomic.Pointer[error]
}

// begin returns a Txn that holds a job's slots: a new one, or one that has taken the job in.
func (e *Engine) begin(client Client, job *Job) (*Txn, error) {
	if err := e.backOff(job); err != nil {
		return nil, err
	}
	job.vetted = job.vetted || e.Watches && job.KeepsLocks // a refused commit would end its watches
	for again := true; ; {
		if !job.ReadOnly {
			if err := client.AwaitUnpaused(); err != nil {
				return nil, err
			}
		}
		t, err := e.open(client, job)
		if err != nil {
			return nil, err
		}
		err = t.lock()
		if host := t.group.host; host != nil || err != nil {
			t.close()
			return host, err
		}
		switch {
		case !job.ReadOnly && e.Pause.IsOn():
		case again && t.home.Lane != nil && t.home.Conn.IsClosed():
			again = false // its lane broke while it waited, and the locks were granted for that lane
		default:
			if t.watches() && job.Restartable && !t.home.Transacts && t.borrow() { // the own connection has its client's WATCH
				t.home.Transacts = t.watch.path.Transacts
			}
			return t, nil
		}
		t.returnToken()
		e.Locks.Release(&t.locks.slots)
		t.close()
	}
}

func (t *Txn) lock() error {
	job, hold := t.job, &t.locks.slots
	hold.Mode, hold.All, hold.Slots = slotlock.Exclusive, job.AllSlots, job.appendSlots(hold.Slots[:0])
	if t.home.Lane != nil && !job.Multi {
		hold.Lane, t.unfenced = slotlock.Lane(t.home.Lane.ID), true
	}
	if t.isSociable(job) && (!job.followsTail || !t.watches()) {
		hold.Guest = (*guest)(t)
	}
	if !job.Roams || hold.All || t.buffers() && !job.needsToken && !job.KeepsLocks {
		return t.acquire(hold)
	}
	err := t.acquireWithToken(tokenPatience)
	if errors.Is(err, errYield) {
		// A slow script has a slot. Wait for it without the token, so that it
		// does not hold up all roamers. Once only, or this one could starve.
		if err = t.acquire(hold); err == nil {
			t.engine.Locks.Release(hold)
			err = t.acquireWithToken(0)
		}
	}
	t.locks.hasToken = err == nil
	return err
}

func (t *Txn) acquire(hold *slotlock.Hold) error {
	if t.engine.Locks.Request(hold) {
		return nil
	}
	t.group.isLikely = true
	return t.client.Await(hold)
}

func (t *Txn) acquireWithToken(patience time.Duration) error {
	table, token, hold := t.engine.Locks, &t.locks.token, &t.locks.slots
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

// takeToken gets the token for a roamer that is about to do what cannot be undone.
// Nobody waits for it while holding slots, so the job may have to start over.
func (t *Txn) takeToken() bool {
	if !t.job.Roams || t.locks.hasToken || t.locks.slots.All {
		return true
	}
	if t.locks.hasToken = t.engine.Locks.TryToken(&t.locks.token); !t.locks.hasToken {
		t.job.needsToken = true
		t.startOverWithSlots()
	} else if t.locks.overdue.Load() {
		t.MarkBusy()
	}
	return t.locks.hasToken
}

// returnToken gives the token back, once no further slot can be needed.
func (t *Txn) returnToken() {
	if t.locks.hasToken {
		t.locks.hasToken = false
		t.engine.Locks.Release(&t.locks.token)
	}
}

func (t *Txn) startOverWithSlots() {
	if job, held := t.job, t.locks.slots.Slots; job.firstSlot < len(held) {
		job.slots = append(job.slots, held[job.firstSlot:]...)
	}
	t.startOver(t.job, letGo)
}

// Reach makes sure that the job holds the slots of the keys at some indexes of a call, or all slots.
func (t *Txn) Reach(args [][]byte, indexes []int, all bool) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.reach(args, indexes, all)
}

func (t *Txn) reach(args [][]byte, indexes []int, all bool) error {
	table, hold, more := t.engine.Locks, &t.locks.slots, &t.locks.more
	more.All, more.Slots, more.Lane = all, more.Slots[:0], hold.Lane
	for _, i := range indexes {
		if slot := command.Slot(args[i]); !table.Covers(hold, slot) {
			more.Slots = append(more.Slots, slot)
		}
	}
	switch {
	case hold.All || !all && len(more.Slots) == 0:
		return nil
	case !t.job.Roams:
		return ErrOutOfReach
	case t.stopped() != nil || all && !t.isAlone():
	case t.locks.hasToken:
		if err := t.extend(); err != nil {
			return err
		}
	case !t.tryExtend():
		t.job.slots, t.job.needsToken = append(t.job.slots, more.Slots...), t.job.needsToken || all
		t.startOverWithSlots()
	}
	if t.locks.overdue.Load() {
		t.MarkBusy()
	}
	return t.stopped()
}

// holdsIfFree takes the slot of a key that a job is likely to reach, and reports whether it is held.
func (t *Txn) holdsIfFree(key []byte, roams bool) bool {
	hold, more, slot := &t.locks.slots, &t.locks.more, command.Slot(key)
	if hold.All || t.engine.Locks.Covers(hold, slot) {
		return true
	}
	more.All, more.Slots, more.Lane = false, append(more.Slots[:0], slot), hold.Lane
	return roams && t.sharesSlot(hold, more) && t.tryExtend()
}

func (t *Txn) tryExtend() bool {
	t.unfenced = t.locks.more.Lane != slotlock.NoLane
	return t.engine.Locks.TryExtend(&t.locks.slots, &t.locks.more)
}

// extend waits for t.locks.more, with t.mu unlocked.
func (t *Txn) extend() (err error) {
	table, more := t.engine.Locks, &t.locks.more
	if !table.Extend(&t.locks.slots, more) {
		if err := t.locks.interrupted.Load(); err != nil {
			table.Cancel(more, *err)
		}
		t.mu.Unlock()
		err = t.client.Await(more)
		t.mu.Lock()
	}
	t.unfenced = more.Lane != slotlock.NoLane
	return err
}

// MarkBusy gives BUSY to those who wait for the job. Any goroutine may call it during a Run.
func (t *Txn) MarkBusy() {
	if !t.locks.overdue.Swap(true) {
		go t.onOverdue()
	}
	t.engine.Locks.MarkBusy(&t.locks.slots)
	t.engine.Locks.MarkBusy(&t.locks.token)
}

// StopWaiting makes Reach return an error in place of waiting for a slot, now or
// later in the same Script. Any goroutine may call it during a Run.
func (t *Txn) StopWaiting(err error) {
	t.locks.interrupted.Store(&err)
	t.engine.Locks.Cancel(&t.locks.more, err)
}
