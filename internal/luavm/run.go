package luavm

import (
	"cmp"
	"errors"
	"fmt"
	"sync"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/internal/luavm/rt"
	"github.com/luagate/luagate/internal/resp"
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

var machines sync.Pool

// machine is a VM with Redis's globals.
type machine struct {
	vm         *rt.VM
	version    string
	keys, args *rt.Table
	// buildReply and wordError are the steps after the script that run Lua's way.
	buildReply, wordError *lua.LFunction
	run
}

// run is the part of a machine that lasts for one Run.
type run struct {
	script *Script
	host   Host
	client resp.Protocol
	// protocol is the one that redis.setresp chose.
	protocol resp.Protocol
	deferred bool
	reply    []byte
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
	m, _ := machines.Get().(*machine)
	if m == nil || m.version != version {
		m = newMachine(version)
	}
	m.run = run{script: s, host: host, client: cmp.Or(in.Protocol, resp.RESP2), protocol: resp.RESP2}
	m.vm.SetInput(m.keys, in.Keys)
	m.vm.SetInput(m.args, in.Args)
	m.vm.Begin(rt.Run{Seed: in.Seed, MemoryLimit: in.MemoryLimit, Stop: &control.stop})

	halt := m.execute()
	result := Result{Reply: m.reply, Deferred: m.deferred, UsedRandom: m.vm.UsedRandom()}
	m.release(halt)

	if err := control.aborted(); err != nil {
		return Result{}, err
	}
	if halt == nil {
		return result, nil
	}
	if failure, ok := errors.AsType[hostError](halt.Halt); ok {
		return Result{}, failure.error
	}
	result.Reply, result.Deferred = s.haltReply(halt, in.MemoryLimit), false
	return result, nil
}

// execute sets m.reply or m.deferred, unless it returns why the run was halted.
func (m *machine) execute() *rt.Failure {
	value, failure := m.vm.Main(m.vm.Instantiate(m.script.code.Main))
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

func (m *machine) release(halt *rt.Failure) {
	m.vm.End()
	m.run = run{}
	if m.vm.MemoryUsed() < maxPooledUse && (halt == nil || errors.Is(halt.Halt, rt.ErrStopped)) {
		machines.Put(m)
	}
}

func (s *Script) haltReply(halt *rt.Failure, memoryLimit int64) resp.Value {
	var message string
	switch {
	case errors.Is(halt.Halt, rt.ErrStopped):
		message = "ERR Script killed by user with SCRIPT KILL..."
	case errors.Is(halt.Halt, rt.ErrMemory) && memoryLimit > 0:
		message = fmt.Sprintf("ERR Script exceeded its memory limit of %d bytes", memoryLimit)
	case errors.Is(halt.Halt, rt.ErrMemory):
		message = "ERR not enough memory"
	default:
		message = "ERR " + halt.Halt.Error()
	}
	at := cmp.Or(halt.At, rt.Position{Source: s.code.Chunk.Name, Line: 1})
	return appendError(nil, message+s.errorSuffix(at.Source, fmt.Sprint(at.Line)))
}
