package txn

import (
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/upstream"
)

// A borrowed connection that carries one run costs both sides system calls for
// each trip. So runs of one script that start together form a convoy: they
// watch their keys on one connection, wait for each other, and send their
// commits as one. Their locks keep their keys apart, so any order will do.
//
// That EXEC ends the watches of all, and fails for the sake of any. So whoever
// it does not serve starts over alone, and the script then stays out of convoys
// for a while. With one script, the runs take about as long as each other, and
// a conflict is counted where it belongs.

const (
	// boardingTime bounds what a convoy adds to a run's latency, however far the upstream is.
	boardingTime = 500 * time.Microsecond
	// minBorrowers must have a connection before a run rides. Fewer lose more by waiting than they save.
	minBorrowers = 8
	maxMembers   = 32
	// maxMemberKeys is low as each WATCH takes Redis a pass over the connection's others.
	maxMemberKeys = 16
	// maxMemberBytes keeps the joint commit below the least client-query-buffer-limit.
	maxMemberBytes = 16 << 10
)

// errScattered means that a convoy has not served a member, and has applied nothing of it.
var errScattered = errors.New("the run has lost its convoy")

// convoys has those that may be boarded.
type convoys struct {
	mu       sync.Mutex // also guards each convoy, until it is gone
	boarding map[likeness]*convoy
}

// likeness is what the members of a convoy have in common. The lane stands for user, database and protocol.
type likeness struct {
	profile *Profile
	home    *lanes.Lane
}

type convoy struct {
	*convoys
	likeness
	path  Path
	began time.Time
	// members have yet to leave, and awaited are those of them that have yet to commit.
	members, awaited int
	// leftWatches means that a member has left its watches behind. Its keys are no longer locked.
	leftWatches bool
	// gone means that the EXEC is on its way, and so that all watches end.
	gone bool

	// The first to commit is the leader. It waits for complete, and the others for answered.
	joint              *batch
	commits            int
	writes             bool
	complete, answered chan struct{}
	verdict            verdict
	err                error
}

// mayRide reports whether t is one quick run that no other is likely to join.
// A group saves more than a convoy, and would keep one waiting.
func (t *Txn) mayRide() bool {
	return t.job.Profile.ridesConvoys() && t.engine.borrowers.Load() >= minBorrowers &&
		!t.group.isLikely && len(t.group.jobs) == 1 && t.isSociable(t.job) &&
		!t.pool.Capabilities.Has(upstream.Cluster) // its commits have one slot
}

// board returns nil if no such convoy takes members.
func (cs *convoys) board(like likeness) *convoy {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	c := cs.boarding[like]
	if c == nil || c.members == maxMembers || time.Since(c.began) > boardingTime {
		return nil
	}
	c.members, c.awaited = c.members+1, c.awaited+1
	return c
}

// start lets others share a connection that has just been borrowed.
func (cs *convoys) start(like likeness, path Path) *convoy {
	c := &convoy{convoys: cs, likeness: like, path: path, began: time.Now(), members: 1, awaited: 1}
	cs.mu.Lock()
	defer cs.mu.Unlock()
	if cs.boarding == nil {
		cs.boarding = map[likeness]*convoy{}
	}
	cs.boarding[like] = c
	return c
}

// arrive takes note that a member will read no more. Nobody boards after that.
func (c *convoy) arrive() {
	if c.boarding[c.likeness] == c {
		delete(c.boarding, c.likeness)
	}
	if c.awaited--; c.awaited == 0 && c.complete != nil {
		close(c.complete)
	}
}

// exchangeAboard makes a member's round trip.
func (t *Txn) exchangeAboard(writes bool) (verdict, error) {
	c, b := t.watch.convoy, t.batch
	fits := len(t.keys.all) <= maxMemberKeys && len(b.wire) <= maxMemberBytes && len(b.path.Enter) == 0 &&
		!slices.ContainsFunc(t.keys.all, hasNearField) // it could expire during the wait, unseen by WATCH
	c.mu.Lock()
	switch {
	case c.gone:
	case c.members == 1 && !c.leftWatches && (b.isWrapped() || !fits): // the connection is its own
		c.arrive()
		c.mu.Unlock()
		t.watch.convoy = nil
		return b.exchange(writes)
	case fits && b.isWrapped():
		first := c.addCommit(b, writes)
		c.mu.Unlock()
		t.watch.hasArrived = true
		return t.shareCommit(first)
	case fits:
		if t.group.trips > 0 && c.commits > 0 { // it keeps the others waiting
			c.profile.shunConvoys()
		}
		err := b.send(writes) // under the mutex, to be in front of the EXEC
		c.mu.Unlock()
		return b.await(err)
	}
	c.mu.Unlock()
	return ran, errScattered
}

// addCommit returns the index in the joint commit of b's first command.
func (c *convoy) addCommit(b *batch, writes bool) (first int) {
	if c.commits++; c.commits == 1 {
		c.joint, c.complete, c.answered = newBatch(), make(chan struct{}), make(chan struct{})
		c.joint.open(c.path)
		c.joint.wrap()
	}
	c.writes = c.writes || writes
	c.arrive()
	return c.joint.absorb(b)
}

func (t *Txn) shareCommit(first int) (verdict, error) {
	c, leads := t.watch.convoy, first == 0
	if leads && c.depart() {
		t.engine.Groups.Add(1)
	}
	switch <-c.answered; {
	case c.err != nil:
		return ran, c.err
	case c.verdict == conflicted && !leads: // it counts once
		return ran, errScattered
	}
	t.batch.takeReplies(c.joint.replies[first:])
	return c.verdict, nil
}

// depart sends the joint commit, once all have come or the rest count as slow. It reports whether that has served several.
func (c *convoy) depart() bool {
	select {
	case <-c.complete:
	case <-time.After(slowAfter):
	}
	c.mu.Lock()
	c.gone = true
	c.mu.Unlock()
	defer close(c.answered)
	c.verdict, c.err = c.joint.exchange(c.writes)
	c.mu.Lock()
	defer c.mu.Unlock()
	// Nobody can tell whose refusal it is, and this instance may itself have changed a key that was left.
	if c.verdict == discarded || c.verdict == conflicted && c.leftWatches {
		c.err = errScattered
	}
	return c.commits > 1 && c.verdict == ran && c.err == nil
}

// leave reports whether w was the last member, which then has the connection to itself.
func (c *convoy) leave(w *watch) (last bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !w.hasArrived {
		c.arrive()
	}
	c.members, c.leftWatches = c.members-1, c.leftWatches || w.isOn
	w.isOn = c.leftWatches
	return c.members == 0
}
