package txn

import (
	"slices"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/store/journal"
)

// longStall is the longest that a write is expected to take on its way.
const longStall = 5 * time.Second

// Outcome is how a transaction ended.
type Outcome struct {
	// Last is the reply to the last call, valid until Finished returns.
	Last resp.Value
	Err  error
	// Wrote says that writes were applied, or may have been.
	Wrote      bool
	RoundTrips int
}

// JournalError means that the writes were applied, but are not in the journal yet.
type JournalError struct{ Cause error }

func (e *JournalError) Error() string { return "the journal cannot be written: " + e.Cause.Error() }
func (e *JournalError) Unwrap() error { return e.Cause }

// Finisher takes the outcome of a transaction.
type Finisher interface {
	// Finished runs once, while the locks are still held. It must not block.
	Finished(outcome Outcome, burst *wire.Burst)
}

// ending is the state of a transaction from Finish onwards.
type ending struct {
	finisher Finisher
	script   *journal.Script
	tail     trip
	left     bool // the client has gone on to its next request
	passes   bool // the locks may pass on once the tail is queued
}

// Finish sends the calls that were put off, and releases the locks. Where it
// can, it returns before the last replies are in: the rest then happens on the
// lane's reader. script, if set, may be journaled in place of the effects.
func (t *Txn) Finish(script *journal.Script, finisher Finisher) {
	t.stopRoaming()
	t.mu.Lock()
	t.finished, t.ending.script, t.ending.finisher = true, script, finisher
	if t.guard.timer != nil {
		t.guard.timer.Stop()
	}
	t.mu.Unlock() // the timer and Flush now leave it alone
	t.options.MayStartOver = false
	t.drain()
}

func (t *Txn) drain() {
	t.fail(t.mend())
	for len(t.pending) > 0 && t.err == nil {
		next, ok := t.prepare(true)
		if !ok {
			continue
		}
		if t.canLeave(&next) {
			t.leave(next)
			return
		}
		t.travel(&next)
	}
	t.fail(t.restore())
	t.conclude(nil)
}

// canLeave reports whether all that can follow from a trip needs only the home lane.
func (t *Txn) canLeave(next *trip) bool {
	return next.sealed && !t.ending.left && !t.strayed && t.home.Lane != nil &&
		!t.guard.holds && !t.client.Tracks() && !t.options.Multi &&
		!slices.ContainsFunc(next.calls, func(c call) bool { return c.displaced != nil })
}

func (t *Txn) leave(tail trip) {
	t.ending.tail, t.ending.left = tail, true
	// A MULTI may have to be sent again, a key may need mending, and the journal
	// decides when writes show.
	t.ending.passes = !t.batch.isWrapped() && t.engine.Journal == nil && len(t.changes.awaited) == 0 &&
		!slices.ContainsFunc(tail.calls[0].keys, func(k *key) bool {
			return t.engine.Waiters.Awaits(k.db, k.name) || !k.due.IsZero() && time.Until(k.due) < longStall
		})
	t.trips++
	t.batch.tail = t
	if err := t.batch.send(tail.writes); err != nil {
		t.batch.Fail(err)
	}
}

func (t *Txn) tailQueued() {
	if t.ending.passes {
		t.engine.Locks.Sent(&t.locks.slots)
	}
}

func (t *Txn) tailAnswered(err error, burst *wire.Burst) {
	if err != nil {
		err = &LostError{err}
	}
	t.arrive(&t.ending.tail, err)
	if t.err == nil && len(t.pending) > 0 || len(t.guard.suspects) > 0 {
		go t.drain() // this is the lane's reader, which must not wait
		return
	}
	t.conclude(burst)
}

func (t *Txn) conclude(burst *wire.Burst) {
	if len(t.changes.effects) == 0 {
		t.release(burst)
		return
	}
	entry := journal.Entry{Effects: t.changes.effects}
	if script := t.ending.script; script != nil && !t.changes.unrepeatable {
		script.Before, entry.Script = t.changes.missing, script
	}
	t.engine.Journal.Append(entry, func(err error) {
		if err != nil {
			t.err = &JournalError{err}
		}
		t.release(nil)
	})
}

func (t *Txn) release(burst *wire.Burst) {
	if t.locks.overdue.Load() {
		t.engine.Locks.ClearBusy(&t.locks.slots)
	}
	if len(t.changes.awaited) > 0 && !t.borrowed {
		t.engine.Waiters.Wake(t.changes.awaited) // before the client can ask anything more
	}
	t.ending.finisher.Finished(Outcome{Last: t.last, Err: t.err, Wrote: t.wrote, RoundTrips: t.trips}, burst)
	t.engine.Locks.Release(&t.locks.slots)
	t.close()
}

// Once makes a single call under locks that the caller holds exclusively, and
// returns its reply. The caller also wakes those who wait for what it wrote.
func (e *Engine) Once(client Client, c Call) (resp.Value, error) {
	t, err := e.open(client, Options{DB: c.DB, Protocol: c.Protocol})
	if err != nil {
		return nil, err
	}
	t.borrowed = true
	t.enqueue(c)
	result := make(awaitedOutcome, 1)
	t.Finish(nil, result)
	outcome := <-result
	return outcome.Last, outcome.Err
}

type awaitedOutcome chan Outcome

func (a awaitedOutcome) Finished(outcome Outcome, _ *wire.Burst) {
	outcome.Last = outcome.Last.Clone()
	a <- outcome
}
