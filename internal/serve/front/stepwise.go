package front

import (
	"errors"
	"slices"
	"strconv"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/upstream"
)

// execStepwise runs a transaction as one script would run.
func (tx *transaction) execStepwise(t *commandQueue, answer *slot) {
	plan := script.NewPlan(tx.watch.Keys())
	for _, q := range t.queued {
		tx.engine.AddCommand(&plan, tx.route, q.cmd, q.args)
	}
	steps := &steps{tx: tx, queued: t.queued, keys: plan.Keys(), replies: make([]resp.Value, len(t.queued))}
	if slices.ContainsFunc(t.queued, func(q request) bool { return q.cmd != nil && tx.commands.handlerOf(q).confirmed }) {
		tx.route.pushes.holdAll()
		defer tx.route.pushes.release()
		defer tx.own.drain()
	}
	db := tx.session.DB()
	tx.route.inOrder(func() {
		if tx.engine.Transact(tx.route, plan, steps, answer) && tx.session.DB() != db {
			tx.selectAgain(db)
		}
	})
	tx.drop() // if it never got its locks
	tx.route.fence()
}

// selectAgain undoes the SELECT of a transaction that has failed whole, or the client's later commands would go astray.
func (tx *transaction) selectAgain(db int) {
	args := command.Args("SELECT", strconv.Itoa(db))
	q := request{args: args, wire: resp.AppendCommand(nil, args...), cmd: tx.route.Upstream().Commands.Lookup(args)}
	_, _ = tx.stepper.stepOwn(q, tx.commands.handlerOf(q)) // if the connection is lost, so is the client
}

// steps is a transaction that luagate runs itself.
type steps struct {
	tx        *transaction
	queued    []request
	keys      [][]byte
	replies   []resp.Value
	rejection resp.Value
	// settled is how many commands at its head changed only the connection, and so stay done if it starts over.
	settled int
}

func (s *steps) Run(session *script.Session) {
	if s.rejection != nil {
		return
	}
	err := session.Step(nil, func() error {
		s.rejection = s.tx.check(s.keys)
		return nil
	})
	for i := s.settled; i < len(s.queued) && err == nil && s.rejection == nil; i++ {
		var settled bool
		if settled, err = s.tx.stepper.step(session, s.queued[i], &s.replies[i], i == s.settled); settled {
			s.settled++
		}
	}
}

func (s *steps) Reply() resp.Value {
	if s.rejection != nil {
		return s.rejection
	}
	return slices.Concat(append([]resp.Value{resp.AppendArray(nil, len(s.replies))}, s.replies...)...)
}

// check makes the checks of EXEC once the locks are held, and leaves MULTI.
func (tx *transaction) check(keys [][]byte) resp.Value {
	defer tx.forget()
	if redirect := script.Locate(tx.route, keys); redirect != nil {
		tx.drop()
		return redirect
	}
	if !tx.watch.isOn() {
		return nil
	}
	filler := tx.filler()
	replies, err := tx.own.Conn().Pipeline(slices.Concat([][]string{{"MULTI"}}, filler, [][]string{{"EXEC"}})...)
	if err != nil {
		return refusal.OwnLost
	}
	switch exec := replies[len(replies)-1]; {
	case exec.IsError():
		return exec
	case exec.IsNull(), exec.Len() < len(filler): // some servers say it with an empty array
		return tx.session.Protocol().NullArray()
	}
	return nil
}

// filler returns what to queue in the transaction that checks a WATCH, as some servers check
// nothing for an empty one. Redis does, and gets that if its ACL or its memory would refuse a command.
func (tx *transaction) filler() [][]string {
	if !tx.route.Upstream().Capabilities.Has(upstream.Transactions) { // it would not queue a PING
		return [][]string{{"EXISTS", tx.watch.Keys()[0].Name}}
	}
	ping := request{args: command.Args("PING")}
	if verdict := tx.route.Verdict(ping.args); verdict.IsError() || verdict == nil && !tx.route.mayRun(ping) {
		return nil
	}
	return [][]string{{"PING"}}
}

// stepper runs the commands of a stepwise transaction.
type stepper struct {
	own      *ownConn
	pushes   *pushes
	scripts  *scriptRunner
	commands commands
}

// step runs one queued command. Its reply is in place when the session ends.
// settled says that it came at the head, and must not be run again.
func (st *stepper) step(session *script.Session, q request, reply *resp.Value, atHead bool) (settled bool, err error) {
	var h handler
	if q.cmd != nil {
		h = st.commands.handlerOf(q)
		if request, ok := script.ParseRequest(q.cmd, q.args); ok {
			if *reply = st.scripts.screen(q); *reply == nil { // the user may have changed since it was queued
				err = session.Script(request, reply)
			}
			return false, err
		}
		if st.fitsCommit(q.cmd, h) {
			return false, session.Command(q.cmd, q.args, reply)
		}
	}
	settled = atHead && q.cmd != nil && !q.cmd.Is(command.AllSlots|command.Module|command.Write)
	var lasting []byte
	if !settled {
		lasting = q.args[0]
	}
	return settled, session.Step(lasting, func() (err error) {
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
		return err
	})
}

// fitsCommit reports whether a command gives the same result on any connection of the user.
func (st *stepper) fitsCommit(cmd *command.Command, h handler) bool {
	switch {
	case cmd.HasBlockForm():
		return true
	case h.local != nil || h.confirmed || cmd.Is(command.Stateful|command.NoScript):
		return false
	case cmd.Name == "ping" || cmd.Name == "echo" || cmd.Name == "time":
		return !st.pushes.isConfined()
	}
	return len(cmd.Keys) > 0 || cmd.Is(command.Write|command.ReadOnly|command.Replicates)
}

var errSelectWhileSubscribed = errors.New("a transaction with scripts cannot run SELECT after SUBSCRIBE in RESP2")

// notInTransaction has the replies of commands that would wait, or take the connection over.
var notInTransaction = map[string]resp.Value{
	"monitor":    resp.NewError("ERR MONITOR isn't allowed for DENY BLOCKING client"),
	"ssubscribe": resp.NewError("ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client"),
	"replconf":   errNotInMulti,
}

func (st *stepper) stepOwn(q request, h handler) (resp.Value, error) {
	if q.cmd != nil && script.IsWait(q.cmd) {
		q.wire = resp.AppendCommand(nil, withoutWaiting(q.args)...) // inside EXEC it only counts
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
