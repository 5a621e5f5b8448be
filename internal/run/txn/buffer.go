package txn

import (
	"bytes"
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/run/view"
)

// buffer is the calls of the next commit: the writes, and the reads that depend on them.
type buffer struct {
	calls []*call
	slab  slab[call]
	// script is the one in hand; nil between scripts.
	script  *Script
	scripts int // how many have begun

	contents
}

// contents is what follows from the calls.
type contents struct {
	writes, weight int
	// doubts are the calls that guard a write, and have yet to be proved.
	doubts []*call
	anchor []byte // a key, whose slot all share on a cluster
	// clouded means that the last call changes keys that it does not name, or is opaque.
	clouded   bool
	publishes bool
	// showsDeadline means that a script has been told one to the millisecond.
	showsDeadline bool
}

// Past these a job writes early. One that has done so sends its calls in smaller batches.
const (
	maxCalls, maxBytes             = 100_000, 32 << 20
	maxCallsUnsafe, maxBytesUnsafe = 1024, 4 << 20
)

func (b *buffer) recycled() buffer {
	return buffer{calls: emptied(b.calls), slab: b.slab.recycled(), contents: contents{doubts: emptied(b.doubts)}}
}

func (t *Txn) isFull() bool {
	b := &t.buffer
	switch {
	case t.job.Multi && b.script == nil:
		return false // the client has sent it all already
	case t.buffers():
		return len(b.calls) >= maxCalls || b.weight >= maxBytes
	}
	return len(b.calls) >= maxCallsUnsafe || b.weight >= maxBytesUnsafe
}

// append adds a call to the buffer, and to the view unless that has answered it.
func (t *Txn) append(c *call) {
	t.add(c)
	if c.Stops && c.need == Never && c.risk != view.Safe {
		t.watchRun() // it may have failed, and the script would then never have come this far
	}
}

func (t *Txn) add(c *call) {
	b := &t.buffer
	if t.isRepeated(c) {
		return
	}
	b.calls = append(b.calls, c)
	for _, k := range c.Keys {
		t.keys.of(k).last = c
	}
	b.showsDeadline = b.showsDeadline || c.answered && strings.HasSuffix(c.Command.Name, "expiretime")
	for _, arg := range c.Args {
		b.weight += len(arg)
	}
	if b.weight += len(c.Told); b.anchor == nil {
		b.anchor = c.clusterKey()
	}
	if !c.changes() {
		return
	}
	if c.risk, c.guards = view.Safe, false; !c.answered {
		if c.risk = t.view.Put(&c.Op); !t.usesView() {
			c.risk = view.Unknown
		}
	}
	b.writes++
	b.publishes = b.publishes || c.Command.Is(command.Publishes)
	c.opaque = c.risk != view.Safe && !c.Command.Understands(c.Args)
	if b.clouded = c.allSlots || c.opaque || c.otherDB() >= 0; b.clouded {
		t.group.closed = true
	}
	for nth, k := range c.Keys {
		t.noteWritten(c, t.keys.of(k), nth)
	}
	if s := c.script; s != nil {
		t.follow(s, c)
	}
}

// isRepeated reports whether the commit has the same read already, which then checks both.
func (t *Txn) isRepeated(c *call) bool {
	if !c.answered || c.changes() || len(c.Keys) != 1 {
		return false
	}
	last := t.keys.of(c.Keys[0]).last
	return last != nil && last.answered && slices.EqualFunc(last.Args, c.Args, bytes.Equal)
}

// follow takes note of a script's next write.
func (t *Txn) follow(s *Script, c *call) {
	if before := s.stopper; before != nil {
		if before.guards = true; before.risk != view.Safe {
			t.buffer.doubts = append(t.buffer.doubts, before)
		}
		if before.risk == view.Doubtful {
			t.view.Foresee(&before.Op)
		}
	}
	if s.stopper, s.wrote = nil, s.wrote || c.Command.Is(command.Write); c.Stops && !c.answered {
		s.stopper = c
	}
}

// truncate drops all calls but the first n.
func (t *Txn) truncate(n int) {
	if n < len(t.buffer.calls) {
		t.refill(t.buffer.calls[:n])
	}
}

