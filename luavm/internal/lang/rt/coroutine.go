package rt

import (
	"errors"
	"iter"

	lua "github.com/yuin/gopher-lua"
)

// Coroutine is a Lua coroutine. It runs on a Go coroutine with a thread of its
// own, since gopher-lua's neither adjust the results of yield nor notice a
// yield across a call from Go:
//
//	local a, b = coroutine.yield()
type Coroutine struct {
	id     uint32
	status Status
	body   *lua.LFunction

	// These are set from the first resume until the coroutine is dead.
	thread   *thread
	proceed  func() (struct{}, bool)
	stop     func()
	suspend  func(struct{}) bool
	failure  *Failure
	resumer  *thread
	parent   *Coroutine // the one that resumed it, or nil
	baseline int        // native calls at which a yield crosses none
}

// Status is what coroutine.status returns.
type Status string

// The states of a coroutine.
const (
	Suspended Status = "suspended"
	Running   Status = "running"
	Normal    Status = "normal"
	Dead      Status = "dead"
)

var errAbandoned = errors.New("the coroutine will not be resumed")

// Type makes a Coroutine a lua.LValue.
func (co *Coroutine) Type() lua.LValueType { return lua.LTThread }

func (co *Coroutine) String() string { return "thread" }

// Status returns the coroutine's state.
func (co *Coroutine) Status() Status { return co.status }

// NewCoroutine returns a suspended coroutine that will call body.
func (vm *VM) NewCoroutine(body *lua.LFunction) *Coroutine {
	vm.Charge(coroutineSize)
	return &Coroutine{id: vm.newID(), status: Suspended, body: body}
}

// RunningCoroutine returns nil in the main script.
func (vm *VM) RunningCoroutine() *Coroutine { return vm.threads.coroutine }

// Resume passes the top args values of the stack to co, and replaces them with
// what it yields or returns. If it fails, Resume returns the error instead.
func (vm *VM) Resume(co *Coroutine, args int) (errorValue lua.LValue, ok bool) {
	if co.status != Suspended {
		return lua.LString("cannot resume " + co.status + " coroutine"), false
	}
	if vm.calls.native >= maxNativeCalls {
		if co.thread == nil {
			co.status = Dead // Lua drops the body along with the arguments
		}
		return lua.LString(nativeOverflow), false
	}
	if co.thread == nil {
		vm.start(co, args)
	}
	vm.l.XMoveTo(co.thread.l, args)
	alive := vm.enter(co, func() bool {
		_, alive := co.proceed()
		return alive
	})
	results := co.thread.l.GetTop()
	fits := vm.HasRoom(results + 1)
	co.thread.l.XMoveTo(vm.l, results)
	if !alive {
		vm.bury(co)
	}
	switch {
	case co.failure != nil && co.failure.Halt != nil:
		panic(co.failure)
	case co.failure != nil:
		return co.failure.Value, false
	case !fits:
		vm.Errorf("too many results to resume")
	}
	return nil, true
}

func (vm *VM) start(co *Coroutine, args int) {
	vm.Charge(threadSize)
	co.thread = vm.takeThread()
	co.thread.prepare()
	co.thread.l.Push(co.body)
	co.proceed, co.stop = iter.Pull(func(suspend func(struct{}) bool) {
		co.suspend = suspend
		co.failure = co.thread.run(args)
	})
	if vm.threads.started == nil {
		vm.threads.started = map[*Coroutine]struct{}{}
	}
	vm.threads.started[co] = struct{}{}
}

// enter makes co the running coroutine for the duration of step.
func (vm *VM) enter(co *Coroutine, step func() bool) bool {
	depth := vm.calls
	co.resumer, co.parent = vm.threads.running, vm.threads.coroutine
	if co.parent != nil {
		co.parent.status = Normal
	}
	co.status, co.baseline = Running, depth.native+1
	vm.threads.coroutine = co
	vm.switchTo(co.thread)

	alive := step()

	vm.switchTo(co.resumer)
	vm.threads.coroutine = co.parent
	if co.parent != nil {
		co.parent.status = Running
	}
	co.status, co.resumer, co.parent = Suspended, nil, nil
	vm.calls = depth
	return alive
}

// Yield hands the running Func's whole stack to the resumer, and replaces it
// with the values of the next resume.
func (vm *VM) Yield() {
	co := vm.threads.coroutine
	if co == nil || vm.calls.native != co.baseline {
		vm.runtimeError("attempt to yield across metamethod/C-call boundary")
	}
	callable := vm.calls.callable
	if !co.suspend(struct{}{}) {
		vm.Halt(errAbandoned)
	}
	vm.calls = callDepth{native: co.baseline, callable: callable}
}

func (vm *VM) bury(co *Coroutine) {
	delete(vm.threads.started, co)
	vm.threads.idle = append(vm.threads.idle, co.thread)
	*co = Coroutine{id: co.id, status: Dead, failure: co.failure}
}

// abandon unwinds a suspended coroutine, so that its goroutine ends.
func (vm *VM) abandon(co *Coroutine) {
	vm.enter(co, func() bool {
		co.stop()
		return false
	})
	vm.bury(co)
}

func (vm *VM) endCoroutines() {
	if len(vm.threads.started) == 0 {
		return
	}
	for co := range vm.threads.started {
		vm.abandon(co)
	}
	vm.threads.started = nil
}
