package rt

import (
	"errors"
	"fmt"
	"strconv"

	lua "github.com/yuin/gopher-lua"
)

// The causes for which the VM itself halts a run.
var (
	ErrStopped = errors.New("the script was stopped")
	ErrMemory  = errors.New("the script passed its memory limit")
	// ErrInternal wraps a Go panic, after which the VM must not be used again.
	ErrInternal = errors.New("internal error in the Lua engine")
)

// Failure is the way in which a protected call went wrong.
type Failure struct {
	// Value is the Lua error, unless Halt is set.
	Value lua.LValue
	// Halt is why the whole run must end. A script cannot catch it.
	Halt error
	// At is the place that Redis names after an uncaught error. It is only set by Main.
	At Position

	nativeCalls int    // when it was raised
	where       string // it was raised, if that left no room to call a handler
}

// Position is a line of a chunk.
type Position struct {
	// Source is the chunk's full name, "=[C]" for a Func, or "" if there is no place.
	Source string
	Line   int
}

// Raise throws a value as a Lua error.
func (vm *VM) Raise(value lua.LValue) { panic(&Failure{Value: value}) }

// Errorf raises a message with the position of the running Func's caller in
// front, as luaL_error does.
func (vm *VM) Errorf(format string, args ...any) {
	vm.Raise(vm.NewString(vm.Where(1) + fmt.Sprintf(format, args...)))
}

// Halt ends the run, whatever pcall stands in the way.
func (vm *VM) Halt(cause error) { panic(&Failure{Halt: cause}) }

// runtimeError raises an error of the language, which has a position only if a
// Lua function is running.
func (vm *VM) runtimeError(message string) { vm.Raise(lua.LString(vm.Where(0) + message)) }

// operandError raises "attempt to <verb>" for operand i of the running instruction.
func (vm *VM) operandError(verb string, value lua.LValue, i int) {
	vm.valueError(verb, value, vm.frame(0).site.operand(i))
}

func (vm *VM) valueError(verb string, value lua.LValue, name Name) {
	if name.Kind != Unnamed {
		vm.runtimeError(fmt.Sprintf("attempt to %s %s '%s' (a %s value)", verb, name.Kind, name.Text, TypeName(value)))
	}
	vm.runtimeError(fmt.Sprintf("attempt to %s a %s value", verb, TypeName(value)))
}

// Where returns "chunk:line: " for the function at a level of the call stack,
// where 0 is the running one. It returns "" unless that is a Lua function.
func (vm *VM) Where(level int) string {
	f := vm.frame(level)
	if f.site == nil {
		return ""
	}
	return f.chunk.ShortName + ":" + strconv.Itoa(f.site.Line) + ": "
}

func compareError(left, right string) string {
	// Lua tells types apart by their third letter, so a string is like a thread.
	if left[2] == right[2] {
		return "attempt to compare two " + left + " values"
	}
	return "attempt to compare " + left + " with " + right
}
