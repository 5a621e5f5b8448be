package txn

import (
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

// refused deals with a commit of which nothing was applied.
func (t *Txn) refused(sent *commit) {
	var reply, plain resp.Value // the first refusal, and the first that Redis would give a client's EXEC
	full, grows := true, false
	for _, c := range sent.calls {
		verdict := t.batch.replies[c.index]
		if grows = grows || c.Command.Is(command.DenyOOM); !verdict.IsError() {
			continue
		}
		if full = full && verdict.HasCode("OOM"); reply == nil {
			reply = verdict
		}
		if plain == nil && c.script == nil && (!verdict.HasCode("OOM") || c.Command.Is(command.DenyOOM)) {
			plain = verdict
		}
	}
	if reply == nil {
		if denied := t.batch.refusedExtras(); len(denied) > 0 {
			t.denied = append(t.denied, denied...)
			return
		}
		reply = t.batch.execRefusal()
		if full, plain = reply.HasCode("OOM"), reply; reply.HasCode("NOPERM") {
			t.pool.ACLChanged()
		}
	}
	switch job := t.job; {
	case full && !grows && t.form == inMulti:
		t.form = pipelined
	case len(t.group.jobs) > 1:
		for _, each := range t.group.jobs {
			each.solitary = true
		}
		t.undoFrom(t.group.jobs[0], letGo)
	case job.Multi && plain != nil && !job.outcome.Wrote:
		t.drop(&RefusedError{plain})
	case !t.buffers():
		t.form = stepwise
	case job.vetted && wire.IsRedirect(reply): // a slot on the move takes the calls only one by one
		job.unbuffered = true
		t.startOver(job, letGo)
	case !job.vetted || !full && job.takesChances():
		job.vetted = true
		t.startOver(job, letGo)
	default:
		t.drop(&RefusedError{reply})
	}
}

// drop ends the only job, and empties the buffer.
func (t *Txn) drop(err error) {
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

// lose deals with a broken connection. Jobs that have sent no write start over on another, once.
func (t *Txn) lose(cause error) {
	jobs := t.group.jobs
	if len(jobs) > 0 && t.home.Lane != nil && t.home.Conn.IsClosed() && t.pool.Context().Err() == nil &&
		!slices.ContainsFunc(jobs, func(job *Job) bool { return !job.takesChances() || job.KeepsLocks || job.cut }) {
		t.job.cut = len(jobs) == 1 // its own read may be what has the connection closed
		t.startOver(jobs[0], letGo)
	} else if t.err == nil {
		t.err = &LostError{cause}
	}
}
