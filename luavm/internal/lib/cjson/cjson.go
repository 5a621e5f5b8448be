// Package cjson is the JSON library that Redis bundles (Lua CJSON 2.1.0), with
// its settings, limits and errors. Unlike Redis's, its settings last for one run.
// It knows nothing of how tables order their keys.
package cjson

import (
	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// instance is cjson itself or a result of cjson.new.
type instance struct {
	settings
	scratch []byte // shared by the instances of a VM, as encoding never calls into Lua
}

// Open returns the table that scripts know as cjson.
func Open(vm *rt.VM) *rt.Table {
	c := &instance{defaults, make([]byte, 0, rt.ScratchSize)}
	vm.OnBegin(func() { c.settings = defaults })
	return c.table(vm)
}

func (c *instance) table(vm *rt.VM) *rt.Table {
	library := vm.NewTable(0, 0)
	vm.Register(library, []rt.Entry{
		{Name: "encode", Func: c.encode},
		{Name: "decode", Func: c.decode},
		{Name: "encode_sparse_array", Func: configure(toggle(&c.convertSparse), atLeast(0, &c.sparseRatio), atLeast(0, &c.sparseSafe))},
		{Name: "encode_max_depth", Func: configure(atLeast(1, &c.encodeDepth))},
		{Name: "decode_max_depth", Func: configure(atLeast(1, &c.decodeDepth))},
		{Name: "encode_number_precision", Func: configure(within(1, maxPrecision, &c.precision))},
		{Name: "encode_keep_buffer", Func: configure(toggle(&c.keepBuffer))},
		{Name: "encode_invalid_numbers", Func: configure(oneOf(&c.encodeInvalid, off, on, asNull))},
		{Name: "decode_invalid_numbers", Func: configure(toggle(&c.decodeInvalid))},
		{Name: "new", Func: c.sibling},
	})
	vm.SetField(library, "null", rt.Null)
	vm.SetField(library, "_NAME", lua.LString("cjson"))
	vm.SetField(library, "_VERSION", lua.LString("2.1.0"))
	return library
}

func (c *instance) sibling(vm *rt.VM) int {
	return vm.Return((&instance{defaults, c.scratch}).table(vm))
}

func checkOneArgument(vm *rt.VM) { vm.ArgCheck(vm.Top() == 1, 1, "expected 1 argument") }
