package txn

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
)

// isSoleRefusal reports whether a commit of one command failed where the view
// had said otherwise. With no MULTI around it, that is how a refusal shows.
func (t *Txn) isSoleRefusal(sent *commit) bool {
	c := sent.calls[0]
	reply := t.batch.replies[c.index]
	return len(t.batch.position) == 1 && !t.batch.isWrapped() && c.answered && reply.IsError() &&
		(!c.Told.IsError() || refusal.Is(reply) || wire.IsUnknownCommand(reply))
}

// verdicts are what the upstream said as it queued a commit's calls.
type verdicts struct {
	// first is the first refusal, and plain the first that Redis would give a client's EXEC.
	first, plain resp.Value
	// full means that every refusal was OOM, and grows that some call may take memory.
	full, grows bool
}

func (b *batch) verdictsOn(calls []*call) verdicts {
	v := verdicts{full: true}
	for _, c := range calls {
		verdict := b.replies[c.index]
		if v.grows = v.grows || c.Command.Is(command.DenyOOM); !verdict.IsError() {
			continue
		}
		if v.full = v.full && verdict.HasCode("OOM"); v.first == nil {
			v.first = verdict
		}
		if v.plain == nil && c.script == nil && (!verdict.HasCode("OOM") || c.Command.Is(command.DenyOOM)) {
			v.plain = verdict
		}
	}
	return v
}

// refused deals with a commit of which nothing was applied.
func (t *Txn) refused(sent *commit) {
	v := t.batch.verdictsOn(sent.calls)
	if v.first == nil {
		if denied := t.batch.refusedExtras(); len(denied) > 0 && (!t.watches() || !t.job.KeepsLocks) {
			if t.denied = append(t.denied, denied...); t.watches() { // which have ended
				t.group.jobs[0].denied = t.denied
				t.startOver(t.group.jobs[0], letGo)
			}
			return
		}
		v.first = t.batch.execRefusal()
		if v.full, v.plain = v.first.HasCode("OOM"), v.first; v.first.HasCode("NOPERM") {
			t.pool.ACLChanged()
		}
	}
	switch job := t.job; {
	case t.watches():
		t.refusedUnderWatch(v, sent.writes)
	case v.full && !v.grows && t.form == inMulti:
		t.form = pipelined
	case len(t.group.jobs) > 1:
		t.disband()
	case job.Multi && v.plain != nil && !job.outcome.Wrote:
		t.dropBuffer(&RefusedError{v.plain})
	case !t.buffers():
		t.form = stepwise
	case job.vetted && wire.IsRedirect(v.first): // a slot on the move takes the calls only one by one
		job.unbuffered = true
		t.startOver(job, letGo)
	case !job.vetted || !v.full && job.takesChances():
		job.vetted = true
		t.startOver(job, letGo)
	default:
		t.dropBuffer(&RefusedError{v.first})
	}
}

// dropBuffer ends the only job, and empties the buffer.
func (t *Txn) dropBuffer(err error) {
	t.abandon(err)
	t.truncate(0)
}

// execRefusal returns why the upstream refused EXEC itself.
func (b *batch) execRefusal() resp.Value {
	reply := b.raw[b.exec]
	if _, cause, ok := strings.Cut(reply.Text(), "because of: "); ok {
		return resp.NewError(cause)
	}
	return reply
}

// unsent returns the mark that a refused commit may take back, if no earlier one has been applied.
func (j *Job) unsent() *error {
	if j.outcome.Wrote {
		return nil
	}
	return sending
}

// disband has each job of a group run again by itself.
func (t *Txn) disband() {
	for _, each := range t.group.jobs {
		each.solitary = true
	}
	t.undoFrom(t.group.jobs[0], letGo)
}

// lose deals with a trip that has failed. If its connection broke, jobs that have sent no write start over on another, once.
func (t *Txn) lose(cause error) {
	jobs := t.group.jobs
	if errors.Is(cause, errScattered) && !t.job.fixed {
		t.job.Profile.shunConvoys()
		t.disband()
		return
	}
	if errors.Is(cause, errTooLarge) {
		if len(jobs) > 1 && !slices.ContainsFunc(jobs, func(job *Job) bool { return job.fixed }) {
			t.disband()
		} else {
			t.err = cmp.Or(t.err, cause)
		}
		return
	}
	if path := t.batch.path; len(jobs) > 0 && (t.home.Lane != nil && t.home.Conn.IsClosed() || path.Lane != nil && path.GiveBack != nil) && t.pool.Context().Err() == nil &&
		!slices.ContainsFunc(jobs, func(job *Job) bool { return !job.takesChances() || job.KeepsLocks || job.cut }) {
		t.job.cut = len(jobs) == 1 // its own read may be what has the connection closed
		t.startOver(jobs[0], letGo)
	} else if t.err == nil {
		t.err = &LostError{cause}
	}
}
