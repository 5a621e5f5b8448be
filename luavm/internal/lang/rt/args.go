package rt

import (
	"fmt"
	"slices"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/number"
)

// MaxStack is the most values that a Func may hold, arguments included.
const MaxStack = 8000

// Top returns the number of values on the running Func's stack: at first, the
// number of its arguments.
func (vm *VM) Top() int { return vm.l.GetTop() }

// SetTop cuts the stack to n values, or pads it with nils.
func (vm *VM) SetTop(n int) { vm.l.SetTop(n) }

// Arg returns the value at position n, from 1, or nil past the top. A negative
// position counts from the top.
func (vm *VM) Arg(n int) lua.LValue { return vm.l.Get(n) }

// Push puts a value on the stack. Whatever is on a stack counts as alive.
func (vm *VM) Push(v lua.LValue) { vm.l.Push(v) }

// Insert puts a value at position n and shifts the rest up.
func (vm *VM) Insert(v lua.LValue, n int) { vm.l.Insert(v, n) }

// Return pushes values and returns their count, for `return vm.Return(a, b)`.
func (vm *VM) Return(values ...lua.LValue) int {
	for _, v := range values {
		vm.l.Push(v)
	}
	return len(values)
}

// HasRoom reports whether n more values fit on the stack, as lua_checkstack does.
func (vm *VM) HasRoom(n int) bool { return n <= MaxStack && vm.Top()+n <= MaxStack }

// CheckRoom raises "stack overflow (what)" unless n more values fit on the stack.
func (vm *VM) CheckRoom(n int, what string) {
	if !vm.HasRoom(n) {
		vm.Errorf("stack overflow (%s)", what)
	}
}

// ArgError raises "bad argument #n to 'name' (problem)", where the name is the
// one by which the script called the function.
func (vm *VM) ArgError(n int, problem string) {
	callee := vm.calleeName()
	if callee.Kind == Method {
		n--
		if n == 0 {
			vm.Errorf("calling '%s' on bad self (%s)", callee.Text, problem)
		}
	}
	vm.Errorf("bad argument #%d to '%s' (%s)", n, callee.Text, problem)
}

// ArgCheck calls ArgError unless ok.
func (vm *VM) ArgCheck(ok bool, n int, problem string) {
	if !ok {
		vm.ArgError(n, problem)
	}
}

// TypeError raises the ArgError "want expected, got type".
func (vm *VM) TypeError(n int, want string) {
	got := "no value"
	if n <= vm.Top() {
		got = TypeName(vm.Arg(n))
	}
	vm.ArgError(n, want+" expected, got "+got)
}

// CheckAny returns argument n, which may be nil but not missing.
func (vm *VM) CheckAny(n int) lua.LValue {
	vm.ArgCheck(n <= vm.Top(), n, "value expected")
	return vm.Arg(n)
}

// CheckString returns argument n, a string or a number.
func (vm *VM) CheckString(n int) string {
	s, ok := ToString(vm.Arg(n))
	if !ok {
		vm.TypeError(n, "string")
	}
	return s
}

// CheckNumber returns argument n, a number or a string that reads as one.
func (vm *VM) CheckNumber(n int) float64 {
	f, ok := ToNumber(vm.Arg(n))
	if !ok {
		vm.TypeError(n, "number")
	}
	return f
}

// CheckInteger is luaL_checkinteger: CheckNumber cast to 64 bits.
func (vm *VM) CheckInteger(n int) int64 { return number.Int64(vm.CheckNumber(n)) }

// CheckInt is luaL_checkint: the low 32 bits of CheckInteger, with their sign.
func (vm *VM) CheckInt(n int) int { return int(int32(vm.CheckInteger(n))) }

// CheckTable returns argument n, a table.
func (vm *VM) CheckTable(n int) *Table {
	t, ok := vm.Arg(n).(*Table)
	if !ok {
		vm.TypeError(n, "table")
	}
	return t
}

// CheckFunction returns argument n, a function.
func (vm *VM) CheckFunction(n int) *lua.LFunction {
	fn, ok := vm.Arg(n).(*lua.LFunction)
	if !ok {
		vm.TypeError(n, "function")
	}
	return fn
}

// CheckOption returns the index of argument n among options. An absent argument
// stands for fallback, unless that is empty.
func (vm *VM) CheckOption(n int, fallback string, options ...string) int {
	name := fallback
	if fallback == "" || !vm.Absent(n) {
		name = CString(vm.CheckString(n))
	}
	index := slices.Index(options, name)
	if index < 0 {
		vm.ArgError(n, fmt.Sprintf("invalid option '%s'", name))
	}
	return index
}

// Absent reports whether argument n is missing or nil.
func (vm *VM) Absent(n int) bool { return IsNil(vm.Arg(n)) }

// OptString is CheckString with a fallback for an absent argument.
func (vm *VM) OptString(n int, fallback string) string {
	if vm.Absent(n) {
		return fallback
	}
	return vm.CheckString(n)
}

// OptInteger is CheckInteger with a fallback for an absent argument.
func (vm *VM) OptInteger(n int, fallback int64) int64 {
	if vm.Absent(n) {
		return fallback
	}
	return vm.CheckInteger(n)
}

// OptInt is CheckInt with a fallback for an absent argument.
func (vm *VM) OptInt(n, fallback int) int { return int(int32(vm.OptInteger(n, int64(fallback)))) }
