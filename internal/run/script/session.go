package script

import (
	"container/list"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/internal/store/journal"
)

// Session is what runs under one set of locks and one time limit: a script, or
// a transaction with all its commands and scripts.
type Session struct {
	engine   *Engine
	caller   Caller
	txn      *txn.Txn
	answerer Answerer
	runs     []capture.Run
	only     run      // for a Session of one script
	room     [64]byte // for its reply, if that is short

	// The Monitor's mutex guards the rest.
	entry   *list.Element
	started time.Time
	current *run
	overdue bool
	aborted error
}

func (s *Session) begin(options txn.Options) error {
	t, err := s.engine.txns.Begin(s.caller, options)
	if err != nil {
		return err
	}
	s.txn = t
	if err := s.engine.enter(s); err != nil {
		t.Finish(nil, discardOutcome{})
		return err
	}
	// Checked after enter, so that either this or AbortAll sees it.
	if s.caller.Upstream().Context().Err() != nil {
		s.engine.abort(s, ErrUpstreamGone)
		t.Abandon(ErrUpstreamGone)
	}
	return nil
}

type discardOutcome struct{}

func (discardOutcome) Finished(txn.Outcome, *wire.Burst) {}

func (s *Session) leave() { s.engine.leave(s) }

// Plan gathers what a transaction must lock.
type Plan struct {
	keys            [][]byte
	allSlots, roams bool
}

// AddKeys adds keys that the transaction watches.
func (p *Plan) AddKeys(keys ...[]byte) { p.keys = append(p.keys, keys...) }

// Keys returns the keys so far, in the order of their adding.
func (p *Plan) Keys() [][]byte { return p.keys }

// AddCommand adds a queued command. cmd is nil if it is unknown.
func (e *Engine) AddCommand(p *Plan, caller Caller, cmd *command.Command, args [][]byte) {
	if cmd == nil {
		p.allSlots = true
		return
	}
	indexes, all := cmd.KeyIndexes(nil, args)
	for _, i := range indexes {
		p.keys = append(p.keys, args[i])
	}
	p.allSlots = p.allSlots || all
	if request, ok := ParseRequest(cmd, args); ok {
		// An earlier command of the transaction may yet load the script, or replace the function.
		program := e.peek(request)
		roams := program == nil || program.function != "" || e.roams(program, caller, len(indexes))
		p.roams = p.roams || roams
	}
}

// Begin starts a transaction. If it succeeds, the caller must call Finish.
func (e *Engine) Begin(caller Caller, plan Plan) (*Session, error) {
	s, state := &Session{engine: e, caller: caller}, caller.State()
	return s, s.begin(txn.Options{
		DB: state.DB, Protocol: resp.RESP2, Keys: plan.keys, AllSlots: plan.allSlots,
		Roams: plan.roams, Batches: true, Multi: true,
	})
}

// Command queues a plain command. Its reply is in place after Flush.
func (s *Session) Command(cmd *command.Command, args [][]byte, reply *resp.Value) error {
	if cmd.Is(command.Publishes) && s.txn.Roams() { // as in takeLocks
		if err := s.txn.ReachAll(); err != nil {
			return err
		}
	}
	state := s.caller.State()
	return s.txn.Defer(txn.Call{
		Command: cmd, Args: args, DB: state.DB, Protocol: state.Protocol, Targets: journal.ToAll, Result: reply,
	})
}

// Flush completes the commands so far.
func (s *Session) Flush() error {
	_, err := s.txn.Flush()
	return err
}

// Script runs one of the transaction's scripts to its end. An error ends the transaction.
func (s *Session) Script(request Request) (resp.Value, error) {
	r := new(run)
	if refusal := s.admit(r, request); refusal != nil {
		return refusal, nil
	}
	r.execute()
	last, err := s.txn.Flush()
	reply := r.reply(nil, txn.Outcome{Last: last, Err: err, Wrote: s.txn.Wrote()}).Clone()
	r.conclude(reply, 0)
	s.engine.setCurrent(s, nil)
	s.txn.Resume()
	return reply, s.Flush()
}

// Step runs a command that the caller serves itself, behind those so far.
func (s *Session) Step(serve func()) error {
	err := s.Flush()
	if err == nil {
		s.txn.Alone(serve)
	}
	return err
}

// Abandon makes the transaction end with an error.
func (s *Session) Abandon(err error) { s.txn.Abandon(err) }

// Finish ends a transaction. It answers with what reply returns, which runs
// when all commands have their replies, or with the error that cut it short.
func (s *Session) Finish(reply func() resp.Value, answerer Answerer) {
	s.answerer = answerer
	s.leave()
	s.txn.Finish(nil, transactionEnd{s, reply})
}

type transactionEnd struct {
	*Session
	reply func() resp.Value
}

func (t transactionEnd) Finished(outcome txn.Outcome, burst *wire.Burst) {
	if outcome.Err != nil {
		t.answerer.Answer(ErrorReply(outcome.Err, outcome.Wrote), t.runs, burst)
	} else {
		t.answerer.Answer(t.reply(), t.runs, burst)
	}
	t.engine.done()
}
