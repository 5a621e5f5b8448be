package front

import (
	"cmp"
	"errors"
	"slices"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/txn"
)

func (c *client) exec(r request) {
	t := c.multi
	if t == nil {
		c.reply(r, resp.NewError("ERR EXEC without MULTI"))
		return
	}
	c.recordLateTransaction()
	if t.stepwise || t.refused.Load() {
		c.sendChecks()
	}
	if t.answered > 0 || t.stepwise {
		c.drain()
	} else {
		c.switchTo(c.own.Load())
	}
	switch {
	case c.hungUp.Load():
	case (t.stepwise || t.refused.Load()) && !c.mayTransact(r):
		c.abortTransaction(r, deniedCommand(r))
	case t.refused.Load():
		c.sendChecks()
		c.dropTransaction()
		c.reply(r, errExecAbort)
	case t.stepwise:
		c.execStepwise(r, t)
	default:
		c.execUpstream(r, t)
	}
}

// execution is a transaction that the upstream runs, on the own connection.
type execution struct {
	client *client
	queued []request
	// answers has, for each reply in front of EXEC's, its slot or nil.
	answers  []*slot
	slot     *slot
	observed bool
	claim
}

func (c *client) execUpstream(r request, t *transaction) {
	e := &execution{client: c, queued: t.queued}
	writes := false
	for _, key := range c.watched {
		e.hold.Slots = append(e.hold.Slots, command.Slot(key))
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
		e.observed = e.observed || c.service.handlers[q.cmd.Name].observe != nil
	}
	if c.lock(&e.claim, writes, func() []txn.Key { return c.awaitedByTransaction(t) }) != nil {
		c.abortTransaction(r, c.server.scripts.Busy())
		return
	}

	wire := c.oneShotWire()
	if wire != nil {
		e.answers = append(e.answers, nil)
	}
	wire, e.answers = append(wire, multiWire...), append(e.answers, nil)
	for i, q := range t.queued {
		var answer *slot
		if i >= t.answered {
			answer = c.reserveQueued(q)
		}
		wire, e.answers = append(wire, q.wire...), append(e.answers, answer)
	}
	c.multi, c.watched, c.last = nil, nil, c.own.Load()
	e.slot = c.reserve(r)
	c.countOwn(&e.claim)
	if err := c.last.Send(append(wire, r.wire...), writes && e.locked, e); err != nil {
		e.Fail(err)
	}
	if e.observed {
		c.drain()
	}
}

func (c *client) awaitedByTransaction(t *transaction) (awaited []txn.Key) {
	db := c.db
	for _, q := range t.queued {
		switch {
		case !q.isWellFormed():
		case q.cmd.Name == "select":
			if n, ok := resp.ParseInt(q.args[1]); ok {
				db = int(n)
			}
		case q.cmd.Is(command.Write):
			keys, _ := q.cmd.KeyIndexes(nil, q.args)
			awaited = c.awaited(awaited, db, q.args, keys)
		}
	}
	return awaited
}

func (*execution) Queued() {}

func (e *execution) Receive(reply resp.Value, burst *wire.Burst) bool {
	if len(e.answers) > 0 {
		if e.answers[0] != nil {
			e.answers[0].fill(reply, true, nil)
		}
		e.answers = e.answers[1:]
		return false
	}
	if e.observed && reply.Len() == len(e.queued) {
		reply = e.observe(reply)
	}
	e.wake(e.client.server)
	e.slot.Answer(reply, nil, burst)
	e.release(e.client.server)
	return true
}

func (e *execution) observe(replies resp.Value) resp.Value {
	c, observed := e.client, resp.AppendArray(nil, len(e.queued))
	for i, reply := range replies.All() {
		if q := e.queued[i]; q.isWellFormed() && c.service.handlers[q.cmd.Name].observe != nil {
			reply = c.service.handlers[q.cmd.Name].observe(c, q, reply)
		}
		observed = append(observed, reply...)
	}
	return observed
}

func (e *execution) Fail(error) {
	for _, s := range append(e.answers, e.slot) {
		if s != nil {
			e.client.abandon(s)
		}
	}
	e.release(e.client.server)
}

