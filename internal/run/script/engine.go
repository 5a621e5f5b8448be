// Package script runs scripts under Redis's rules: the cache, the checks before
// a run, the checks that every call passes, and the time limit. Lua itself is
// luavm's business, and isolation is txn's. It knows nothing of sockets.
package script

import (
	"context"
	"sync"
	"time"

	"github.com/luagate/luagate/internal/lua/dialect"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/access"
	"github.com/luagate/luagate/internal/run/function"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/internal/run/usage"
	"github.com/luagate/luagate/internal/store/capture"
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

// Options are fixed for the life of an Engine, but for those that SetLimits replaces.
type Options struct {
	// Strict selects the determinism rules of Redis 4.
	Strict bool
	// Dialect, unless it is nil, takes the place of the upstream's.
	Dialect     *dialect.Dialect
	KeyPolicy   KeyPolicy
	MemoryLimit int64
	// MemoryTotal bounds all runs and compiles together. Zero means no limit.
	MemoryTotal int64
	// Timeout, unless zero, ends a run that has sent no write.
	Timeout time.Duration
	// MaxRunning bounds the scripts that hold a VM at once.
	MaxRunning int
	Log        *zap.Logger
	Usage      *usage.Usage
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

// NewEngine returns an engine, and puts all later compiling under its limits.
// Its time limit works until ctx ends.
func NewEngine(ctx context.Context, txns *txn.Engine, cache *Cache, functions *function.Registry, options Options) *Engine {
	e := &Engine{Cache: cache, Functions: functions, Stats: newStats(), Monitor: newMonitor(options), options: options, txns: txns}
	cache.compiler, functions.Compile = e.compileScript, e.compileLibrary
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
	// CountAcknowledgements answers a WAIT or WAITAOF without waiting.
	CountAcknowledgements(args [][]byte) resp.Value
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
	Origin  *usage.Origin
}

// Answerer takes the reply to a request.
type Answerer interface {
	// Answer runs once, perhaps on another goroutine, and must not block. The
	// locks are still held. reply is valid until it returns.
	Answer(reply resp.Value, runs []capture.Run, burst *wire.Burst)
}

// Pipeline is scripts that a client has sent in a row, and that may share a commit.
type Pipeline struct{ jobs []*txn.Job }

// AddJob takes a plain write that needs a transaction of its own.
func (p *Pipeline) AddJob(job *txn.Job) { p.jobs = append(p.jobs, job) }

// Speaks reports whether all that wait begin in one protocol, and so on one connection.
func (p *Pipeline) Speaks(protocol resp.Protocol) bool {
	return len(p.jobs) > 0 && p.jobs[0].Protocol == protocol
}

// Len returns how many wait for Run.
func (p *Pipeline) Len() int { return len(p.jobs) }

// Add takes a request that runs one script. If it is refused, it is answered at once.
func (e *Engine) Add(p *Pipeline, caller Caller, request Request, answerer Answerer) {
	s := spareSessions.Get().(*Session)
	s.engine, s.caller, s.answerer = e, caller, answerer
	r := &s.only
	if refusal := s.admit(r, request); refusal != nil {
		e.countRefused(request.name, refusal)
		answerer.Answer(refusal, nil, nil)
		return
	}
	s.job.Work, s.job.Options = (*work)(s), txn.Options{
		DB: caller.State().DB, Protocol: resp.RESP2, Keys: r.keys, Args: r.args,
		Roams: r.roams, ReadOnly: r.readOnly, Restartable: !r.program.stateful, Profile: r.program.profile,
		Repeatable: e.options.Strict && e.txns.Journal != nil && r.program.function == "",
	}
	p.jobs = append(p.jobs, &s.job)
}

// Run runs a pipeline's scripts in their order, and empties it. It may return
// before the last Answer, once that script's last call is on its way.
func (e *Engine) Run(p *Pipeline, caller Caller) {
	e.txns.Run(caller, p.jobs...)
	clear(p.jobs)
	p.jobs = p.jobs[:0]
}

var spareSessions = sync.Pool{New: func() any { return new(Session) }}
