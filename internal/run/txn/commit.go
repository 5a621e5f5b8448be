package txn

import (
	"errors"
	"slices"
	"strconv"
	"time"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
)

// commit is the first calls of the buffer, as they stand in t.batch.
type commit struct {
	calls []*call
	// last means that no call follows.
	last   bool
	writes bool
	sent   time.Time
	expiry commitExpiry
}

// form is how calls are sent.
type form uint8

const (
	inMulti form = iota
	// pipelined is for a full upstream, which refuses MULTI but none of the calls.
	pipelined
	// stepwise has a write wait for each call that guards it, as the upstream may refuse any.
	stepwise
)

// commit sends what the jobs have left in the buffer. It reports true if t has
// gone off with its last call, and is no longer the caller's.
func (t *Txn) commit() (left bool) {
	if !t.job.KeepsLocks && t.undo.how == notUndone {
		t.returnToken()
	}
	if t.watches() { // or a change between the commit and this would go unheard
		t.trackRest(t.job)
	}
	for t.mustSend() {
		next := t.prepare(true)
		if next != nil && t.canLeave(next) {
			t.leave(next)
			return true
		}
		t.travel(next)
	}
	t.validate()
	return false
}

// flush is commit in mid-job.
func (t *Txn) flush() {
	for t.mustSend() && t.job.err == nil {
		t.travel(t.prepare(false))
	}
}

func (t *Txn) mustSend() bool {
	return len(t.buffer.calls) > 0 && t.undo.how == notUndone && t.err == nil
}

// prepare builds the next commit. It returns nil if it has dealt with calls in another way, or has failed.
func (t *Txn) prepare(last bool) *commit {
	first, protocol := t.buffer.calls[0], t.protocol
	if !slices.ContainsFunc(t.buffer.calls, func(c *call) bool { return c.protocol != first.protocol }) {
		protocol = first.protocol
	}
	path, ok := t.path(first.db, protocol, first.ownConnection)
	if !ok {
		return nil
	}
	how := t.form
	if !path.Transacts {
		how = stepwise
	}
	if how != inMulti && t.watches() {
		t.err = errNoRights
		return nil
	}
	if first.blocks && how != inMulti {
		t.attemptWithoutMulti()
		return nil
	}
	n := t.sendable(how)
	if n < len(t.buffer.calls) && t.watches() {
		if t.mustSend() {
			t.refuseCommit(t.buffer.calls[n-1], obstacles[MayFail])
		}
		return nil
	}
	next := &t.batch.commit
	*next = commit{calls: t.buffer.calls[:n], last: last && n == len(t.buffer.calls)}
	if t.trackOverwritten(next.calls); !t.secure(next) {
		return nil
	}
	next.writes = slices.ContainsFunc(next.calls, (*call).changes)
	if job := t.job; next.writes && t.running && !job.cancelled.CompareAndSwap(nil, sending) && job.cancelled.Load() != sending {
		t.abandon(*job.cancelled.Load())
		return nil
	}
	if t.buffer.publishes && t.engine.BeforePublish != nil {
		t.engine.BeforePublish()
	}
	if t.watch.path.Conn != nil { // securing it may have been the first read
		if path = t.watchedPath(first.db, protocol); next.writes && path.Lane != nil {
			for _, job := range t.group.jobs {
				job.client.NoteWriteOn(path.Lane)
			}
		}
	}
	t.build(next, path, protocol, how == inMulti && !first.ownConnection)
	return next
}

// sendable returns how many calls can go together: none may follow one that guards it and may fail.
func (t *Txn) sendable(how form) int {
	calls := t.buffer.calls
	for i, c := range calls {
		switch {
		case c.blocks && how != inMulti:
			return i
		case c.guards && (how == stepwise || !t.prove(c)):
			return i + 1
		}
	}
	return len(calls)
}

func (t *Txn) build(next *commit, path Path, protocol resp.Protocol, wrap bool) {
	b := t.batch
	b.open(path)
	if next.sent = time.Now(); wrap {
		b.wrap()
	}
	t.addChecks(next)
	t.addUnholding(next)
	t.addFieldRestorations(next)
	speaks := protocol
	for i, c := range next.calls {
		if c.changesDB() {
			next.expiry.takenAlong = t.askEndings(next, next.calls[:i])
		}
		if c.protocol != speaks {
			speaks = c.protocol
			b.add(helloWord, strconv.AppendInt(nil, int64(speaks), 10))
		}
		before, after := t.observations(c)
		c.before, c.after = len(before), len(after)
		t.addExtras(before...)
		if args := t.displace(next, c); c.blocks {
			c.index = b.add(withBriefTimeout(c)...)
		} else {
			c.index = b.add(args...)
		}
		t.addExtras(after...)
	}
	if speaks != protocol {
		b.add(helloWord, strconv.AppendInt(nil, int64(protocol), 10))
	}
	t.addEnding(next)
	t.addFieldHolds(next)
	// The refusal of a client's own write must abort its EXEC, which only a MULTI tells from a failure.
	if first := next.calls[0]; !first.blocks && !t.watch.isOn && (!t.job.Multi || first.script != nil || !next.writes) {
		b.unwrapIfSingle()
	}
}

