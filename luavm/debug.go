package luavm

import (
	"errors"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/internal/lua/hook"
	"github.com/luagate/luagate/luavm/internal/lang/instrument"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// debugging is the part of a run that only the debugger has.
type debugging struct {
	debugger hook.Debugger
	machine  *machine
	paused   bool // code that runs meanwhile does not stop, as in a hook of Lua's
}

// debug runs an instrumented copy of the script, on a VM of its own.
func (s *Script) debug(server server, in Input, host Host, debugger hook.Debugger, control *Control) (Result, error) {
	d := &debugging{debugger: debugger}
	code, err := instrument.Compile(s.source, "@"+scriptName, d.onLine)
	if err != nil { // the copy is larger, and can pass a limit of the compiler
		return Result{Reply: ErrorReply(compileError(err).Error())}, nil
	}
	copied := &origin{s.name, code.Chunk}
	m := newMachine(server)
	defer m.vm.End()
	m.begin(copied, in, host, control)
	m.vm.SetInput(m.keys, in.Keys)
	m.vm.SetInput(m.args, in.Args)
	d.machine, m.debugging, m.awaitsAll = m, d, true
	halt := m.execute(m.vm.Instantiate(code.Main))
	return copied.outcome(m.end(), halt, in, control)
}

func (d *debugging) onLine(line int) {
	if d.paused {
		return
	}
	d.paused = true
	defer func() { d.paused = false }()
	d.debugger.Line(line, pause{d.machine})
	d.machine.vm.Poll() // a run that was ended meanwhile must not take another step
}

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
		values := make([]hook.Value, vm.Top())
		for i := range values {
			values[i] = shownValue{vm, vm.Arg(i + 1)}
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

// pause is a hook.Pause.
type pause struct{ m *machine }

func (p pause) Frames(yield func(hook.Frame) bool) {
	vm := p.m.vm
	for level := range instrument.Stack(vm, p.m.origin.chunk) {
		locals := func(yield func(string, hook.Value) bool) {
			for _, local := range level.Locals {
				if !yield(local.Name, shownValue{vm, local.Value(vm)}) {
					return
				}
			}
		}
		if !yield(hook.Frame{Name: level.Name, Line: level.Line, Locals: locals}) {
			return
		}
	}
}

func (p pause) Global(name string) hook.Value {
	return shownValue{p.m.vm, p.m.vm.Globals().Field(name)}
}

func (p pause) Eval(code string) (hook.Value, error) {
	const name = "@ldb_eval"
	// By way of loadstring, so that the memory limit covers compiling it.
	load := p.m.vm.Globals().Field("loadstring")
	chunk, _, _ := p.protect(load, lua.LString("return "+code), lua.LString(name))
	if chunk.Type() != lua.LTFunction {
		var problem lua.LValue
		if chunk, problem, _ = p.protect(load, lua.LString(code), lua.LString(name)); rt.IsNil(chunk) {
			return nil, errors.New(problem.String())
		}
	}
	result, _, ok := p.protect(chunk)
	if ok {
		return shownValue{p.m.vm, result}, nil
	}
	if t, isTable := result.(*rt.Table); isTable && t.Field("err").Type() == lua.LTString {
		result = t.Field("err")
	}
	return nil, errors.New(rt.CString(p.m.vm.Describe(result)))
}

func (p pause) Call(words []string) {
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
func (p pause) protect(fn lua.LValue, args ...lua.LValue) (first, second lua.LValue, ok bool) {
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

func (p pause) Raise(message string) { p.m.raise(message) }
