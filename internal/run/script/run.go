package script

import (
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/lua/hook"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/budget"
	"github.com/luagate/luagate/internal/run/slotlock"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/internal/store/journal"
	"github.com/luagate/luagate/luavm"
)

// The values of run.fate.
const (
	clean int32 = iota
	wrote
	killed
)

// run is one run of a script. It is the script's luavm.Host.
type run struct {
	session    *Session
	program    *Program
	command    string
	request    [][]byte
	keys, args [][]byte
	readOnly   bool
	roams      bool
	state      CallerState
	dialect    spoken
	seed       int32
	started    time.Time
	declared   map[string]bool // keys, if they are many
	detour     Detour          // set only in the debugger
	// rehearsal means that it holds no locks and writes nothing, so it is never busy.
	rehearsal bool
	debugged  bool

	// Other goroutines use these two.
	control luavm.Control
	fate    atomic.Int32

	share budget.Share

	progress
	wording hook.Wording // set by the first call
}

// progress is what the script changes, and so what starting over forgets.
type progress struct {
	calls   int
	db      int
	targets journal.Targets
	// memoryLimit is as it was when this try began.
	memoryLimit int64
	// strict means that the rules of Redis 4 still apply.
	strict    bool
	sawRandom bool
	clock     frozenClock
	// unrepeatable means that luagate itself has shaped a reply, or something else that the script saw.
	unrepeatable bool
	// returned is where the reply of a Returned call goes, which is then the result.
	returned  *resp.Value
	lastReply resp.Value
	script    txn.Script
	result    luavm.Result
	err       error
	anchor    []byte // a key in the one slot that the run may use
	attempt   attempt
	keyRoom   [4]int
	charges   charges
	trace     []*tracedCall
	// refusals are those of luagate's rules, and lastError is the last that any call got.
	refusals  []resp.Value
	lastError resp.Value
}

type tracedCall struct {
	capture.Call
	// stops means that an error in Reply has ended the script.
	stops bool
}

// locateAndExecute asks under the locks where the keys are, so that none can move before the script ends.
func (r *run) locateAndExecute() {
	if redirect := Locate(r.session.caller, r.keys); redirect != nil {
		r.progress = progress{result: luavm.Result{Reply: luavm.Reply(redirect)}}
		return
	}
	r.execute()
}

func (r *run) execute() {
	s, options := r.session, &r.session.engine.options
	strict := options.Strict && r.program.function == ""
	if r.started.IsZero() {
		r.started, r.state = time.Now(), s.caller.State()
		if !strict {
			r.seed = s.seed()
		}
	}
	r.fate.CompareAndSwap(wrote, clean) // buffered writes are dropped on starting over
	r.progress = progress{
		db: r.state.DB, targets: journal.ToAll, strict: strict, memoryLimit: s.engine.limits.Load().memory,
		script: txn.Script{Profile: r.program.profile, Keys: r.keys, Args: r.args},
	}
	r.attempt.keys = r.keyRoom[:0]
	if len(r.keys) > 0 {
		r.anchor = r.keys[0]
	}
	s.txn.BeginScript(&r.script)
	s.engine.setCurrent(s, r)
	if err := s.txn.Err(); err != nil { // it came when there was no script to interrupt
		r.control.Abort(err)
	}
	r.openAccount()
	r.result, r.err = r.program.code.Run(luavm.Input{
		Keys: r.keys, Args: r.args, Protocol: int(r.state.Protocol), Seed: r.seed,
		MemoryLimit: r.memoryLimit, Dialect: luavm.Dialect(r.dialect.Name), Version: r.dialect.version,
	}, r, &r.control)
	if r.closeAccount(); s.steps != nil {
		s.engine.setCurrent(s, nil)
	}
	s.txn.EndScript(r.err)
}

// reply returns the client's reply, once all calls have theirs.
func (r *run) reply(room []byte, outcome txn.Outcome) resp.Value {
	switch {
	case errors.Is(outcome.Err, slotlock.ErrBusy):
		return r.session.engine.Busy()
	case outcome.Err != nil:
		return ErrorReply(outcome.Err, outcome.Wrote)
	case r.script.Failure != nil:
		return r.callError(r.script.Failure, r.script.FailedLine)
	case r.returned != nil && r.result.Reply == nil:
		return r.wording.AppendReturned(room, r.reword(*r.returned), r.state.Protocol)
	}
	return resp.Value(r.result.Reply)
}

func (r *run) callError(reply resp.Value, line int) resp.Value {
	if reply.HasCode("MASTERDOWN") && !r.program.flags.AllowStale {
		return reply // Redis would not have started the script
	}
	return r.wording.CallError(r.reword(reply), line)
}

// conclude accounts for a run that has its reply, and appends its trace if it is recorded.
func (r *run) conclude(runs []capture.Run, reply resp.Value, outcome txn.Outcome) []capture.Run {
	s := r.session
	if r.started.IsZero() {
		s.engine.countRefused(r.command, reply)
		return runs
	}
	took := time.Since(r.started)
	r.count(took, reply)
	s.engine.Stats.add(r, took, reply, outcome)
	if !r.state.Records {
		return runs
	}
	calls := make([]capture.Call, 0, len(r.trace))
	for _, traced := range r.trace {
		if traced.Reply == nil {
			break // it was never sent
		}
		traced.Reply = r.reword(traced.Reply).Clone()
		calls = append(calls, traced.Call)
		if traced.stops && traced.Reply.IsError() {
			break
		}
	}
	return append(runs, capture.Run{
		SHA: r.program.sha, Body: r.program.body, Function: r.program.function, Keys: r.keys, Args: r.args,
		Seed: r.seed, Strict: s.engine.options.Strict, Calls: calls, Reply: slices.Clone(reply),
	})
}

// NoteUnrepeatable makes a run a hook.Repeater.
func (r *run) NoteUnrepeatable() { r.unrepeatable = true }

// journalForm returns the run as the journal can repeat it, or nil if it cannot.
func (r *run) journalForm() *journal.Script {
	// An error may be luagate's own, such as the memory limit.
	if !r.strict || r.unrepeatable || r.result.UsedRandom || r.err != nil || resp.Value(r.result.Reply).IsError() ||
		!r.dialect.native || r.session.engine.txns.Journal == nil {
		return nil
	}
	return &journal.Script{
		DB: r.state.DB, SHA: r.program.sha, Body: r.program.body, Keys: r.keys, Args: r.args, Dialect: r.dialect.Name,
	}
}
