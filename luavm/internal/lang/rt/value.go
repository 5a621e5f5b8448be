package rt

import (
	"fmt"
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/number"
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

// Unshare copies a number that is about to be kept. gopher-lua allocates them
// by the page, which one survivor would keep alive unseen by the memory limit.
func Unshare(v lua.LValue) lua.LValue {
	if f, ok := v.(lua.LNumber); ok {
		return Number(float64(f))
	}
	return v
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

// CString returns s up to its first zero byte, which is all that C code sees of it.
func CString(s string) string {
	visible, _, _ := strings.Cut(s, "\x00")
	return visible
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
func (vm *VM) identity(v lua.LValue) (id uint32) {
	switch v := v.(type) {
	case *Table:
		id = v.id
	case *Coroutine:
		id = v.id
	case *lua.LFunction:
		if id = vm.functionIDs[v]; id == 0 {
			id = vm.newID()
			vm.functionIDs[v] = id
		}
	default:
		return 0
	}
	vm.NoteUnrepeatable() // a server has an address here, which shows in text and in the order of keys
	return id
}

func (vm *VM) newID() uint32 {
	vm.lastID++
	return vm.lastID
}
