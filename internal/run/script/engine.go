// Package script runs scripts under Redis's rules: the cache, the checks before
// a run, the checks that every call passes, and the time limit. Lua itself is
// luavm's business, and isolation is txn's. It knows nothing of sockets.
package script

import (
	"context"
	"errors"
	"sync"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/access"
	"github.com/luagate/luagate/internal/run/function"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/luavm"
	"github.com/luagate/luagate/upstream"
)

// KeyPolicy limits the keys that a script may use.
type KeyPolicy string

// The values of --key-policy.
const (
	AnyKey       KeyPolicy = "any"
	SameSlot     KeyPolicy = "same-slot"
	DeclaredKeys KeyPolicy = "declared"
)

// Options are fixed for the life of an Engine.
type Options struct {
	// Strict selects the determinism rules of Redis 4.
	Strict      bool
	KeyPolicy   KeyPolicy
	MemoryLimit int64
	// MaxRunning bounds the scripts that hold a VM at once.
	MaxRunning int
	Log        *zap.Logger
}

// Engine runs the scripts of one proxy.
type Engine struct {
	Cache     *Cache
	Functions *function.Registry
	Stats     *Stats
	*Monitor

	options   Options
	txns      *txn.Engine
	functions functionPrograms
}

// NewEngine returns an engine. Its time limit works until ctx ends.
func NewEngine(ctx context.Context, txns *txn.Engine, cache *Cache, functions *function.Registry, options Options) *Engine {
	e := &Engine{Cache: cache, Functions: functions, Stats: newStats(), Monitor: newMonitor(options), options: options, txns: txns}
	go e.watch(ctx)
	return e
}

// Caller is the client that a script runs for.
type Caller interface {
	txn.Client
	State() CallerState
	Rights() *access.Rights
	// Seed returns where math.random starts in the next run, unless rules are strict.
	Seed() int32
}

// CallerState is what a script inherits from its client's connection.
type CallerState struct {
	User     upstream.Credentials
	DB       int
	Protocol resp.Protocol
	// ReadOnly is set by READONLY in a cluster.
	ReadOnly bool
	// Records asks for a trace of each run.
	Records bool
}

// Answerer takes the reply to a request.
type Answerer interface {
	// Answer runs once, perhaps on another goroutine, and must not block. The
	// locks are still held. reply is valid until it returns.
	Answer(reply resp.Value, runs []capture.Run, burst *wire.Burst)
}

// Run serves a request that runs one script. It may return before the Answer,
// once the script's last calls are on their way.
func (e *Engine) Run(caller Caller, request Request, answerer Answerer) {
	s := spareSessions.Get().(*Session)
	s.engine, s.caller, s.answerer = e, caller, answerer
	r := &s.only
	if refusal := s.admit(r, request); refusal != nil {
		answerer.Answer(refusal, nil, nil)
		return
	}
	state := caller.State()
	err := s.begin(txn.Options{
		DB: state.DB, Protocol: resp.RESP2, Keys: r.keys,
		Roams: r.roams, Batches: r.program.batches, MayStartOver: !r.program.stateful,
		Repeatable: e.options.Strict && e.txns.Journal != nil && r.program.function == "",
	})
	if err != nil {
		answerer.Answer(e.Refusal(err), nil, nil)
		return
	}
	// Asked under the locks, so that no key can move before the script ends.
	if refusal := Locate(caller, r.keys); refusal != nil {
		r.result.Reply = luavm.Reply(refusal)
	} else {
		r.execute()
		for errors.Is(r.err, txn.ErrStartOver) {
			s.txn.StartOver()
			r.execute()
		}
	}
	s.leave()
	s.txn.Finish(r.journalForm(), (*soleRun)(s))
}

// soleRun is a Session of one script.
type soleRun Session

func (s *soleRun) Finished(outcome txn.Outcome, burst *wire.Burst) {
	r := &s.only
	reply := r.reply(s.room[:0], outcome)
	r.conclude(reply, outcome.RoundTrips)
	s.answerer.Answer(reply, s.runs, burst)
	s.engine.done()
	if !s.overdue { // or flushOverdue may still look at it
		*s = soleRun{}
		spareSessions.Put((*Session)(s))
	}
}

var spareSessions = sync.Pool{New: func() any { return new(Session) }}
