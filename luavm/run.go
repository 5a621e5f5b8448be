package luavm

import (
	"cmp"
	"errors"
	"fmt"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/internal/lua/hook"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// Input is what one run is given. Run keeps none of its slices.
type Input struct {
	// Keys and Args are KEYS and ARGV, or a function's two parameters.
	Keys, Args [][]byte
	// Protocol is the client's RESP version, 2 or 3. Zero means 2.
	Protocol int
	// Seed is where math.random starts, as an argument of math.randomseed.
	Seed int32
	// MemoryLimit bounds the bytes that the script keeps alive. Zero means no limit.
	MemoryLimit int64
	// Dialect is the server whose Lua the run follows.
	Dialect Dialect
	// Version is that server's: redis.REDIS_VERSION, or server.VALKEY_VERSION.
	// Empty means one that suits the Dialect.
	Version string
}

func (in *Input) check() (server, error) {
	if p := resp.Protocol(in.Protocol); p != 0 && p != resp.RESP2 && p != resp.RESP3 {
		return server{}, fmt.Errorf("luavm: Input.Protocol is %d, but must be 2 or 3", p)
	}
	return in.Dialect.server(in.Version)
}

// Result is the outcome of a run.
type Result struct {
	// Reply is the client's reply, which is an error if the script failed.
	Reply Reply
	// Halt says what cut the run short, if anything did. Reply is then an error.
	Halt Halt
	// UsedRandom means that the script called math.random or os.clock.
	UsedRandom bool
}

// Halt is a way for a run to end that the script can neither catch nor forge.
type Halt uint8

const (
	// NotHalted means that the script returned, or raised an error.
	NotHalted Halt = iota
	// HaltKilled means that [Control.Kill] ended the run.
	HaltKilled
	// HaltMemory means that the run needed more memory than it may have.
	HaltMemory
	// HaltPanic means that Go code panicked, in the Host or in this package.
	HaltPanic
)

func haltOf(failure *rt.Failure) Halt {
	switch {
	case errors.Is(failure.Halt, rt.ErrStopped):
		return HaltKilled
	case errors.Is(failure.Halt, rt.ErrMemory):
		return HaltMemory
	}
	return HaltPanic
}

// maxPooledUse is how much a run may allocate before its VM is dropped: stacks
// never shrink, and can hold on to the run's garbage.
const maxPooledUse = 8 << 20

// machines serve all scripts.
var machines pool

// machine is a VM with Redis's globals.
type machine struct {
	vm *rt.VM
	server
	// A machine for scripts has KEYS and ARGV, and one for a library its callbacks.
	keys, args, callbacks *rt.Table
	// buildReply and wordError are the steps after the script that run Lua's way.
	buildReply, wordError *lua.LFunction
	run
}

// run is the part of a machine that lasts for one Run.
type run struct {
	origin   *origin
	host     Host
	deferrer hook.Deferrer // host, if it is one
	client   resp.Protocol
	// protocol is the one that redis.setresp chose.
	protocol resp.Protocol
	// awaitsAll keeps the run from going on past a call that may yet fail.
	awaitsAll bool
	debugging *debugging // nil in an ordinary run
	deferred  bool
	usedClock bool
	reply     []byte
}

// Run runs the script. Any number of runs may go on at once, and none leaves a
// trace for the next. An error comes from the Host, control.Abort or an invalid
// Input: all that can go wrong with the script itself is an error reply.
// control may be nil, and so may host if the script calls no command.
func (s *Script) Run(in Input, host Host, control *Control) (Result, error) {
	server, err := in.check()
	if err != nil {
		return Result{}, err
	}
	if control == nil {
		control = new(Control)
	}
	if debugger, ok := host.(hook.Debugger); ok {
		return s.debug(server, in, host, debugger, control)
	}
	m := machines.take(server)
	if m == nil {
		m = newMachine(server)
	}
	m.begin(&s.origin, in, host, control)
	m.vm.SetInput(m.keys, in.Keys)
	m.vm.SetInput(m.args, in.Args)
	halt := m.execute(m.vm.Instantiate(s.code.Main))
	result := m.end()
	machines.release(m, halt)
	return s.outcome(result, halt, in, control)
}

func (m *machine) begin(o *origin, in Input, host Host, control *Control) {
	m.run = run{origin: o, host: host, client: cmp.Or(resp.Protocol(in.Protocol), resp.RESP2), protocol: resp.RESP2}
	m.deferrer, _ = host.(hook.Deferrer)
	m.vm.Begin(control.govern(in.Seed, in.MemoryLimit))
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
	if m.vm.Unrepeatable() {
		if repeater, ok := m.host.(hook.Repeater); ok {
			repeater.NoteUnrepeatable()
		}
	}
	result := Result{Reply: m.reply, UsedRandom: m.vm.UsedRandom() || m.usedClock}
	m.run = run{}
	return result
}

// outcome returns what Run does, given why the run was halted, if it was.
func (o *origin) outcome(result Result, halt *rt.Failure, in Input, control *Control) (Result, error) {
	control.account().SetAlive(0)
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
	result.Halt = haltOf(halt)
	return result, nil
}

func haltMessage(halt *rt.Failure, memoryLimit int64) string {
	switch {
	case errors.Is(halt.Halt, rt.ErrStopped):
		return refusal.Killed
	case errors.Is(halt.Halt, rt.ErrMemory) && memoryLimit > 0:
		return refusal.MemoryLimit(memoryLimit)
	case errors.Is(halt.Halt, rt.ErrMemory):
		return "ERR not enough memory"
	}
	return "ERR " + halt.Halt.Error()
}
