package rt

import (
	"fmt"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

const (
	// AllResults asks a call for as many results as the function gives.
	AllResults = lua.MultRet

	// maxNativeCalls bounds calls from Go into Lua, as Lua bounds its C stack.
	maxNativeCalls = 200
	// handlerCalls are allowed beyond that, so that an error handler can run.
	handlerCalls = 25
	// maxFrames is the depth of calls at which Lua reports a stack overflow.
	maxFrames = 16384

	// gopher-lua grows registers by a fixed step and copies them each time. The
	// step is large, and their number bounded, to keep deep recursion quick.
	initialRegisters = 256
	registerStep     = 4 << 10
	maxRegisters     = 1 << 19

	maxIdleThreads = 4
)

const (
	nativeOverflow = "C stack overflow"
	errorInHandler = lua.LString("error in error handling")
)

// callDepth counts the calls that recurse on Go's stack.
type callDepth struct {
	native   int // those that Lua would make from C
	callable int // those through __call
}

// thread is a gopher-lua stack. Each protected call gets its own, because an
// error detaches the upvalues of the whole stack on which it happens:
//
//	local n = 0 local function inc() n = n + 1 end pcall(error) inc() return n
type thread struct {
	opaque
	vm      *VM
	l       *lua.LState
	caller  *thread // the one that waits in pcall for this one
	failure *Failure
}

type threads struct {
	main, running *thread
	idle          []*thread
	coroutine     *Coroutine // the running one, or nil
	started       map[*Coroutine]struct{}
}

// takeThread charges nothing, since what is idle depends on earlier runs.
func (vm *VM) takeThread() *thread {
	if last := len(vm.threads.idle) - 1; last >= 0 {
		t := vm.threads.idle[last]
		vm.threads.idle = vm.threads.idle[:last]
		return t
	}
	l, _ := vm.threads.main.l.NewThread()
	return &thread{vm: vm, l: l}
}

func (ts *threads) trim() {
	if len(ts.idle) > maxIdleThreads {
		ts.idle = append([]*thread(nil), ts.idle[:maxIdleThreads]...)
	}
}

func (vm *VM) switchTo(t *thread) { vm.threads.running, vm.l = t, t.l }

// Call calls fn, which may be anything callable, and returns its first result or nil.
func (vm *VM) Call(fn lua.LValue, args ...lua.LValue) lua.LValue {
	vm.l.Push(fn)
	for _, arg := range args {
		vm.l.Push(arg)
	}
	vm.CallStack(len(args), 1)
	result := vm.l.Get(-1)
	vm.l.Pop(1)
	return result
}

// CallStack calls the function that lies under args values on the stack, and
// replaces them all with so many results.
func (vm *VM) CallStack(args, results int) {
	vm.Poll()
	switch vm.calls.native++; {
	case vm.calls.native == maxNativeCalls:
		vm.runtimeError(nativeOverflow)
	case vm.calls.native >= maxNativeCalls+handlerCalls:
		vm.Raise(errorInHandler)
	}
	vm.l.Call(args, results)
	vm.calls.native--
}

// Protect is CallStack for all results, but returns a Lua error instead of
// raising it. The function and its arguments are then gone from the stack.
func (vm *VM) Protect(args int) (errorValue lua.LValue, ok bool) {
	if failure := vm.protect(args); failure != nil {
		return failure.Value, false
	}
	return nil, true
}

// ProtectWith is Protect, but returns what handler makes of an error. As in
// Lua, the handler gets its own errors too, each time one call deeper.
func (vm *VM) ProtectWith(handler lua.LValue, args int) (errorValue lua.LValue, ok bool) {
	failure := vm.protect(args)
	if failure == nil {
		return nil, true
	}
	depth, base := vm.calls, vm.Top()
	defer func() { vm.calls = depth }()
	for handler.Type() == lua.LTFunction && failure.nativeCalls < maxNativeCalls+handlerCalls {
		if failure.nativeCalls == maxNativeCalls-1 { // the handler's own call is one too many
			failure = &Failure{Value: lua.LString(failure.where + nativeOverflow), nativeCalls: maxNativeCalls}
		}
		vm.calls.native = failure.nativeCalls
		vm.Return(handler, failure.Value)
		if failure = vm.protect(1); failure == nil {
			return vm.Arg(base + 1), false
		}
	}
	return errorInHandler, false
}

func (vm *VM) protect(args int) *Failure {
	caller, t := vm.threads.running, vm.takeThread()
	t.caller = caller
	t.prepare()
	caller.l.XMoveTo(t.l, args+1)
	vm.switchTo(t)
	failure := t.run(args)
	vm.switchTo(caller)
	t.l.XMoveTo(caller.l, t.l.GetTop())
	t.caller = nil
	vm.threads.idle = append(vm.threads.idle, t)
	if failure != nil && failure.Halt != nil {
		panic(failure)
	}
	return failure
}

// Main calls fn as the outermost function, which is how every use of a VM that
// may raise an error begins. It returns the first result or nil.
func (vm *VM) Main(fn lua.LValue, args ...lua.LValue) (lua.LValue, *Failure) {
	t := vm.threads.main
	t.prepare()
	t.l.Push(fn)
	for _, arg := range args {
		t.l.Push(arg)
	}
	failure := t.run(len(args))
	result := t.l.Get(1)
	t.l.SetTop(0)
	return result, failure
}

// threadEntry is the bottom frame of every thread. Its arguments are the
// thread, a function and that function's arguments.
var threadEntry = &lua.LFunction{IsG: true}

func init() { threadEntry.GFunction = enterThread }

func (t *thread) prepare() {
	t.l.Push(threadEntry)
	t.l.Push(t)
}

// run calls what was pushed since prepare, and leaves only its results.
func (t *thread) run(args int) *Failure {
	depth := t.vm.calls
	err := t.l.PCall(args+2, AllResults, nil)
	t.vm.calls = depth
	failure := t.failure
	t.failure = nil
	if err != nil && failure == nil {
		failure = &Failure{Halt: fmt.Errorf("%w: %w", ErrInternal, err)}
	}
	return failure
}

func enterThread(l *lua.LState) int {
	t := l.Get(1).(*thread)
	l.Panic = throwEngineError
	defer t.catch()
	if t.caller != nil {
		t.vm.CallStack(l.GetTop()-2, AllResults)
	} else { // the start of a script or a coroutine, which Lua counts but does not check
		t.vm.Poll()
		t.vm.calls.native++
		l.Call(l.GetTop()-2, AllResults)
	}
	return l.GetTop() - 1
}

// engineError is the text of an error that gopher-lua raised itself.
type engineError string

func throwEngineError(l *lua.LState) { panic(engineError(l.Get(-1).String())) }

// unwind has a trace already, so that PCall does not spend time on building one.
var unwind = &lua.ApiError{Object: lua.LNil, StackTrace: "none"}

// catch records a failure while the frames that explain it are still there,
// and then has gopher-lua close the thread's upvalues and drop its frames.
func (t *thread) catch() {
	thrown := recover()
	if thrown == nil {
		return
	}
	t.failure = t.vm.explain(thrown)
	if t.failure.nativeCalls = t.vm.calls.native; t.failure.nativeCalls == maxNativeCalls-1 {
		t.failure.where = t.vm.Where(0)
	}
	if t == t.vm.threads.main {
		t.failure.At = t.vm.Blame(0)
	}
	t.l.Panic = func(*lua.LState) { panic(unwind) }
	t.l.Error(lua.LString(""), 0)
}

// explain turns what was thrown into a Failure in Lua's words.
func (vm *VM) explain(thrown any) *Failure {
	var text string
	switch thrown := thrown.(type) {
	case *Failure:
		return thrown
	case engineError:
		text = string(thrown)
	case string:
		text = thrown
	}
	if strings.HasSuffix(text, "registry overflow") || text == "lua callstack overflow" {
		return &Failure{Value: lua.LString(vm.Where(0) + "stack overflow")}
	}
	if _, types, ok := strings.Cut(text, "attempt to compare "); ok {
		left, right, _ := strings.Cut(types, " with ")
		return &Failure{Value: lua.LString(vm.Where(0) + compareError(left, right))}
	}
	return &Failure{Halt: fmt.Errorf("%w: %v", ErrInternal, thrown)}
}
