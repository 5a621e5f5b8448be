package script

import (
	"errors"
	"sync/atomic"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/slotlock"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/internal/store/journal"
)

// Plan gathers what a transaction must lock.
type Plan struct {
	keys                    [][]byte
	watched                 []txn.Key // they are the first of keys
	allSlots, roams, writes bool
}

// NewPlan begins the plan of a transaction that watches some keys.
func NewPlan(watched []txn.Key) Plan {
	p := Plan{watched: watched}
	for _, k := range watched {
		p.keys = append(p.keys, []byte(k.Name))
	}
	return p
}

// Keys returns those of the commands.
func (p *Plan) Keys() [][]byte { return p.keys[len(p.watched):] }

// AddCommand adds a queued command. cmd is nil if it is unknown.
func (e *Engine) AddCommand(p *Plan, caller Caller, cmd *command.Command, args [][]byte) {
	if cmd == nil {
		p.allSlots, p.writes = true, true
		return
	}
	indexes, all := cmd.KeyIndexes(nil, args)
	for _, i := range indexes {
		p.keys = append(p.keys, args[i])
	}
	p.allSlots, p.writes = p.allSlots || all, p.writes || cmd.Is(command.Write|command.Replicates)
	if request, ok := ParseRequest(cmd, args); ok {
		// An earlier command of the transaction may yet load the script, or replace the function.
		program := e.peek(request)
		roams := program == nil || program.function != "" || e.roams(program, caller, len(indexes))
		p.roams, p.writes = p.roams || roams, p.writes || !request.readOnly && (program == nil || !program.flags.NoWrites)
	}
}

// Steps is a client's transaction.
type Steps interface {
	// Run gives the session the commands. It is called again if that starts over.
	Run(*Session)
	// Reply returns that of EXEC, once all commands have theirs.
	Reply() resp.Value
}

// transaction is the part of a Session that only a transaction has.
type transaction struct {
	steps     Steps
	watched   []txn.Key
	scripts   []queuedScript // of the present try
	refused   []refusedScript
	seeds     []int32
	seedsUsed int
	// isVoid is set if it has failed with nothing applied. One that has written may be Finished after Transact has returned.
	isVoid atomic.Bool
}

type refusedScript struct {
	command string
	reply   resp.Value
}

type queuedScript struct {
	*run
	reply *resp.Value
}

// Transact runs a transaction. Nothing is left for it to do on the client's connection when it returns.
// It reports whether the client is told that none of it has run, though Steps may have served some commands itself.
func (e *Engine) Transact(caller Caller, plan Plan, steps Steps, answerer Answerer) (isVoid bool) {
	s := &Session{engine: e, caller: caller, answerer: answerer, transaction: transaction{steps: steps, watched: plan.watched}}
	s.job.Work, s.job.Options = (*work)(s), txn.Options{
		DB: caller.State().DB, Protocol: resp.RESP2, Keys: plan.keys, AllSlots: plan.allSlots, Roams: plan.roams,
		// Once its WATCH has been tested, nobody else may get at its keys.
		Restartable: true, KeepsLocks: len(plan.watched) > 0, Multi: true, ReadOnly: !plan.writes,
	}
	e.txns.Run(caller, &s.job)
	return s.isVoid.Load()
}

// Command queues a plain command. Its reply is in place for Steps.Reply. After
// an error from this or the next two methods, Steps.Run must return.
func (s *Session) Command(cmd *command.Command, args [][]byte, reply *resp.Value) error {
	state := s.caller.State()
	_, err := s.txn.Call(txn.Call{
		Command: cmd, Args: args, DB: state.DB, Protocol: state.Protocol, Targets: journal.ToAll, Need: txn.Later, Result: reply,
	})
	return err
}

// Script runs one of the transaction's scripts to its end. Its reply too is in place for Steps.Reply.
func (s *Session) Script(request Request, reply *resp.Value) error {
	r := new(run)
	if *reply = s.admit(r, request); *reply != nil {
		s.refused = append(s.refused, refusedScript{request.name, *reply})
		return nil
	}
	if r.program.stateful {
		if err := s.txn.Fix(string(request.args[0])); err != nil {
			return err
		}
	}
	s.scripts = append(s.scripts, queuedScript{r, reply})
	r.execute()
	return s.txn.Err()
}

// Step runs a command that the caller serves itself. lasting is its name, unless it is harmless. The
// commands so far are then committed first, and the transaction cannot start over.
func (s *Session) Step(lasting []byte, serve func() error) (err error) {
	if err = s.txn.Err(); lasting != nil {
		err = s.txn.Fix(string(lasting))
	}
	if err == nil {
		s.txn.Alone(func() { err = serve() })
		s.txn.Reroute()
	}
	if err != nil {
		s.txn.Abandon(err)
	}
	return err
}

// seed returns that of the next script, which is the same in each try.
func (s *Session) seed() int32 {
	if s.steps == nil {
		return s.caller.Seed()
	}
	if s.seedsUsed++; len(s.seeds) < s.seedsUsed {
		s.seeds = append(s.seeds, s.caller.Seed())
	}
	return s.seeds[s.seedsUsed-1]
}

func (s *Session) concludeTransaction(outcome txn.Outcome) (reply resp.Value, runs []capture.Run) {
	s.isVoid.Store(outcome.Err != nil && !outcome.Wrote)
	outcome.RoundTrips = 0 // they are no one script's
	for _, script := range s.scripts {
		*script.reply = script.run.reply(nil, outcome)
		runs = script.conclude(runs, *script.reply, outcome)
	}
	for _, script := range s.refused {
		s.engine.countRefused(script.command, script.reply)
	}
	refused, wasRefused := errors.AsType[*txn.RefusedError](outcome.Err)
	switch {
	case outcome.Err == nil:
		return s.steps.Reply(), runs
	case errors.Is(outcome.Err, txn.ErrWatchedKeyChanged):
		return s.caller.State().Protocol.NullArray(), nil
	case wasRefused && wire.IsRedirect(refused.Reply):
		return refused.Reply, runs
	case wasRefused:
		return refusal.ExecAborted(refused.Reply), runs
	case !s.entered || errors.Is(outcome.Err, slotlock.ErrBusy):
		return refusal.ExecAborted(s.engine.Refusal(outcome.Err)), runs
	}
	return ErrorReply(outcome.Err, outcome.Wrote), runs
}
