// Package strlib is Lua 5.1's string library in the C locale. It knows nothing
// of Redis, or of the metatable through which strings reach it.
package strlib

import (
	"slices"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// Open returns the table that scripts know as string.
func Open(vm *rt.VM) *rt.Table {
	search, formatter := newSearcher(vm), new(formatter)
	library := vm.NewLibrary([]rt.Entry{
		{Name: "byte", Func: byteValues},
		{Name: "char", Func: char},
		{Name: "dump", Func: dump},
		{Name: "find", Func: search.find},
		{Name: "format", Func: formatter.format},
		{Name: "gfind", Func: search.gmatch},
		{Name: "gmatch", Func: search.gmatch},
		{Name: "gsub", Func: search.gsub},
		{Name: "len", Func: length},
		{Name: "lower", Func: mapBytes(toLower)},
		{Name: "match", Func: search.match},
		{Name: "rep", Func: rep},
		{Name: "reverse", Func: reverse},
		{Name: "sub", Func: sub},
		{Name: "upper", Func: mapBytes(toUpper)},
	})
	vm.SetField(library, "gfind", library.Field("gmatch")) // the two are equal, not just alike
	return library
}

func length(vm *rt.VM) int { return vm.Return(rt.Int(len(vm.CheckString(1)))) }

// position resolves an index that may count from the end. The result may lie on either side of s.
func position(s string, index int64) int64 {
	if index < 0 {
		return max(index+int64(len(s))+1, 0)
	}
	return index
}

// between returns the bytes of s from one position to another, both included.
func between(s string, first, last int64) string {
	first, last = max(first, 1), min(last, int64(len(s)))
	if first > last {
		return ""
	}
	return s[first-1 : last]
}

// substring returns a part of whole as a Lua value. It is a copy where sharing
// would keep more alive than the memory limit knows of.
func substring(vm *rt.VM, whole, part string) lua.LValue {
	const maxShared = 64
	if len(whole) > maxShared && len(part) < len(whole) {
		part = strings.Clone(part)
	}
	return vm.NewString(part)
}

func sub(vm *rt.VM) int {
	s := vm.CheckString(1)
	part := between(s, position(s, vm.CheckInteger(2)), position(s, vm.OptInteger(3, -1)))
	return vm.Return(substring(vm, s, part))
}

func byteValues(vm *rt.VM) int {
	s := vm.CheckString(1)
	first := position(s, vm.OptInteger(2, 1))
	part := between(s, first, position(s, vm.OptInteger(3, first)))
	vm.CheckRoom(len(part), "string slice too long")
	for i := range len(part) {
		vm.Push(rt.Int(int(part[i])))
	}
	return len(part)
}

func char(vm *rt.VM) int {
	buf := make([]byte, vm.Top())
	for i := range buf {
		code := vm.CheckInt(i + 1)
		vm.ArgCheck(0 <= code && code <= 255, i+1, "invalid value")
		buf[i] = byte(code)
	}
	return vm.Return(vm.Finish(buf))
}

// dump refuses every function, as Lua refuses those written in C: none here has Lua 5.1's bytecode.
func dump(vm *rt.VM) int {
	vm.CheckFunction(1)
	vm.Errorf("unable to dump given function")
	return 0
}

func rep(vm *rt.VM) int {
	s, count := vm.CheckString(1), max(vm.CheckInt(2), 0)
	vm.Reserve(len(s) * count)
	return vm.Return(vm.NewString(strings.Repeat(s, count)))
}

func reverse(vm *rt.VM) int {
	buf := vm.Append(nil, vm.CheckString(1))
	slices.Reverse(buf)
	return vm.Return(vm.Finish(buf))
}

func mapBytes(convert func(byte) byte) rt.Func {
	return func(vm *rt.VM) int {
		buf := vm.Append(nil, vm.CheckString(1))
		for i, c := range buf {
			buf[i] = convert(c)
		}
		return vm.Return(vm.Finish(buf))
	}
}

func toLower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c - 'A' + 'a'
	}
	return c
}

func toUpper(c byte) byte {
	if 'a' <= c && c <= 'z' {
		return c - 'a' + 'A'
	}
	return c
}
