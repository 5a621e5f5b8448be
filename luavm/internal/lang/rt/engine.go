package rt

import (
	"slices"
	"strings"

	lua "github.com/yuin/gopher-lua"
)

// startEngine creates the main thread. gopher-lua knows nothing of a script's
// metatables: it sees one hidden metatable on every type, which hands whatever
// it cannot do with plain numbers and functions over to this package.
func (vm *VM) startEngine() {
	l := lua.NewState(lua.Options{
		SkipOpenLibs:        true,
		CallStackSize:       maxFrames,
		MinimizeStackMemory: true,
		RegistrySize:        initialRegisters,
		RegistryGrowStep:    registerStep,
		RegistryMaxSize:     maxRegisters,
	})
	vm.threads.main = &thread{vm: vm, l: l}
	vm.switchTo(vm.threads.main)

	// Operators are shared by all VMs, and find theirs through the thread. A
	// thread's Env serves nothing else here, and new threads inherit it.
	l.Env = &lua.LTable{Metatable: vm.threads.main}

	hidden := l.CreateTable(0, len(fallbacks))
	for event, fn := range fallbacks {
		hidden.RawSetString(event, fn)
	}
	samples := []lua.LValue{lua.LNil, lua.LTrue, lua.LNumber(0), lua.LString(""), threadEntry, Null, vm.globals, &Coroutine{}}
	for _, sample := range samples {
		l.SetMetatable(sample, hidden)
	}

	missing := l.CreateTable(0, 1)
	missing.RawSetString("__index", missingGlobal)
	vm.env = l.CreateTable(0, 0)
	vm.env.Metatable = missing
}

func vmOf(l *lua.LState) *VM { return l.Env.Metatable.(*thread).vm }

// NewOperator returns fn as a function that all VMs can share. Having no Env marks
// it as a part of the language, which takes no level of the call stack. Compiled
// code relies on every operator to poll.
func NewOperator(fn Func) *lua.LFunction {
	return &lua.LFunction{IsG: true, GFunction: func(l *lua.LState) int {
		vm := vmOf(l)
		vm.Poll()
		return fn(vm)
	}}
}

var fallbacks = map[string]*lua.LFunction{
	"__add":   ArithmeticOperator(Add).Plain,
	"__sub":   ArithmeticOperator(Subtract).Plain,
	"__mul":   ArithmeticOperator(Multiply).Plain,
	"__div":   ArithmeticOperator(Divide).Plain,
	"__unm":   NewOperator(func(vm *VM) int { return vm.Return(vm.arithmetic(Negate, vm.Arg(1), vm.Arg(1))) }),
	"__index": IndexOperator.Plain,
	"__lt":    NewOperator(func(vm *VM) int { return vm.Return(lua.LBool(vm.Less(vm.Arg(1), vm.Arg(2)))) }),
	"__le":    NewOperator(func(vm *VM) int { return vm.Return(lua.LBool(vm.lessOrEqual(vm.Arg(1), vm.Arg(2)))) }),
	"__eq": NewOperator(func(vm *VM) int {
		equal, _ := vm.compare("__eq", vm.Arg(1), vm.Arg(2))
		return vm.Return(lua.LBool(equal))
	}),
	"__call": NewOperator(callObject),
}

// callObject calls something other than a function. Lua does not count that as
// a call from C, so it may recurse deeply and yield.
func callObject(vm *VM) int {
	handler, ok := vm.Metafield(vm.Arg(1), "__call").(*lua.LFunction)
	if !ok {
		var name Name // a metamethod or an iterator has none
		if site := vm.callerSite().site; site != nil {
			name = site.Callee
		}
		vm.valueError("call", vm.Arg(1), name)
	}
	if vm.calls.callable++; vm.calls.callable > maxFrames {
		vm.runtimeError("stack overflow")
	}
	vm.Insert(handler, 1)
	vm.l.Call(vm.Top()-1, AllResults)
	vm.calls.callable--
	return vm.Top()
}

var missingGlobal = NewOperator(func(vm *VM) int {
	if IsQualifiedName(vm.Arg(2).String()) {
		return vm.Return(lua.LNil)
	}
	return vm.Return(vm.Index(vm.globals, vm.Arg(2)))
})

// Globals returns _G.
func (vm *VM) Globals() *Table { return vm.globals }

// Seal makes the globals, and every table that they lead to but the inputs,
// read-only. Nothing that a run does can then reach the next one.
func (vm *VM) Seal() {
	vm.globals.freeze()
	vm.stringMeta.freeze()
	for _, t := range vm.inputs {
		t.empty()
	}
	for name, value := range vm.globals.All {
		vm.env.RawSet(name, value)
		if library, ok := value.(*Table); ok && library != vm.globals {
			for field, member := range library.All {
				vm.env.RawSetString(QualifiedName(name.String(), field.String()), member)
			}
		}
	}
	vm.sealedID = vm.lastID
}

// QualifiedName is the global under which compiled code finds a member of a
// sealed library in one step.
func QualifiedName(library, member string) string { return library + "." + member }

// IsQualifiedName reports whether the name of a global came from QualifiedName.
func IsQualifiedName(name string) bool { return strings.Contains(name, ".") }

func (t *Table) freeze() {
	if t == nil || t.readOnly {
		return
	}
	t.readOnly = true
	t.meta.freeze()
	for _, value := range t.All {
		if inner, ok := value.(*Table); ok {
			inner.freeze()
		}
	}
}

// NewInput adds a global table that Seal leaves writable, and that End empties.
func (vm *VM) NewInput(name string) *Table {
	t := vm.NewTable(0, 0)
	vm.SetField(vm.globals, name, t)
	vm.inputs = append(vm.inputs, t)
	return t
}

// SetInput gives strings to an empty table of NewInput, after Begin.
func (vm *VM) SetInput(t *Table, items [][]byte) {
	vm.memory.correction += t.fill(items)
	vm.run.Account.SetAlive(vm.memory.used + vm.memory.correction)
}

// fill returns the bytes that it took.
func (t *Table) fill(items [][]byte) int64 {
	size := 0
	for _, item := range items {
		size += len(item)
	}
	var text strings.Builder
	text.Grow(size)
	t.array = slices.Grow(t.array, powerOfTwo(len(items)))[:powerOfTwo(len(items))]
	for i, item := range items {
		start := text.Len()
		text.Write(item)
		t.array[i] = lua.LString(text.String()[start:])
	}
	return int64(size + len(items)*(slotSize+stringSize))
}

// NewStrings returns a list of strings that a run is given. Like SetInput it
// raises no error, so it can be called outside Main.
func (vm *VM) NewStrings(items [][]byte) *Table {
	t := &Table{id: vm.newID()}
	vm.memory.used += tableSize + t.fill(items)
	vm.run.Account.SetAlive(vm.memory.used + vm.memory.correction)
	return t
}

func (t *Table) empty() {
	const maxKept = 64
	kept := t.array[:0]
	if cap(kept) > maxKept {
		kept = nil
	}
	clear(kept[:cap(kept)])
	*t = Table{array: kept, id: t.id}
}

// Instantiate returns the main function of compiled code.
func (vm *VM) Instantiate(proto *lua.FunctionProto) *lua.LFunction {
	return &lua.LFunction{Env: vm.env, Proto: proto}
}
