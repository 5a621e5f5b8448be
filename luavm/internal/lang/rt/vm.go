// Package rt is the run time under Lua's libraries: tables, metamethods,
// calls, errors and the limits of a run, all as in Redis's Lua 5.1. It knows
// nothing of Redis's commands or of any one library.
//
// Nil, booleans, numbers, strings and functions are gopher-lua's values. Tables
// are not: a script only ever sees a *Table, never a *lua.LTable, because the
// order of pairs and the length of a table with holes follow from its layout.
//
// A library is a package that exports
//
//	func Open(vm *rt.VM) *rt.Table
//
// Its functions are of type Func. They read arguments with the Check and Opt
// methods, push results, and raise errors with Errorf, which does not return.
package rt

import (
	"maps"
	"sync/atomic"

	lua "github.com/yuin/gopher-lua"
)

// VM is one Lua universe. It serves one run at a time, on one goroutine.
type VM struct {
	l       *lua.LState // the running thread
	threads threads
	calls   callDepth
	memory  memory
	kept    kept

	globals    *Table
	env        *lua.LTable // gopher-lua's view of globals
	stringMeta *Table
	inputs     []*Table

	spareArrays spares[lua.LValue]
	spareNodes  spares[node]
	recentKeys  recentKeys

	lastID, sealedID uint32
	functionIDs      map[*lua.LFunction]uint32

	run          Run
	usedRandom   bool
	unrepeatable bool
	resets       []func()
}

// Run holds what differs from one run to the next.
type Run struct {
	// Seed is where math.random starts.
	Seed int32
	// MemoryLimit bounds the bytes that the run keeps alive. Zero means no limit.
	MemoryLimit int64
	// Stop ends the run with ErrStopped once any goroutine sets it.
	Stop *atomic.Bool
	// Account may be nil.
	Account Account
}

var neverStop atomic.Bool

// noRun is the Run of a VM between two runs.
var noRun = Run{Stop: &neverStop, Account: noAccount{}}

// New returns a VM that has no globals yet. It can be used at once, without
// limits, as tests of a library do.
func New() *VM {
	vm := &VM{functionIDs: map[*lua.LFunction]uint32{}, kept: kept{functionIDs: map[*lua.LFunction]uint32{}}}
	vm.Begin(Run{})
	vm.globals = vm.NewTable(0, 2)
	vm.startEngine()
	return vm
}

// Begin starts a run.
func (vm *VM) Begin(run Run) {
	if run.Stop == nil {
		run.Stop = &neverStop
	}
	if run.Account == nil {
		run.Account = noAccount{}
	}
	vm.run = run
	vm.usedRandom, vm.unrepeatable = false, false
	vm.memory.begin(run.MemoryLimit, vm.kept.bytes)
	for _, reset := range vm.resets {
		reset()
	}
}

// End lets go of everything that the run made.
func (vm *VM) End() {
	vm.endCoroutines()
	vm.run = noRun
	vm.threads.trim()
	for _, t := range vm.inputs {
		t.empty()
	}
	vm.lastID = vm.sealedID
	if len(vm.functionIDs) > len(vm.kept.functionIDs) {
		vm.functionIDs = maps.Clone(vm.kept.functionIDs)
	}
}

// OnBegin registers a function that puts a library's state back to its
// defaults. It is called before every run, so it must cost next to nothing.
func (vm *VM) OnBegin(reset func()) { vm.resets = append(vm.resets, reset) }

// Seed returns the run's seed, as an argument of math.randomseed.
func (vm *VM) Seed() int32 { return vm.run.Seed }

// NoteRandom records that the run drew a random number.
func (vm *VM) NoteRandom() { vm.usedRandom = true }

// UsedRandom reports whether NoteRandom was called in this run.
func (vm *VM) UsedRandom() bool { return vm.usedRandom }

// NoteUnrepeatable records that on a real server the run could go otherwise, or change later runs.
func (vm *VM) NoteUnrepeatable() { vm.unrepeatable = true }

// Unrepeatable reports whether NoteUnrepeatable was called in this run.
func (vm *VM) Unrepeatable() bool { return vm.unrepeatable }

// Poll ends the run if it was stopped. It costs one atomic load. Every loop in
// Go whose length a script controls must call it now and then.
func (vm *VM) Poll() {
	if vm.run.Stop.Load() {
		vm.Halt(ErrStopped)
	}
}

// Func is a function that Lua can call. It returns how many values, from the
// top of its stack, are its results. The stack starts with the arguments, at
// positions 1 to Top.
type Func func(vm *VM) int

// Entry names a function of a library.
type Entry struct {
	Name string
	Func Func
}

// NewFunction returns fn as a Lua value.
func (vm *VM) NewFunction(fn Func) *lua.LFunction {
	vm.Charge(functionSize)
	return &lua.LFunction{IsG: true, Env: vm.env, GFunction: vm.adapt(fn)}
}

// adapt polls on each call, so that compiled code need not where it calls a library.
func (vm *VM) adapt(fn Func) lua.LGFunction {
	return func(*lua.LState) int {
		vm.Poll()
		return fn(vm)
	}
}

// NewLibrary returns a table sized for the entries, as luaL_register makes it.
// Their order decides the order of pairs.
func (vm *VM) NewLibrary(entries []Entry) *Table {
	library := vm.NewTable(0, len(entries))
	vm.Register(library, entries)
	return library
}

// Register adds functions to a table.
func (vm *VM) Register(t *Table, entries []Entry) {
	for _, entry := range entries {
		vm.SetField(t, entry.Name, vm.NewFunction(entry.Func))
	}
}
