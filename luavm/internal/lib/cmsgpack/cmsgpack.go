// Package cmsgpack is the MessagePack library that Redis bundles (lua-cmsgpack
// 0.4.0), which has neither the bin nor the ext types. It knows nothing of how
// tables order their keys.
package cmsgpack

import (
	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// The first bytes of MessagePack's formats. One whose name begins with fix
// carries a value or a length in its low bits.
const (
	fixMap      = 0x80
	fixArray    = 0x90
	fixString   = 0xa0
	nilTag      = 0xc0
	falseTag    = 0xc2
	trueTag     = 0xc3
	float32Tag  = 0xca
	float64Tag  = 0xcb
	uint8Tag    = 0xcc // and the next three, each twice as wide
	int8Tag     = 0xd0 // likewise
	int64Tag    = 0xd3
	string8Tag  = 0xd9 // and the next two
	array16Tag  = 0xdc // and the next
	map16Tag    = 0xde // likewise
	fixNegative = 0xe0
)

// Open returns the table that scripts know as cmsgpack.
func Open(vm *rt.VM) *rt.Table {
	scratch := make([]byte, 0, rt.ScratchSize) // packing never calls into Lua, so one buffer serves
	library := vm.NewTable(0, 0)
	vm.Register(library, []rt.Entry{
		{Name: "pack", Func: func(vm *rt.VM) int { return pack(vm, scratch) }},
		{Name: "unpack", Func: unpackAll},
		{Name: "unpack_one", Func: func(vm *rt.VM) int { return unpackSome(vm, 1, vm.OptInt(2, 0)) }},
		{Name: "unpack_limit", Func: func(vm *rt.VM) int { return unpackSome(vm, vm.CheckInt(2), vm.OptInt(3, 0)) }},
	})
	// Scripts can read these, so they are Redis's. They describe its library, not this code.
	vm.SetField(library, "_NAME", lua.LString("cmsgpack"))
	vm.SetField(library, "_VERSION", lua.LString("lua-cmsgpack 0.4.0"))
	vm.SetField(library, "_COPYRIGHT", lua.LString("Copyright (C) 2012, Salvatore Sanfilippo"))
	vm.SetField(library, "_DESCRIPTION", lua.LString("MessagePack C implementation for Lua"))
	return library
}