// execStepwise runs a transaction as one script would run.
func (c *client) execStepwise(r request, t *transaction) {
	var plan script.Plan
	plan.AddKeys(c.watched...)
	for _, q := range t.queued {
		c.server.scripts.AddCommand(&plan, c, q.cmd, q.args)
	}
	c.prepareForTxn(resp.RESP2, plan.Keys())
	session, err := c.server.scripts.Begin(c, plan)
	if err != nil {
		c.abortTransaction(r, c.server.scripts.Refusal(err))
		return
	}
	if refusal := c.checkTransaction(plan); refusal != nil {
		session.Finish(func() resp.Value { return refusal }, c.reserve(r))
		return
	}
	answer, replies := c.reserve(r), make([]resp.Value, len(t.queued))
	for i, q := range t.queued {
		if err := c.step(session, q, &replies[i]); err != nil {
			session.Abandon(err)
			break
		}
	}
	c.last = nil
	session.Finish(func() resp.Value {
		return slices.Concat(append([]resp.Value{resp.AppendArray(nil, len(replies))}, replies...)...)
	}, answer)
}

// checkTransaction makes the checks of EXEC once the locks are held, and leaves MULTI.
func (c *client) checkTransaction(plan script.Plan) resp.Value {
	defer func() { c.multi, c.watched = nil, nil }()
	if redirect := script.Locate(c, plan.Keys()[len(c.watched):]); redirect != nil {
		c.dropTransaction()
		return redirect
	}
	if len(c.watched) == 0 {
		return nil
	}
	replies, err := c.own.Load().Pipeline([]string{"MULTI"}, []string{"EXEC"})
	switch {
	case err != nil:
		return errOwnLost
	case replies[1].IsNull() || replies[1].IsError():
		return replies[1]
	}
	return nil
}

// step runs one queued command. Its reply is in place when the session ends.
func (c *client) step(session *script.Session, q request, reply *resp.Value) (err error) {
	var h handler
	if q.cmd != nil {
		h = c.service.handlers[q.cmd.Name]
		if request, ok := script.ParseRequest(q.cmd, q.args); ok {
			if *reply = c.screenScripting(q); *reply == nil { // the user may have changed since it was queued
				*reply, err = session.Script(request)
			}
			return err
		}
		if h.local == nil && h.frames == nil && !q.cmd.Is(command.Stateful|command.NoScript) &&
			(len(q.cmd.Keys) > 0 || q.cmd.Is(command.Write|command.ReadOnly|command.Replicates)) || q.cmd.HasBlockForm() {
			return session.Command(q.cmd, q.args, reply)
		}
	}
	flushErr := session.Step(func() {
		switch {
		case h.local != nil:
			*reply = h.local(c, q)
		case q.cmd != nil && notInTransaction[q.cmd.Name] != nil:
			*reply = notInTransaction[q.cmd.Name]
		case q.cmd != nil && q.cmd.Name == "select" && c.pushes.isConfined():
			err = errSelectWhileSubscribed // the later commands must not run in the wrong database
		default:
			*reply, err = c.stepOwn(q, h)
		}
	})
	return cmp.Or(flushErr, err)
}

var errSelectWhileSubscribed = errors.New("a transaction with scripts cannot run SELECT after SUBSCRIBE in RESP2")

// notInTransaction has the replies of commands that would wait, or take the connection over.
var notInTransaction = map[string]resp.Value{
	"monitor":    resp.NewError("ERR MONITOR isn't allowed for DENY BLOCKING client"),
	"ssubscribe": resp.NewError("ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client"),
	"replconf":   errNotInMulti,
	"waitaof":    errNotInMulti,
}

func (c *client) stepOwn(q request, h handler) (resp.Value, error) {
	if q.cmd != nil && q.cmd.Name == "wait" {
		if _, valid := resp.ParseInt(q.args[1]); valid {
			q.wire = resp.AppendCommand(nil, q.args[0], []byte("0"), q.args[2]) // inside EXEC it only counts
		}
	}
	s := &ownStep{client: c, request: q, observe: h.observe, frames: 1, done: make(chan error, 1)}
	if h.frames != nil {
		s.frames = h.frames(c, q)
	}
	err := c.own.Load().Send(q.wire, false, s)
	if err == nil {
		err = <-s.done
	}
	if err != nil {
		return nil, &txn.LostError{Cause: err}
	}
	return s.reply, nil
}

// ownStep is a command of a stepwise transaction that belongs on the own connection.
type ownStep struct {
	client  *client
	request request
	observe func(*client, request, resp.Value) resp.Value
	frames  int
	reply   resp.Value
	done    chan error
}

func (*ownStep) Queued()          {}
func (s *ownStep) Fail(err error) { s.done <- err }

func (s *ownStep) Receive(frame resp.Value, _ *wire.Burst) bool {
	if s.observe != nil {
		frame = s.observe(s.client, s.request, frame)
	}
	s.reply = append(s.reply, frame...)
	if s.frames--; s.frames > 0 && !frame.IsError() {
		return false
	}
	s.done <- nil
	return true
}
