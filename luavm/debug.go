package luavm

import (
	"cmp"
	"errors"
	"iter"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/instrument"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// Debugger follows one run. Only the goroutine that called Run calls it.
type Debugger interface {
	// Line runs before each line. The Pause is valid until it returns.
	Line(line int, pause Pause)
	// Breakpoint serves redis.breakpoint.
	Breakpoint()
	// Debug serves redis.debug.
	Debug(values []Value)
	// Error hears of each error that the redis library makes by itself.
	Error(message string)
}

// Instrumented is a copy of a script that reports to a Debugger. It serves one
// Run, in which every call is Awaited.
type Instrumented struct {
	origin
	main *lua.FunctionProto
	debugging
}

// debugging is the part of a run that only the debugger has.
type debugging struct {
	debugger Debugger
	machine  *machine
	paused   bool // code that runs meanwhile does not stop, as in a hook of Lua's
}

// Instrument is Compile for a debugger.
func Instrument(body string, debugger Debugger) (*Instrumented, error) {
	_, source, err := parseShebang(body)
	if err != nil {
		return nil, err
	}
	s := &Instrumented{debugging: debugging{debugger: debugger}}
	code, err := instrument.Compile(source, "@"+scriptName, s.onLine)
	if err != nil {
		return nil, compileError(err)
	}
	s.origin, s.main = origin{SHA([]byte(body)), code.Chunk}, code.Main
	return s, nil
}

// Run is Script.Run, on a VM of its own. control must not be nil.
func (s *Instrumented) Run(in Input, host Host, control *Control) (Result, error) {
	m := newMachine(cmp.Or(in.Version, referenceVersion))
	defer m.vm.End()
	m.vm.SetInput(m.keys, in.Keys)
	m.vm.SetInput(m.args, in.Args)
	m.begin(&s.origin, in, host, control)
	s.machine, m.debugging, m.awaitsAll = m, &s.debugging, true
	halt := m.execute(m.vm.Instantiate(s.main))
	return s.outcome(m.end(), halt, in, control)
}

func (d *debugging) onLine(line int) {
	if d.paused {
		return
	}
	d.paused = true
	defer func() { d.paused = false }()
	d.debugger.Line(line, Pause{d.machine})
	d.machine.vm.Poll() // a run that was ended meanwhile must not take another step
}

// IsStopped reports whether Kill or Abort has been called.
func (c *Control) IsStopped() bool { return c.stop.Load() }

// breakpoint is redis.breakpoint, which outside the debugger only returns false.
func (m *machine) breakpoint(vm *rt.VM) int {
	if m.debugging != nil {
		m.debugging.debugger.Breakpoint()
	}
	return vm.Return(lua.LBool(m.debugging != nil))
}

// debug is redis.debug, which outside the debugger does nothing.
func (m *machine) debug(vm *rt.VM) int {
	if m.debugging != nil {
		values := make([]Value, vm.Top())
		for i := range values {
			values[i] = Value{vm, vm.Arg(i + 1)}
		}
		m.debugging.debugger.Debug(values)
	}
	return 0
}

func (m *machine) noteError(message string) {
	if m.debugging != nil {
		m.debugging.debugger.Error(message)
	}
}

// Pause is a run that stands before a line. Any of its methods unwinds the
// caller's stack if the run is ended while it works.
type Pause struct{ m *machine }

// Frame is a running function of the script.
type Frame struct {
	// Name is the one by which it was called, or "" if that is not known.
	Name string
	Line int
	// Locals yields the variables in scope, in the order of their declarations.
	Locals iter.Seq2[string, Value]
}

// Frames yields the running functions, the innermost first.
func (p Pause) Frames(yield func(Frame) bool) {
	vm := p.m.vm
	for level := range instrument.Stack(vm, p.m.origin.chunk) {
		locals := func(yield func(string, Value) bool) {
			for _, local := range level.Locals {
				if !yield(local.Name, Value{vm, local.Value(vm)}) {
					return
				}
			}
		}
		if !yield(Frame{Name: level.Name, Line: level.Line, Locals: locals}) {
			return
		}
	}
}

// Global returns the value of a global, such as KEYS.
func (p Pause) Global(name string) Value { return Value{p.m.vm, p.m.vm.Globals().Field(name)} }

// Eval runs an expression or some statements, which see the globals only.
func (p Pause) Eval(code string) (Value, error) {
	const name = "@ldb_eval"
	// By way of loadstring, so that the memory limit covers compiling it.
	load := p.m.vm.Globals().Field("loadstring")
	chunk, _, _ := p.protect(load, lua.LString("return "+code), lua.LString(name))
	if chunk.Type() != lua.LTFunction {
		var problem lua.LValue
		if chunk, problem, _ = p.protect(load, lua.LString(code), lua.LString(name)); rt.IsNil(chunk) {
			return Value{}, errors.New(problem.String())
		}
	}
	result, _, ok := p.protect(chunk)
	if ok {
		return Value{p.m.vm, result}, nil
	}
	if t, isTable := result.(*rt.Table); isTable && t.Field("err").Type() == lua.LTString {
		result = t.Field("err")
	}
	return Value{}, errors.New(rt.CString(p.m.vm.Describe(result)))
}

// Call makes a redis.call whose result and errors the script does not see.
func (p Pause) Call(words []string) {
	args := make([]lua.LValue, len(words))
	for i, word := range words {
		args[i] = lua.LString(word)
	}
	if !p.m.vm.HasRoom(len(args) + 1) {
		p.m.noteError("too many arguments")
		return
	}
	p.protect(p.m.vm.Globals().Field("redis").(*rt.Table).Field("call"), args...)
}

// protect calls fn, and returns two of its results, or else its error.
func (p Pause) protect(fn lua.LValue, args ...lua.LValue) (first, second lua.LValue, ok bool) {
	vm := p.m.vm
	base := vm.Top()
	defer vm.SetTop(base)
	vm.Push(fn)
	vm.Return(args...)
	if thrown, ok := vm.Protect(len(args)); !ok {
		return thrown, lua.LNil, false
	}
	return vm.Arg(base + 1), vm.Arg(base + 2), true
}

// Raise throws an error in the script, where pcall can catch it. It does not return.
func (p Pause) Raise(message string) { p.m.raise(message) }
