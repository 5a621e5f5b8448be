package luavm

import (
	"cmp"
	"errors"
	"fmt"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// Input is what one run is given. Run keeps none of its slices.
type Input struct {
	Keys, Args [][]byte
	// Protocol is the client's.
	Protocol resp.Protocol
	// Seed is where math.random starts, as an argument of math.randomseed.
	Seed int32
	// MemoryLimit bounds the bytes that the script keeps alive. Zero means no limit.
	MemoryLimit int64
	// Version is redis.REDIS_VERSION. Empty means 7.0.15.
	Version string
}

// Result is the outcome of a run.
type Result struct {
	// Reply is the client's reply, which is an error if the script failed.
	Reply resp.Value
	// Deferred means that the Host put off a Returned call, and Reply is nil.
	Deferred bool
	// UsedRandom means that the script called math.random.
	UsedRandom bool
}

// maxPooledUse is how much a run may allocate before its VM is dropped: stacks
// never shrink, and can hold on to the run's garbage.
const maxPooledUse = 8 << 20

// machines serve all scripts.
var machines pool

// machine is a VM with Redis's globals.
type machine struct {
	vm      *rt.VM
	version string
	// A machine for scripts has KEYS and ARGV, and one for a library its callbacks.
	keys, args, callbacks *rt.Table
	// buildReply and wordError are the steps after the script that run Lua's way.
	buildReply, wordError *lua.LFunction
	run
}

// run is the part of a machine that lasts for one Run.
type run struct {
	origin *origin
	host   Host
	client resp.Protocol
	// protocol is the one that redis.setresp chose.
	protocol resp.Protocol
	// awaitsAll keeps the run from going on past a call that may yet fail.
	awaitsAll bool
	debugging *debugging // nil in an ordinary run
	deferred  bool
	reply     []byte
}

// hostError ends a run on behalf of its Host.
type hostError struct{ error }

// Run runs the script. Any number of runs may go on at once, and none leaves a
// trace for the next. The error is the Host's or that of control.Abort: all
// that can go wrong with the script itself is an error reply. control may be nil.
func (s *Script) Run(in Input, host Host, control *Control) (Result, error) {
	if control == nil {
		control = new(Control)
	}
	version := cmp.Or(in.Version, referenceVersion)
	m := machines.take(version)
	if m == nil {
		m = newMachine(version)
	}
	m.vm.SetInput(m.keys, in.Keys)
	m.vm.SetInput(m.args, in.Args)
	m.begin(&s.origin, in, host, control)
	halt := m.execute(m.vm.Instantiate(s.code.Main))
	result := m.end()
	machines.release(m, halt)
	return s.outcome(result, halt, in, control)
}

func (m *machine) begin(o *origin, in Input, host Host, control *Control) {
	m.run = run{origin: o, host: host, client: cmp.Or(in.Protocol, resp.RESP2), protocol: resp.RESP2}
	m.vm.Begin(rt.Run{Seed: in.Seed, MemoryLimit: in.MemoryLimit, Stop: &control.stop})
}

// execute sets m.reply or m.deferred, unless it returns why the run was halted.
func (m *machine) execute(main lua.LValue, args ...lua.LValue) *rt.Failure {
	value, failure := m.vm.Main(main, args...)
	switch _, isTable := value.(*rt.Table); {
	case failure != nil:
		return m.fail(failure)
	case isTable:
		_, failure = m.vm.Main(m.buildReply, value)
	case !m.deferred:
		m.appendScalar(value)
	}
	return failure
}

func (m *machine) end() Result {
	result := Result{Reply: m.reply, Deferred: m.deferred, UsedRandom: m.vm.UsedRandom()}
	m.run = run{}
	return result
}

// outcome returns what Run does, given why the run was halted, if it was.
func (o *origin) outcome(result Result, halt *rt.Failure, in Input, control *Control) (Result, error) {
	if err := control.aborted(); err != nil {
		return Result{}, err
	}
	if halt == nil {
		return result, nil
	}
	if failure, ok := errors.AsType[hostError](halt.Halt); ok {
		return Result{}, failure.error
	}
	at := cmp.Or(halt.At, rt.Position{Source: o.chunk.Name, Line: 1})
	result.Reply = appendError(nil, haltMessage(halt, in.MemoryLimit)+o.errorSuffix(at.Source, fmt.Sprint(at.Line)))
	result.Deferred = false
	return result, nil
}

func haltMessage(halt *rt.Failure, memoryLimit int64) string {
	switch {
	case errors.Is(halt.Halt, rt.ErrStopped):
		return "ERR Script killed by user with SCRIPT KILL..."
	case errors.Is(halt.Halt, rt.ErrMemory) && memoryLimit > 0:
		return fmt.Sprintf("ERR Script exceeded its memory limit of %d bytes", memoryLimit)
	case errors.Is(halt.Halt, rt.ErrMemory):
		return "ERR not enough memory"
	}
	return "ERR " + halt.Halt.Error()
}
