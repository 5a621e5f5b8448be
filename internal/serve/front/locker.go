package front

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/run/slotlock"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/internal/serve/blocking"
)

// locker takes the locks of one client's commands.
type locker struct {
	table      *slotlock.Table
	waiters    *blocking.Registry
	recordings *recordings
	counters   *counters
	outbox     *outbox
}

// Await waits for a lock. The replies so far need not wait with it.
func (l *locker) Await(hold *slotlock.Hold) error {
	l.outbox.Flush()
	began := time.Now()
	err := <-hold.Ready()
	l.counters.lockWaits.Add(1)
	l.counters.lockWaitTime.Add(int64(time.Since(began)))
	return err
}

func (l *locker) acquire(hold *slotlock.Hold) error {
	if l.table.Request(hold) {
		return nil
	}
	return l.Await(hold)
}

func (l *locker) release(hold *slotlock.Hold) { l.table.Release(hold) }

func (l *locker) sent(hold *slotlock.Hold) { l.table.Sent(hold) }

// lease is how long a command that may block in the upstream keeps its locks.
const lease = 250 * time.Millisecond

// claim is the locks of a command that passes through.
type claim struct {
	hold   slotlock.Hold
	room   [4]uint16
	locked bool
	// awaited are the keys that it may write and that clients are blocked on.
	awaited []txn.Key
	// counted is set while it counts among the own connection's lockHolders.
	counted *atomic.Int64
	leased  *sync.Once // set if a timer may release it too
}

// lock takes a claim's slots. They are shared, unless the order of writes must
// be known, or blocked clients must be served before anybody else looks.
// awaited is nil for a command whose keys are not known.
func (l *locker) lock(cl *claim, writes bool, awaited func() []txn.Key) error {
	if len(cl.hold.Slots) == 0 && !cl.hold.All {
		return nil
	}
	if writes && l.recordings.current() != nil {
		cl.hold.Mode = slotlock.Exclusive
	}
	for {
		if err := l.acquire(&cl.hold); err != nil {
			return err
		}
		if writes && awaited != nil && l.waiters.Len() > 0 {
			cl.awaited = awaited()
		}
		if len(cl.awaited) == 0 || cl.hold.Mode == slotlock.Exclusive {
			cl.locked = true
			return nil
		}
		l.release(&cl.hold)
		cl.hold.Mode = slotlock.Exclusive
	}
}

func (l *locker) awaited(dst []txn.Key, db int, args [][]byte, keys []int) []txn.Key {
	for _, i := range keys {
		if l.waiters.Awaits(db, args[i]) {
			dst = append(dst, txn.Key{DB: db, Name: string(args[i])})
		}
	}
	return dst
}

// wake lines blocked clients up for the locks, before the writer can ask anything more.
func (cl *claim) wake(l *locker) {
	if len(cl.awaited) > 0 && cl.leased == nil {
		l.waiters.Wake(cl.awaited)
		cl.awaited = nil
	}
}

func (cl *claim) release(l *locker) {
	if cl.leased != nil {
		cl.leased.Do(func() { cl.releaseNow(l) })
	} else {
		cl.releaseNow(l)
	}
}

func (cl *claim) releaseNow(l *locker) {
	if !cl.locked {
		return
	}
	cl.wake(l)
	l.release(&cl.hold)
	if cl.counted != nil {
		cl.counted.Add(-1)
	}
}
