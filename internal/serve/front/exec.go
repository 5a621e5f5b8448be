package front

import (
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
)

func (tx *transaction) exec(r request) {
	t := tx.open
	if t == nil {
		tx.replies.send(r, resp.NewError("ERR EXEC without MULTI"))
		return
	}
	r.executes = t.queued
	defer tx.tap.endExec(tx.tap.beginExec())
	tx.recordLateStart()
	if t.stepwise || t.refused.Load() {
		tx.sendChecks()
	}
	if t.answered > 0 || t.stepwise {
		tx.own.drain()
	} else {
		tx.route.switchTo(tx.own.Conn())
	}
	switch {
	case tx.socket.isHungUp():
	case (t.stepwise || t.refused.Load()) && !tx.mayTransact(r):
		tx.abort(r, tx.route.denied(r))
	case t.refused.Load():
		tx.sendChecks()
		tx.drop()
		tx.replies.send(r, refusal.ExecAbort)
	case t.stepwise:
		tx.route.prepareForTxn(resp.RESP2)
		tx.execStepwise(t, tx.replies.reserve(r))
	default:
		tx.execUpstream(r, t)
	}
}

// execution is a transaction that the upstream runs, on the own connection.
type execution struct {
	replies  *replies
	locks    *locker
	commands commands
	queued   []request
	// answers has, for each reply in front of EXEC's, its slot or nil.
	answers     []*slot
	slot        *slot
	observed    bool
	grows       bool
	refusedAnew bool // a command that had no answer yet
	// late is the first refusal of a command that the client had been told was queued.
	late resp.Value
	// full, if set, hears whether EXEC was refused only for a full upstream, and has no reply yet.
	full chan bool
	claim
}

func (tx *transaction) execUpstream(r request, t *commandQueue) {
	e := &execution{replies: tx.replies, locks: tx.locks, commands: tx.commands, queued: t.queued}
	writes := false
	for _, key := range tx.watch.Keys() {
		e.hold.Slots = append(e.hold.Slots, command.Slot([]byte(key.Name)))
	}
	for _, q := range t.queued {
		if !q.isWellFormed() {
			e.hold.All, writes = e.hold.All || q.cmd == nil, writes || q.cmd == nil
			continue
		}
		keys, all := q.cmd.KeyIndexes(nil, q.args)
		for _, i := range keys {
			e.hold.Slots = append(e.hold.Slots, command.Slot(q.args[i]))
		}
		e.hold.All, writes = e.hold.All || all, writes || q.cmd.Is(command.Write)
		e.observed = e.observed || tx.commands.handlerOf(q).observe != nil
		e.grows = e.grows || q.cmd.Is(command.DenyOOM)
		if q.cmd.Is(command.Publishes) {
			tx.locks.subscribing.await()
		}
	}
	if tx.locks.lock(&e.claim, writes, func() { tx.noteWrites(&e.claim, t) }) != nil {
		tx.abort(r, tx.engine.Busy())
		return
	}

	wire := tx.session.oneShotWire()
	if wire != nil {
		e.answers = append(e.answers, nil)
	}
	wire, e.answers = append(wire, multiWire...), append(e.answers, nil)
	for i, q := range t.queued {
		var answer *slot
		if i >= t.answered {
			answer = tx.reserveQueued(q)
		}
		wire, e.answers = append(wire, q.wire...), append(e.answers, answer)
	}
	if t.answered > 0 && !e.grows {
		e.full = make(chan bool, 1)
	}
	watched := tx.watch.isOn()
	tx.forget()
	tx.route.switchedToOwn()
	e.slot = tx.replies.reserve(r)
	tx.own.countLocks(&e.claim)
	if err := tx.own.Conn().Send(append(wire, r.wire...), writes && e.locked, e); err != nil {
		e.Fail(err)
	}
	// Redis 7.0 queues nothing while it is full, but runs what it has queued before, unless that needs memory.
	if e.full != nil && <-e.full {
		if watched { // the refused EXEC has ended the WATCH without telling its state
			e.slot.Answer(tx.session.Protocol().NullArray(), nil, nil)
		} else {
			tx.execStepwise(t, e.slot)
		}
	}
	if e.observed {
		tx.own.drain()
	}
}

func (tx *transaction) noteWrites(cl *claim, t *commandQueue) {
	db := tx.session.DB()
	for _, q := range t.queued {
		switch {
		case !q.isWellFormed():
		case q.cmd.Name == "select":
			if n, ok := resp.ParseInt(q.args[1]); ok {
				db = int(n)
			}
		case q.cmd.Is(command.Write):
			keys, _ := q.cmd.KeyIndexes(nil, q.args)
			tx.locks.noteWrite(cl, db, q, keys)
		}
	}
}

func (*execution) Queued() {}

func (e *execution) Receive(reply resp.Value, burst *wire.Burst) bool {
	if len(e.answers) > 0 {
		if e.answers[0] != nil {
			e.answers[0].fill(reply, true, nil)
			e.refusedAnew = e.refusedAnew || reply.IsError()
		} else if reply.IsError() && (e.late == nil || e.late.HasCode("OOM")) {
			e.late = reply.Clone()
		}
		e.answers = e.answers[1:]
		return false
	}
	if e.observed && reply.Len() == len(e.queued) {
		reply = e.observe(reply)
	}
	stale := e.late != nil && !e.refusedAnew && reply.HasCode("EXECABORT")
	full := stale && e.full != nil && e.late.HasCode("OOM")
	if stale && !e.late.HasCode("NOPERM") { // only the server's state is named
		reply = refusal.ExecAborted(e.late)
	}
	if e.wake(e.locks); !full {
		e.slot.Answer(reply, nil, burst)
	}
	if e.release(e.locks); e.full != nil {
		e.full <- full
	}
	return true
}

func (e *execution) observe(replies resp.Value) resp.Value {
	observed := resp.AppendArray(nil, len(e.queued))
	for i, reply := range replies.All() {
		if q := e.queued[i]; q.isWellFormed() && e.commands.handlerOf(q).observe != nil {
			reply = e.commands.observe(q, reply)
		}
		observed = append(observed, reply...)
	}
	return observed
}

func (e *execution) Fail(error) {
	for _, s := range append(e.answers, e.slot) {
		if s != nil {
			e.replies.abandon(s)
		}
	}
	if e.release(e.locks); e.full != nil {
		e.full <- false
	}
}