// refill makes some of the buffer's calls all of it, as if no other had been made.
func (t *Txn) refill(calls []*call) {
	b := &t.buffer
	for _, c := range b.calls {
		for _, k := range c.Keys {
			k.Rewind()
			t.keys.of(k).last = nil
		}
		if c.script != nil {
			c.script.stopper = nil
		}
	}
	if t.view.Rewound(); !t.job.outcome.Wrote {
		t.awaited = Awaited{}
	}
	calls = slices.Clone(calls)
	b.calls, b.contents = emptied(b.calls), contents{doubts: emptied(b.doubts)}
	certain := t.reads.certain
	t.reads.certain = true
	for _, c := range calls {
		if c.answered && len(c.Keys) > 0 {
			t.view.Repeat(&c.Op)
		}
		t.add(c)
	}
	t.reads.certain = certain
}

// prove reports whether a call that was put off is sure to succeed.
func (t *Txn) prove(c *call) bool {
	if c.risk == view.Doubtful {
		asker, certain := t.reads.asker, t.reads.certain
		t.reads.asker, t.reads.certain = c, true
		if t.view.Foresee(&c.Op); t.view.Prove(&c.Op) {
			c.risk = view.Safe
		}
		t.reads.asker, t.reads.certain = asker, certain
	}
	return c.risk == view.Safe
}

// check makes sure of all that the jobs have taken for granted: their guesses,
// and that no call fails in front of a write. withLast adds the last write of the script in hand.
func (t *Txn) check(withLast bool) {
	t.verifyGuesses()
	if t.undo.how != notUndone || t.err != nil || !t.buffers() {
		return
	}
	for _, c := range t.buffer.doubts {
		if !t.prove(c) {
			t.doubt(c)
			return
		}
	}
	t.buffer.doubts = emptied(t.buffer.doubts)
	if s := t.buffer.script; withLast && s != nil && s.stopper != nil && !t.prove(s.stopper) && s.stopper.Told != nil {
		t.doubt(s.stopper)
	}
}

// doubt has a job start over, to learn of a call's failure as it makes it.
func (t *Txn) doubt(c *call) {
	if t.undo.how == notUndone && t.err == nil {
		c.job.careful = true
		t.startOver(c.job, inPlace)
	}
}

// writeEarly commits the buffer in mid-job. If it has a write, the job can no longer be undone.
func (t *Txn) writeEarly(cause Cause) {
	job := t.job
	if t.stopped() != nil || !t.isAlone() {
		return
	}
	if t.watches() && len(t.buffer.calls) > 0 {
		if t.check(false); t.stopped() == nil { // it may only have come here by a wrong guess
			t.refuseEarlyWrite(cause)
		}
		return
	}
	if t.verifyGuesses(); t.stopped() != nil || t.buffer.writes > 0 && !t.prepareToFix() {
		return
	}
	if !t.usesView() {
		cause = Unbuffered
	}
	writes := t.buffer.writes > 0
	if writes && !t.torn {
		t.torn = true
		t.engine.Torn.Add(1)
	}
	t.flush()
	if writes && job.fixed && job.outcome.EarlyWrite == NoEarlyWrite {
		job.outcome.EarlyWrite = cause
	}
}

// prepareToFix reports whether the job in hand may do what cannot be undone.
func (t *Txn) prepareToFix() bool {
	if t.check(false); t.stopped() != nil || !t.takeToken() {
		return false
	}
	if t.buffer.publishes && t.job.Roams {
		t.abandon(t.reach(nil, nil, true))
	}
	return t.stopped() == nil
}

// Fix commits the calls so far, for a job that is about to run a command which cannot be undone.
func (t *Txn) Fix(name string) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.watches() {
		t.abandon(unprotected(name, "cannot be undone if its transaction has to start over", "Send it outside the transaction, or use --isolation locks"))
	}
	if t.writeEarly(Connection); t.stopped() == nil && t.prepareToFix() {
		t.job.fixed = true
		t.forgetFacts() // what it does may change them, or its right to them
		t.protect()
	}
	return t.stopped()
}