var helloWord = []byte("HELLO")

// addExtras adds commands of luagate's own to a commit, and returns the index of
// the last. One that the upstream has refused would abort the commit, and gets no reply.
func (t *Txn) addExtras(commands ...[][]byte) (index int) {
	for _, args := range commands {
		if slices.Contains(t.denied, string(args[0])) {
			index = t.batch.skip()
		} else {
			index = t.batch.addExtra(args)
		}
	}
	return index
}

// travel makes a commit's round trip, and takes in its replies. next may be nil.
func (t *Txn) travel(next *commit) {
	if next != nil {
		verdict, err := t.exchange(next.writes)
		t.arrive(next, verdict, err)
	}
}

func (t *Txn) arrive(sent *commit, verdict verdict, err error) {
	b := t.batch
	if err != nil {
		if sent.writes && !errors.Is(err, wire.ErrNotSent) && !errors.Is(err, errScattered) {
			t.noteSent(sent)
			t.noteUncertain()
		}
		t.lose(err)
		return
	}
	wasWatched := t.watch.isOn
	if t.watch.isOn = t.watch.isOn && verdict == ranBare; verdict == conflicted {
		t.conflict()
		return
	}
	if verdict == ranBare && wasWatched {
		t.err = errNoRights // they were taken away just now
	}
	if verdict == ranBare {
		t.form = stepwise
		t.pool.ACLChanged()
	}
	if verdict == discarded || t.isSoleRefusal(sent) {
		t.job.cancelled.CompareAndSwap(t.job.unsent(), nil)
		t.refused(sent)
		return
	}
	t.noteSent(sent)
	late := sent.expiry.cameLate(b.replies)
	for i, c := range sent.calls {
		if c.reply = b.replies[c.index]; !late && c.isBelied(sent.calls[i+1:]) {
			t.mismatch(c)
		}
		if i == len(sent.calls)-1 {
			t.learnEndings(sent, sent.expiry.takenAlong)
		}
		t.settle(c)
	}
	t.settleLives(sent)
	t.settleFields(sent)
	if t.watch.proof = nil; sent.last {
		t.buffer.calls = emptied(t.buffer.calls)
		return
	}
	t.moveOn(sent)
}

func (t *Txn) noteSent(sent *commit) {
	for _, c := range sent.calls {
		if c.changes() {
			c.job.outcome.Wrote, c.job.fixed = true, true
		}
	}
}

// isBelied reports whether a call's reply is not the one that its job, or the later calls of its commit, relied on.
func (c *call) isBelied(later []*call) bool {
	return (c.answered || len(later) > 0) && !c.Agrees(c.reply) ||
		c.hasFailed() && slices.ContainsFunc(later, func(l *call) bool { return l.script == c.script && l.changes() })
}

func (c *call) hasFailed() bool { return c.Stops && !c.answered && c.reply.IsError() }

// settle takes in the reply to one call.
func (t *Txn) settle(c *call) {
	t.record(c)
	if c.reply = t.followDeadline(c); c.Told == nil || !c.answered {
		c.deliver()
	}
}

// deliver hands on the reply to a call that the view has not answered.
func (c *call) deliver() {
	if c.result != nil {
		*c.result = c.reply
	}
	if c.noteReply(c.reply); c.reply.IsError() && c.need >= Later {
		c.job.changes.unrepeatable = true // the script's reply was taken for a success
	}
	if s := c.script; c.hasFailed() && s.Failure == nil {
		s.Failure, s.FailedLine, s.failedAt = c.reply, c.line, c.number
	}
}

// mismatch ends a job whose call the view got wrong, and those that ran after it.
func (t *Txn) mismatch(c *call) {
	if c.job.err == nil {
		t.engine.Log.Error("the upstream answered a script's call otherwise than luagate had worked out. A client may have bypassed "+
			"luagate, or a key was evicted. If neither, this upstream needs --buffer-writes=false",
			zap.String("command", c.Command.Name))
	}
	for _, job := range t.group.jobs[t.group.indexOf(c.job):] {
		job.err, job.changes.unrepeatable = ErrMismatch, true
	}
}

// moveOn drops the calls of a commit that was not the last, and all that they have outdated.
func (t *Txn) moveOn(sent *commit) {
	t.trackRest(t.job)
	clouded := false
	for _, c := range sent.calls {
		clouded = clouded || c.changes() && (c.allSlots || c.otherDB() >= 0)
		for _, k := range c.Keys {
			if c.changes() {
				k.Forget()
			}
		}
	}
	for _, f := range t.reads.wanted {
		f.Wanted = false
	}
	if t.reads.wanted = emptied(t.reads.wanted); clouded {
		t.forgetFacts()
	}
	t.refill(slices.DeleteFunc(slices.Clone(t.buffer.calls[len(sent.calls):]), (*call).isVoid))
}

// isVoid reports whether a failure in front of a call has cancelled it.
func (c *call) isVoid() bool { return c.job.err != nil || c.script != nil && c.script.Failure != nil }
