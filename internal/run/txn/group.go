package txn

import (
	"slices"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/run/slotlock"
	"github.com/luagate/luagate/upstream"
)

// Jobs that wait for a Txn's slots, on its lane, need not wait for its commit:
// they run on the same view, and share the commit. Each runs on its own client's
// goroutine. That one then hands the Txn on, and the last in turn commits.

// A group takes no further job past any of these.
const (
	maxGroupJobs  = 64
	maxGroupTrips = 48
	// maxGroupTime leaves out the waits for the upstream, or a distant one would allow no group.
	maxGroupTime = 3 * time.Millisecond
)

type group struct {
	jobs    []*Job
	turns   []turn
	started time.Time
	waited  time.Duration
	trips   int
	// closed means that no job may be added, and cut that none may even run again.
	closed, cut bool
	// isLikely means that further jobs may well come: its slots were taken, or its client has more.
	isLikely bool
	// host is set in a Txn that was never needed, as its job has joined another.
	host *Txn
}

// turn is a goroutine that has run some jobs, and waits to hear how many of them count.
type turn struct {
	first, count int
	done         chan int
}

func (g *group) indexOf(job *Job) int {
	if at := slices.Index(g.jobs, job); at >= 0 {
		return at
	}
	return len(g.jobs)
}

// isSociable reports whether a job of the client in hand may be part of a group.
func (t *Txn) isSociable(job *Job) bool {
	return job.takesChances() && t.hasViewFor(job) && t.home.Lane != nil && !t.home.Asking &&
		!job.solitary && !job.vetted && !job.needsToken &&
		!job.AllSlots && !job.Multi && !job.Repeatable && !job.Profile.isSlow() && !t.client.Tracks()
}

// isOpen reports whether another job may be added.
func (t *Txn) isOpen() bool {
	g := &t.group
	return t.undo.how == notUndone && t.err == nil && !g.closed && !g.cut && !t.strayed && len(t.awaited.keys) == 0 && t.watch.convoy == nil &&
		len(g.jobs) > 0 && len(g.jobs) < maxGroupJobs && g.trips < maxGroupTrips && t.isSociable(t.job) &&
		!t.isOneCall() && t.clock.isTrue() && time.Since(g.started)-g.waited < maxGroupTime
}

// isOneCall reports whether all so far is one call that goes as it is. The next
// user of the lane can follow that at once, which beats any group.
func (t *Txn) isOneCall() bool {
	return t.group.trips == 0 && len(t.reads.guesses) == 0 && len(t.group.jobs) == 1 && len(t.buffer.calls) <= 1 &&
		!slices.ContainsFunc(t.buffer.calls, t.isObserved)
}

// admits reports whether a further job of the client in hand can run now, and takes its slots.
func (t *Txn) admits(job *Job) bool {
	if !t.isOpen() || !t.isSociable(job) || job.DB != t.db || job.Protocol != t.protocol {
		return false
	}
	more := &t.locks.more
	more.All, more.Slots, more.Lane = false, job.appendSlots(more.Slots[:0]), t.locks.slots.Lane
	return t.sharesSlot(&t.locks.slots, more) && t.tryExtend()
}

func (j *Job) appendSlots(slots []uint16) []uint16 {
	for _, key := range j.Keys {
		slots = append(slots, command.Slot(key))
	}
	return append(slots, j.slots...)
}

// sharesSlot is the condition that a cluster adds: its commits have one slot.
func (t *Txn) sharesSlot(holder, other *slotlock.Hold) bool {
	return !t.pool.Capabilities.Has(upstream.Cluster) ||
		len(holder.Slots) == 1 && !slices.ContainsFunc(other.Slots, func(slot uint16) bool { return slot != holder.Slots[0] })
}

// guest is a Txn that waits for its locks.
type guest Txn

func (g *guest) Joins(holder *slotlock.Hold) bool {
	return holder.Lane == g.locks.slots.Lane && (*Txn)(g).sharesSlot(holder, &g.locks.slots)
}

// handOver gives t to a goroutine whose job waits for it. It then unlocks t.mu,
// and returns where to learn how many of the jobs from first on are done.
func (t *Txn) handOver(first int) <-chan int {
	if !t.isOpen() {
		return nil
	}
	hold := t.engine.Locks.Adopt(&t.locks.slots)
	if hold == nil {
		return nil
	}
	mine := turn{first, len(t.group.jobs) - first, make(chan int, 1)}
	t.group.turns, t.unfenced = append(t.group.turns, mine), true
	hold.Guest.(*guest).group.host = t
	t.mu.Unlock()
	hold.Welcome()
	return mine.done
}

// isAlone reports whether the job in hand is the only one. If not, it is undone, to run again by itself.
func (t *Txn) isAlone() bool {
	if len(t.group.jobs) <= 1 {
		t.group.closed = true
		return true
	}
	t.job.solitary = true
	t.undoFrom(t.job, letGo)
	return false
}

// dismiss tells the goroutines that wait how many of their jobs are done.
func (g *group) dismiss() {
	for _, waiting := range g.turns {
		waiting.done <- min(max(len(g.jobs)-waiting.first, 0), waiting.count)
	}
}
