package luavm

import (
	"cmp"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// Function is a function that a library has registered. Goroutines may share it.
type Function struct {
	origin
	carrier
	library     *Library
	index       int
	description string
	described   bool
	flags       Flags
}

// Name returns the name as it was registered.
func (f *Function) Name() string { return f.name }

// Description returns the description, if it was given one.
func (f *Function) Description() (text string, ok bool) { return f.description, f.described }

// Flags returns the function's flags. Redis treats it as a script with a shebang.
func (f *Function) Flags() Flags { return f.flags }

// Run calls the function, as Script.Run runs a script. But a Stateful library
// serves one Run at a time, and keeps what that changes however it ends.
func (f *Function) Run(in Input, host Host, control *Control) (Result, error) {
	server, err := in.check()
	if err != nil {
		return Result{}, err
	}
	if control == nil {
		control = new(Control)
	}
	l := f.library
	m := l.instances.take(server)
	if m == nil {
		m = newSandbox(server)
		if _, failure := m.load(l.code, l.dialect, control.govern(0, in.MemoryLimit)); failure != nil {
			l.instances.release(nil, nil)
			failure.Halt = cmp.Or(failure.Halt, rt.ErrInternal) // it has loaded before
			return f.outcome(Result{}, failure, in, control)
		}
	}
	m.begin(&f.origin, in, host, control)
	m.awaitsAll = l.stateful
	halt := m.execute(m.callbacks.Item(callbackSlot(f)), m.vm.NewStrings(in.Keys), m.vm.NewStrings(in.Args))
	result := m.end()
	l.instances.release(m, halt)
	return f.outcome(result, halt, in, control)
}
