package rt

import (
	"fmt"
	"math"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/internal/luavm/number"
)

// Null is cjson.null, the only userdata that a script can reach.
var Null lua.LValue = null{}

type null struct{}

func (null) Type() lua.LValueType { return lua.LTUserData }
func (null) String() string       { return "userdata: (nil)" }

// smallIntegers spares the allocation that puts a number into an interface.
var smallIntegers = func() (boxed [1024]lua.LValue) {
	for i := range boxed {
		boxed[i] = lua.LNumber(i)
	}
	return boxed
}()

// Number returns f as a Lua value.
func Number(f float64) lua.LValue {
	if i := int(f); uint(i) < uint(len(smallIntegers)) && math.Float64bits(float64(i)) == math.Float64bits(f) {
		return smallIntegers[i]
	}
	return lua.LNumber(f)
}

// Int returns i as a Lua value.
func Int(i int) lua.LValue {
	if uint(i) < uint(len(smallIntegers)) {
		return smallIntegers[i]
	}
	return lua.LNumber(i)
}

// NewString charges the run for s and returns it as a Lua value. Memory is
// counted by length, so a small part of a large string must be cloned first.
func (vm *VM) NewString(s string) lua.LValue {
	vm.Charge(stringSize + len(s))
	return lua.LString(s)
}

// IsNil reports whether v is Lua's nil.
func IsNil(v lua.LValue) bool {
	_, isNil := v.(*lua.LNilType)
	return isNil
}

// Truthy reports whether v is neither nil nor false.
func Truthy(v lua.LValue) bool {
	switch v := v.(type) {
	case *lua.LNilType:
		return false
	case lua.LBool:
		return bool(v)
	}
	return true
}

// TypeName returns what Lua's type returns.
func TypeName(v lua.LValue) string { return v.Type().String() }

// ToNumber converts a number, or a string that reads as one.
func ToNumber(v lua.LValue) (float64, bool) {
	switch v := v.(type) {
	case lua.LNumber:
		return float64(v), true
	case lua.LString:
		return number.Parse(string(v))
	}
	return 0, false
}

// ToString converts a string or a number, the latter by %.14g.
func ToString(v lua.LValue) (string, bool) {
	switch v := v.(type) {
	case lua.LString:
		return string(v), true
	case lua.LNumber:
		return number.Format(float64(v)), true
	}
	return "", false
}

// ToInt64 is C's cast of a double to a long on x86-64: it truncates, and gives
// the lowest integer for NaN and for whatever does not fit.
func ToInt64(f float64) int64 {
	if f >= -(1<<63) && f < 1<<63 {
		return int64(f)
	}
	return math.MinInt64
}

// CString returns s up to its first zero byte, which is all that C code sees of it.
func CString(s string) string {
	for i := range len(s) {
		if s[i] == 0 {
			return s[:i]
		}
	}
	return s
}

// Describe returns what tostring gives for a value without __tostring. Addresses
// are serial numbers within the run, so that they reveal nothing of the process.
func (vm *VM) Describe(v lua.LValue) string {
	if s, ok := ToString(v); ok {
		return s
	}
	if id := vm.identity(v); id != 0 {
		const firstAddress, spacing = 0x550000000000, 0x40
		return fmt.Sprintf("%s: %#x", TypeName(v), firstAddress+uint64(id)*spacing)
	}
	return v.String()
}

// identity returns the serial number of a table, function or coroutine, and
// zero for any other value.
func (vm *VM) identity(v lua.LValue) uint32 {
	switch v := v.(type) {
	case *Table:
		return v.id
	case *Coroutine:
		return v.id
	case *lua.LFunction:
		id, known := vm.functionIDs[v]
		if !known {
			id = vm.newID()
			vm.functionIDs[v] = id
		}
		return id
	}
	return 0
}

func (vm *VM) newID() uint32 {
	vm.lastID++
	return vm.lastID
}
