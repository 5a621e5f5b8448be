package front

import (
	"sync/atomic"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/script"
)

// commandQueue is an open MULTI. luagate keeps the commands until EXEC: only
// then is it known whether the upstream can run them, and a DISCARD there
// would end the client's WATCH.
type commandQueue struct {
	queued []request
	size   int
	// answered is how many of them have a slot for their QUEUED. If EXEC comes
	// in the same read, the upstream's real answers serve for the rest.
	answered int
	// stepwise means that luagate must run the commands itself, one by one.
	stepwise bool
	refused  atomic.Bool
	recorder *Recorder // the one that has seen MULTI
}

// queue takes a command inside MULTI.
func (tx *transaction) queue(r request, rejection resp.Value) {
	t := tx.open
	if t.size += len(r.wire); rejection == nil && t.size > resp.MaxUnread {
		rejection = refusal.HugeMulti
	}
	if rejection == nil && r.isWellFormed() {
		rejection = tx.screenQueued(r)
	}
	if rejection != nil {
		tx.sendChecks()
		t.refused.Store(true)
		tx.replies.count(r, rejection)
		tx.reserveQueued(r).fill(rejection, true, nil)
		return
	}
	if tx.locks.pause.IsOn() && r.isWellFormed() && r.cmd.Is(command.Write|command.Replicates) {
		// The upstream would hold it on the checking lane, and other clients' reads behind it.
		tx.sendChecks()
		_ = tx.locks.awaitUnpaused() // no EXEC follows an error
	}
	r.queued = true
	t.queued = append(t.queued, r)
	const mostUnanswered = 1024
	if len(t.queued)-t.answered >= mostUnanswered {
		tx.sendChecks()
		tx.own.drain()
	}
}

// screenQueued is screen for a command that is being queued.
func (tx *transaction) screenQueued(r request) resp.Value {
	j, h := tx.journal, tx.commands.handlerOf(r)
	journaled := j != nil && r.cmd.Is(command.Write|command.Replicates)
	tx.open.stepwise = tx.open.stepwise || journaled || h.local != nil || h.confirmed || r.cmd.Is(command.Scripting)
	// Since 7.2 a login that fails inside EXEC gets no reply, which would shift all later ones.
	tx.open.stepwise = tx.open.stepwise || tx.route.manners.OmitsLoginError && (r.cmd.Name == "auth" || r.cmd.Name == "hello" && r.has("auth"))
	switch {
	case r.cmd.Is(command.NoMulti):
		if verdict := tx.route.Verdict(r.args); verdict.IsError() { // the wording differs between versions
			return verdict
		}
		return errNotInMulti
	case journaled && r.cmd.Is(command.Write) && j.Refusal() != nil:
		return j.Refusal()
	case r.cmd.Is(command.Scripting):
		if rejection := tx.scripts.screen(r); rejection != nil {
			return rejection
		}
		if request, ok := script.ParseRequest(r.cmd, r.args); ok {
			return tx.engine.Screen(tx.route, request)
		}
	}
	return nil
}

// sendChecks gets the queued commands their answers, from a connection of the
// same user that stays inside MULTI.
func (tx *transaction) sendChecks() {
	t := tx.open
	if t == nil {
		return
	}
	key := tx.session.laneKey()
	for _, r := range t.queued[t.answered:] {
		check := &queueCheck{t, tx.reserveQueued(r), guessVerdict(r), tx.session.isAsking()}
		ours := r.cmd != nil && (r.cmd.Is(command.Scripting|command.Immediate) || tx.commands.handlerOf(r).local != nil)
		if ours || tx.session.isLaneless() || tx.route.Upstream().Check(key, r.wire, check) != nil {
			check.Fail(nil)
		}
	}
	t.answered = len(t.queued)
}

// guessVerdict is the answer to a queued command if the upstream cannot be asked.
func guessVerdict(r request) resp.Value {
	switch {
	case r.cmd == nil:
		return unknownCommand(r)
	case r.hasUnknownSubcommand():
		return r.cmd.UnknownSubcommand(r.args[1])
	case !r.isWellFormed():
		return r.cmd.ArityError()
	}
	return resp.Queued
}

type queueCheck struct {
	queue  *commandQueue
	slot   *slot
	guess  resp.Value
	asking bool // which the checking connection is not
}

func (*queueCheck) Queued() {}

func (q *queueCheck) Receive(verdict resp.Value, burst *wire.Burst) bool {
	if q.asking && verdict.HasCode("MOVED") {
		verdict = q.guess
	}
	if verdict.IsError() {
		q.queue.refused.Store(true)
	}
	outbox := q.slot.outbox
	q.slot.fill(verdict, true, nil)
	if burst != nil {
		burst.FlushLater(outbox)
	}
	return true
}

func (q *queueCheck) Fail(err error) {
	outbox := q.slot.outbox
	if q.Receive(q.guess, nil); err != nil {
		outbox.Flush()
	}
}

// reserveQueued is reserve for a command inside MULTI, which is recorded only with its MULTI.
func (tx *transaction) reserveQueued(r request) *slot {
	r.queued = true
	return tx.replies.reserveIn(tx.open.recorder, r)
}

// recordLateStart records the start of a transaction that began before the recording did.
func (tx *transaction) recordLateStart() {
	t, recorder := tx.open, tx.tap.current()
	if recorder == nil || recorder == t.recorder {
		return
	}
	tx.own.drain()
	t.recorder = recorder
	tx.tap.recordAnswered(recorder, request{args: command.Args("MULTI")}, resp.OK)
	for _, q := range t.queued[:t.answered] {
		tx.tap.recordAnswered(recorder, q, resp.Queued)
	}
}
