// Package baselib is Lua 5.1's basic library, less what Redis removes or
// replaces: nothing in it reaches files, environments or the process.
package baselib

import (
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// Compiler compiles a chunk for load and loadstring, within the limits of the run.
type Compiler func(vm *rt.VM, source, name string) (*lua.FunctionProto, error)

// Open adds the library to the globals.
func Open(vm *rt.VM, compile Compiler) {
	globals, loader, collector := vm.Globals(), loader{compile}, newCollector(vm)
	vm.SetField(globals, "_G", globals)
	vm.SetField(globals, "_VERSION", lua.LString("Lua 5.1"))
	vm.SetField(globals, "next", vm.NewIterator(next))
	vm.Register(globals, []rt.Entry{
		{Name: "assert", Func: assert},
		{Name: "collectgarbage", Func: collector.collectGarbage},
		{Name: "error", Func: raise},
		{Name: "gcinfo", Func: gcInfo},
		{Name: "getmetatable", Func: getMetatable},
		{Name: "load", Func: loader.load},
		{Name: "loadstring", Func: loader.loadString},
		{Name: "rawequal", Func: rawEqual},
		{Name: "rawget", Func: rawGet},
		{Name: "rawset", Func: rawSet},
		{Name: "select", Func: selectArgs},
		{Name: "setmetatable", Func: setMetatable},
		{Name: "tonumber", Func: toNumber},
		{Name: "tostring", Func: toString},
		{Name: "type", Func: typeOf},
		{Name: "unpack", Func: unpack},
		{Name: "xpcall", Func: xpcall},
		{Name: "ipairs", Func: walkWith(vm.NewIterator(nextItem), rt.Int(0))},
		{Name: "pairs", Func: walkWith(vm.NewIterator(next), lua.LNil)},
	})
}

func assert(vm *rt.VM) int {
	if !rt.Truthy(vm.CheckAny(1)) {
		vm.Errorf("%s", rt.CString(vm.OptString(2, "assertion failed!")))
	}
	return vm.Top()
}

func raise(vm *rt.VM) int {
	value, level := vm.Arg(1), vm.OptInt(2, 1)
	if text, ok := rt.ToString(value); ok && level > 0 {
		value = vm.NewString(vm.Where(level) + text)
	}
	vm.Raise(value)
	return 0
}

func xpcall(vm *rt.VM) int {
	handler := vm.CheckAny(2)
	vm.SetTop(2)
	vm.Return(lua.LTrue, vm.Arg(1))
	thrown, ok := vm.ProtectWith(handler, 0)
	if ok {
		return vm.Top() - 2
	}
	return vm.Return(lua.LFalse, thrown)
}

func getMetatable(vm *rt.VM) int {
	meta := vm.MetatableOf(vm.CheckAny(1))
	if meta == nil {
		return vm.Return(lua.LNil)
	}
	if substitute := meta.Field("__metatable"); !rt.IsNil(substitute) {
		return vm.Return(substitute)
	}
	return vm.Return(meta)
}

func setMetatable(vm *rt.VM) int {
	t := vm.CheckTable(1)
	meta, isTable := vm.Arg(2).(*rt.Table)
	vm.ArgCheck(isTable || vm.Top() >= 2 && vm.Absent(2), 2, "nil or table expected")
	if !rt.IsNil(vm.Metafield(t, "__metatable")) {
		vm.Errorf("cannot change a protected metatable")
	}
	vm.SetMetatable(t, meta)
	return vm.Return(t)
}

func rawEqual(vm *rt.VM) int { return vm.Return(lua.LBool(vm.CheckAny(1) == vm.CheckAny(2))) }

func rawGet(vm *rt.VM) int { return vm.Return(vm.Get(vm.CheckTable(1), vm.CheckAny(2))) }

func rawSet(vm *rt.VM) int {
	t := vm.CheckTable(1)
	vm.Set(t, vm.CheckAny(2), rt.Unshare(vm.CheckAny(3)))
	return vm.Return(t)
}

// walkWith returns pairs or ipairs.
func walkWith(iterator *lua.LFunction, start lua.LValue) rt.Func {
	return func(vm *rt.VM) int { return vm.Return(iterator, vm.CheckTable(1), start) }
}

func next(vm *rt.VM) int {
	key, value := vm.Next(vm.CheckTable(1), vm.Arg(2))
	if rt.IsNil(key) {
		return vm.Return(key)
	}
	return vm.Return(key, value)
}

func nextItem(vm *rt.VM) int {
	i := vm.CheckInt(2) + 1
	value := vm.CheckTable(1).Item(i)
	if rt.IsNil(value) {
		return 0
	}
	return vm.Return(rt.Int(i), value)
}

func selectArgs(vm *rt.VM) int {
	top := vm.Top()
	if text, ok := vm.Arg(1).(lua.LString); ok && strings.HasPrefix(string(text), "#") {
		return vm.Return(rt.Int(top - 1))
	}
	first := min(vm.CheckInt(1), top)
	if first < 0 {
		first += top
	}
	vm.ArgCheck(first >= 1, 1, "index out of range")
	return top - first
}

func unpack(vm *rt.VM) int {
	t, first := vm.CheckTable(1), vm.OptInt(2, 1)
	last := vm.OptInt(3, t.Len())
	if first > last {
		return 0
	}
	count := last - first + 1
	if !vm.HasRoom(count) {
		vm.Errorf("too many results to unpack")
	}
	for i := first; i <= last; i++ {
		vm.Push(t.Item(i))
	}
	return count
}

func toString(vm *rt.VM) int {
	value := vm.CheckAny(1)
	if handler := vm.Metafield(value, "__tostring"); !rt.IsNil(handler) {
		return vm.Return(vm.Call(handler, value))
	}
	if _, isString := value.(lua.LString); isString {
		return vm.Return(value)
	}
	return vm.Return(vm.NewString(vm.Describe(value)))
}

var typeNames = func() (names [lua.LTChannel]lua.LValue) {
	for t := range lua.LTChannel {
		names[t] = lua.LString(t.String())
	}
	return names
}()

func typeOf(vm *rt.VM) int { return vm.Return(typeNames[vm.CheckAny(1).Type()]) }
