package rt

import lua "github.com/yuin/gopher-lua"

// Opaque is embedded in a Go value that compiled code keeps in a constant or a register.
type Opaque = opaque

// Level is a running Lua function, as a debugger sees it.
type Level struct {
	Chunk *Chunk
	// Name is the one by which a Lua function has called it, or "".
	Name string

	thread *thread
	depth  int
}

// Levels yields the Lua functions of the running coroutine, the innermost first.
func (vm *VM) Levels(yield func(Level) bool) {
	for t := vm.threads.running; t != nil; t = t.caller {
		var callee *Level // it waits for its name, which is at its caller's site
		for depth := 0; t.hasLevel(depth); depth++ {
			vm.pollEvery(depth)
			fn, site := t.functionAt(depth)
			if fn.IsG && fn.Env == nil && fn != threadEntry {
				continue // an operator
			}
			var f frame
			if !fn.IsG {
				f = luaFrameAt(fn, site)
			}
			if callee != nil {
				if f.site != nil {
					callee.Name = f.site.Callee.Text
				}
				if !yield(*callee) {
					return
				}
			}
			if callee = nil; f.kind == luaFrame {
				callee = &Level{Chunk: f.chunk, thread: t, depth: depth}
			}
		}
	}
}

// Registers yields the function's registers from the first on.
func (l Level) Registers(yield func(lua.LValue) bool) {
	info, _ := l.thread.l.GetStack(l.depth) // Levels has found it there
	for position := 1; ; position++ {
		if name, value := l.thread.l.GetLocal(info, position); name == "" || !yield(value) {
			return
		}
	}
}
