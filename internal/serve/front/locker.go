package front

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/run/slotlock"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/internal/serve/blocking"
)

// locker takes the locks of one client's commands.
type locker struct {
	table       *slotlock.Table
	waiters     *blocking.Registry
	recordings  *recordings
	counters    *counters
	outbox      *outbox
	pause       *txn.Pause
	subscribing *subscribing
	left        error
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
	awaited txn.Awaited
	// further are the slots that it lacks, of those that they would move elements to.
	further []uint16
	// counted is set while it counts among the own connection's lockHolders.
	counted *atomic.Int64
	leased  *sync.Once // set if a timer may release it too
}

// lock takes a claim's slots. They are shared, unless the order of writes must
// be known, or blocked clients must be served before anybody else looks.
// noteWrites, which is nil if the keys are not known, calls noteWrite for each write.
func (l *locker) lock(cl *claim, writes bool, noteWrites func()) error {
	if len(cl.hold.Slots) == 0 && !cl.hold.All {
		return nil
	}
	if writes && l.recordings.current() != nil {
		cl.hold.Mode = slotlock.Exclusive
	}
	for {
		if writes {
			if err := l.awaitUnpaused(); err != nil {
				return err
			}
		}
		if err := l.acquire(&cl.hold); err != nil {
			return err
		}
		if cl.awaited, cl.further = (txn.Awaited{}), nil; writes && noteWrites != nil && l.waiters.Len() > 0 {
			noteWrites()
		}
		suffices := len(cl.awaited.Keys()) == 0 || cl.hold.Mode == slotlock.Exclusive && len(cl.further) == 0
		if suffices && (!writes || !l.pause.IsOn()) {
			cl.locked = true
			return nil
		}
		if l.release(&cl.hold); !suffices {
			cl.hold.Mode, cl.hold.Slots = slotlock.Exclusive, append(cl.hold.Slots, cl.further...)
		}
	}
}

var errLeftInPause = errors.New("the client has closed its connection during CLIENT PAUSE")

// awaitUnpaused fails from the moment at which the client has left during a
// pause. Redis drops its writes too, and it may have sent them again elsewhere.
func (l *locker) awaitUnpaused() error {
	if socket := l.outbox.socket; l.pause.IsOn() {
		l.outbox.Flush()
		if l.pause.Wait(); socket.PeerHasClosed() {
			l.left = errLeftInPause
			socket.markHungUp()
		}
	}
	return l.left
}

func (l *locker) noteWrite(cl *claim, db int, r request, keys []int) {
	for nth, i := range keys {
		for _, slot := range cl.awaited.Note(l.waiters, r.cmd, db, r.args[i], nth) {
			if !cl.hold.All && !slices.Contains(cl.hold.Slots, slot) {
				cl.further = append(cl.further, slot)
			}
		}
	}
}

// wake lines blocked clients up for the locks, before the writer can ask anything more.
func (cl *claim) wake(l *locker) {
	if len(cl.awaited.Keys()) > 0 && cl.leased == nil {
		l.waiters.Wake(cl.awaited.Keys())
		cl.awaited = txn.Awaited{}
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
