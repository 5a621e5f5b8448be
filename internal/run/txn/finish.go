package txn

import (
	"sync/atomic"

	"github.com/luagate/luagate/internal/redis/wire"
)

// canLeave reports whether a commit is one bare command, after which nothing
// can be left to send. The client's next command may then follow it at once.
func (t *Txn) canLeave(next *commit) bool {
	c := next.calls[0]
	return next.last && len(next.calls) == 1 && len(t.group.jobs) == 1 && len(t.group.turns) == 0 && !t.group.cut && !c.answered &&
		!t.strayed && t.watch.path.Conn == nil && t.home.Lane != nil && !t.locks.borrowed && !t.job.Multi && !t.client.Tracks() &&
		!t.clock.holds && !t.clock.holdsFields && !next.expiry.isWatchful() && !t.batch.isWrapped()
}

// leave sends the last commit and unlocks t.mu. The rest happens on the lane's reader.
func (t *Txn) leave(next *commit) {
	t.job.fixed = true
	t.job.outcome.RoundTrips++
	b := t.batch
	// The journal decides when writes show.
	b.tail, b.passesLocks = t, t.engine.Journal == nil && len(t.awaited.keys) == 0
	t.mu.Unlock()
	if err := b.send(next.writes); err != nil {
		b.Fail(err)
	}
}

func (t *Txn) tailAnswered(err error, burst *wire.Burst) {
	t.mu.Lock()
	verdict := ran
	if err == nil {
		verdict, err = t.batch.unpack()
	}
	t.arrive(&t.batch.commit, verdict, err)
	t.conclude(burst)
}

// conclude finishes the jobs that count, releases the locks and unlocks t.mu.
func (t *Txn) conclude(burst *wire.Burst) {
	t.returnToken()
	t.restore()
	t.giveBack()
	if t.reads.review(); t.torn {
		t.engine.Torn.Add(-1)
	}
	jobs := t.group.jobs
	if len(jobs) > 1 {
		t.engine.Groups.Add(1)
	}
	for _, job := range jobs {
		t.trackRest(job)
		if job.outcome.Err = job.err; job.err == nil {
			job.outcome.Err = t.err
		}
		job.releaseNotes()
	}
	t.mu.Unlock()
	if t.engine.Journal == nil {
		t.release(burst)
		return
	}
	var unwritten atomic.Int64
	unwritten.Store(int64(len(jobs)) + 1)
	written := func() {
		if unwritten.Add(-1) == 0 {
			t.release(nil)
		}
	}
	for _, job := range jobs {
		t.journal(job, written)
	}
	written()
}

// release answers the clients while the locks are held, and writes to them afterwards.
func (t *Txn) release(burst *wire.Burst) {
	own := burst == nil
	if own {
		burst = &t.burst
	}
	if t.locks.overdue.Load() {
		t.engine.Locks.ClearBusy(&t.locks.slots)
	}
	if len(t.awaited.keys) > 0 && !t.locks.borrowed {
		t.engine.Waiters.Wake(t.awaited.keys) // before a client can ask anything more
	}
	for _, job := range t.group.jobs {
		job.Work.Finished(job.outcome, burst)
	}
	t.engine.Locks.Release(&t.locks.slots)
	if t.group.dismiss(); own {
		burst.End()
	}
	t.close()
}
