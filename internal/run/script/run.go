package script

import (
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/lua/hook"
	"github.com/luagate/luagate/internal/redis/resp"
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
	request    [][]byte
	keys, args [][]byte
	readOnly   bool
	roams      bool
	state      CallerState
	seed       int32
	started    time.Time
	declared   map[string]bool // keys, if they are many
	detour     Detour          // set only in the debugger
	// rehearsal means that it holds no locks and writes nothing, so it is never busy.
	rehearsal bool

	// Other goroutines use these two.
	control luavm.Control
	fate    atomic.Int32

	progress
	wording hook.Wording // set once a call has been put off
	result  luavm.Result
	err     error
}

// progress is what the script changes, and so what starting over forgets.
type progress struct {
	calls   int
	db      int
	targets journal.Targets
	// strict means that the rules of Redis 4 still apply.
	strict    bool
	sawRandom bool
	// unrepeatable means that luagate itself has shaped a reply.
	unrepeatable bool
	// returnsLast means that the reply of the last call, which was put off, is the result.
	returnsLast bool
	anchor      []byte // a key in the one slot that the run may use
	attempt     attempt
	room        [4]int
	trace       []*tracedCall
}

type tracedCall struct {
	capture.Call
	// stops means that an error in Reply has ended the script.
	stops bool
}

func (r *run) execute() {
	s, options := r.session, &r.session.engine.options
	strict := options.Strict && r.program.function == ""
	if r.started.IsZero() {
		r.started, r.state = time.Now(), s.caller.State()
		if !strict {
			r.seed = s.caller.Seed()
		}
		s.engine.setCurrent(s, r)
	}
	r.fate.CompareAndSwap(wrote, clean) // writes that were put off are dropped on starting over
	r.progress = progress{db: r.state.DB, targets: journal.ToAll, strict: strict}
	r.attempt.keys = r.room[:0]
	if len(r.keys) > 0 {
		r.anchor = r.keys[0]
	}
	r.result, r.err = r.program.code.Run(luavm.Input{
		Keys: r.keys, Args: r.args, Protocol: int(r.state.Protocol), Seed: r.seed,
		MemoryLimit: options.MemoryLimit, Version: s.caller.Upstream().Capabilities.Version,
	}, r, &r.control)
	if r.err != nil {
		s.txn.Abandon(r.err)
	}
}

// reply returns the client's reply, once all calls have theirs.
func (r *run) reply(room []byte, outcome txn.Outcome) resp.Value {
	// A call that failed late comes before anything that the script did after it.
	if failed, ok := errors.AsType[*txn.CallError](outcome.Err); ok {
		return r.callError(failed.Reply, failed.Line)
	}
	switch {
	case outcome.Err != nil:
		return ErrorReply(outcome.Err, outcome.Wrote)
	case r.returnsLast && r.result.Reply == nil:
		return r.wording.AppendReturned(room, r.reword(outcome.Last), r.state.Protocol)
	}
	return resp.Value(r.result.Reply)
}

func (r *run) callError(reply resp.Value, line int) resp.Value {
	if reply.HasCode("MASTERDOWN") && !r.program.flags.AllowStale {
		return reply // Redis would not have started the script
	}
	return r.wording.CallError(r.reword(reply), line)
}

// conclude accounts for a run that has its reply.
func (r *run) conclude(reply resp.Value, roundTrips int) {
	if r.started.IsZero() {
		return
	}
	s := r.session
	s.engine.Stats.of(r.program).add(time.Since(r.started), r.calls, roundTrips, reply.IsError(), r.roams)
	if !r.state.Records {
		return
	}
	calls := make([]capture.Call, 0, len(r.trace))
	for _, traced := range r.trace {
		if traced.Reply == nil {
			break // it was never sent
		}
		traced.Reply = r.reword(traced.Reply)
		calls = append(calls, traced.Call)
		if traced.stops && traced.Reply.IsError() {
			break
		}
	}
	s.runs = append(s.runs, capture.Run{
		SHA: r.program.sha, Body: r.program.body, Function: r.program.function, Keys: r.keys, Args: r.args,
		Seed: r.seed, Strict: s.engine.options.Strict, Calls: calls, Reply: slices.Clone(reply),
	})
}

// journalForm returns the run as the journal can repeat it, or nil if it cannot.
func (r *run) journalForm() *journal.Script {
	// An error may be luagate's own, such as the memory limit.
	if !r.strict || r.unrepeatable || r.result.UsedRandom || r.err != nil || resp.Value(r.result.Reply).IsError() ||
		r.session.engine.txns.Journal == nil {
		return nil
	}
	return &journal.Script{DB: r.state.DB, SHA: r.program.sha, Body: r.program.body, Keys: r.keys, Args: r.args}
}
