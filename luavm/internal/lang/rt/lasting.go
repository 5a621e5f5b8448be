package rt

import (
	"maps"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// kept is what End leaves in place for the next run.
type kept struct {
	root        *Table
	bytes       int64
	functionIDs map[*lua.LFunction]uint32
}

// Keep makes root, and all that it leads to, outlast the run. From here on it
// counts against the memory limit of every run. It must be called under Main.
func (vm *VM) Keep(root *Table) {
	vm.kept.root = root
	vm.Collect()
	vm.kept.bytes, vm.kept.functionIDs, vm.sealedID = vm.memory.used, maps.Clone(vm.functionIDs), vm.lastID
}

// Pause takes the place of End after a run that may have changed what is kept.
// Suspended coroutines live on, until a census misses them or End is called.
func (vm *VM) Pause() {
	vm.run = noRun
	vm.threads.trim()
	vm.kept.bytes = vm.memory.used
}

// InstantiateWith is Instantiate for code that reads other globals at first,
// which it makes read-only. After finish, all its functions read the VM's.
func (vm *VM) InstantiateWith(proto *lua.FunctionProto, globals *Table) (main *lua.LFunction, finish func()) {
	globals.freeze()
	lookUp := vm.l.CreateTable(0, 1)
	lookUp.RawSetString("__index", NewOperator(func(vm *VM) int {
		var value lua.LValue = globals
		for _, name := range strings.SplitN(vm.Arg(2).String(), ".", 2) { // see QualifiedName
			value = vm.Index(value, lua.LString(name))
		}
		return vm.Return(value)
	}))
	env := &lua.LTable{Metatable: lookUp}
	return &lua.LFunction{Env: env, Proto: proto}, func() { *env = *vm.env }
}

// CallerIsOutermost reports whether the function that called the running Func
// returns straight to Main. It looks past a few tail calls only.
func (vm *VM) CallerIsOutermost() bool {
	const maxTailCalls = 8
	for depth := 2; depth <= 3+maxTailCalls; depth++ {
		if fn, _ := vm.threads.running.functionAt(depth); fn != threadEntry {
			return fn == nil && vm.threads.running == vm.threads.main
		}
	}
	return false
}

// DefinedAt returns the line on which a function begins, or 0 if it is not written in Lua.
func DefinedAt(fn *lua.LFunction) int {
	if !fn.IsG {
		if site := luaFrameAt(fn, fn.Proto.LineDefined).site; site != nil {
			return site.Line
		}
	}
	return 0
}
