package front

import (
	"cmp"
	"errors"
	"slices"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/txn"
)

// execStepwise runs a transaction as one script would run.
func (tx *transaction) execStepwise(r request, t *commandQueue) {
	var plan script.Plan
	plan.AddKeys(tx.watch.Keys()...)
	for _, q := range t.queued {
		tx.engine.AddCommand(&plan, tx.route, q.cmd, q.args)
	}
	tx.route.prepareForTxn(resp.RESP2, plan.Keys())
	session, err := tx.engine.Begin(tx.route, plan)
	if err != nil {
		tx.abort(r, tx.engine.Refusal(err))
		return
	}
	if rejection := tx.check(plan); rejection != nil {
		session.Finish(func() resp.Value { return rejection }, tx.replies.reserve(r))
		return
	}
	answer, replies := tx.replies.reserve(r), make([]resp.Value, len(t.queued))
	for i, q := range t.queued {
		if err := tx.stepper.step(session, q, &replies[i]); err != nil {
			session.Abandon(err)
			break
		}
	}
	tx.route.fence()
	session.Finish(func() resp.Value {
		return slices.Concat(append([]resp.Value{resp.AppendArray(nil, len(replies))}, replies...)...)
	}, answer)
}

// check makes the checks of EXEC once the locks are held, and leaves MULTI.
func (tx *transaction) check(plan script.Plan) resp.Value {
	defer tx.forget()
	if redirect := script.Locate(tx.route, plan.Keys()[len(tx.watch.Keys()):]); redirect != nil {
		tx.drop()
		return redirect
	}
	if !tx.watch.isOn() {
		return nil
	}
	replies, err := tx.own.Conn().Pipeline([]string{"MULTI"}, []string{"EXEC"})
	switch {
	case err != nil:
		return refusal.OwnLost
	case replies[1].IsNull() || replies[1].IsError():
		return replies[1]
	}
	return nil
}

// stepper runs the commands of a stepwise transaction.
type stepper struct {
	own      *ownConn
	pushes   *pushes
	scripts  *scriptRunner
	commands commands
}

// step runs one queued command. Its reply is in place when the session ends.
func (st *stepper) step(session *script.Session, q request, reply *resp.Value) (err error) {
	var h handler
	if q.cmd != nil {
		h = st.commands.handlerOf(q)
		if request, ok := script.ParseRequest(q.cmd, q.args); ok {
			if *reply = st.scripts.screen(q); *reply == nil { // the user may have changed since it was queued
				*reply, err = session.Script(request)
			}
			return err
		}
		if h.local == nil && !h.confirmed && !q.cmd.Is(command.Stateful|command.NoScript) &&
			(len(q.cmd.Keys) > 0 || q.cmd.Is(command.Write|command.ReadOnly|command.Replicates)) || q.cmd.HasBlockForm() {
			return session.Command(q.cmd, q.args, reply)
		}
	}
	flushErr := session.Step(func() {
		switch {
		case h.local != nil:
			*reply = st.commands.answerLocally(q)
		case q.cmd != nil && notInTransaction[q.cmd.Name] != nil:
			*reply = notInTransaction[q.cmd.Name]
		case q.cmd != nil && q.cmd.Name == "select" && st.pushes.isConfined():
			err = errSelectWhileSubscribed // the later commands must not run in the wrong database
		default:
			*reply, err = st.stepOwn(q, h)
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

func (st *stepper) stepOwn(q request, h handler) (resp.Value, error) {
	if q.cmd != nil && q.cmd.Name == "wait" {
		if _, valid := resp.ParseInt(q.args[1]); valid {
			q.wire = resp.AppendCommand(nil, q.args[0], []byte("0"), q.args[2]) // inside EXEC it only counts
		}
	}
	s := &ownStep{request: q, frames: 1, done: make(chan error, 1)}
	if h.observe != nil {
		s.observer = st.commands
	}
	if h.confirmed {
		s.frames = st.pushes.expectConfirmations(q)
	}
	err := st.own.Conn().Send(q.wire, false, s)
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
	request  request
	observer observer
	frames   int
	reply    resp.Value
	done     chan error
}

func (*ownStep) Queued()          {}
func (s *ownStep) Fail(err error) { s.done <- err }

func (s *ownStep) Receive(frame resp.Value, _ *wire.Burst) bool {
	if s.observer != nil {
		frame = s.observer.observe(s.request, frame)
	}
	s.reply = append(s.reply, frame...)
	if s.frames--; s.frames > 0 && !frame.IsError() {
		return false
	}
	s.done <- nil
	return true
}
