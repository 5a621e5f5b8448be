// Package corolib is Lua 5.1's coroutine library. Package rt does the switching.
package corolib

import (
	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// Open returns the table that scripts know as coroutine.
func Open(vm *rt.VM) *rt.Table {
	return vm.NewLibrary([]rt.Entry{
		{Name: "create", Func: create},
		{Name: "resume", Func: resume},
		{Name: "running", Func: running},
		{Name: "status", Func: status},
		{Name: "wrap", Func: wrap},
		{Name: "yield", Func: yield},
	})
}

func fromBody(vm *rt.VM) *rt.Coroutine {
	body, ok := vm.Arg(1).(*lua.LFunction)
	vm.ArgCheck(ok && !body.IsG, 1, "Lua function expected")
	return vm.NewCoroutine(body)
}

func checkCoroutine(vm *rt.VM) *rt.Coroutine {
	co, ok := vm.Arg(1).(*rt.Coroutine)
	vm.ArgCheck(ok, 1, "coroutine expected")
	return co
}

func create(vm *rt.VM) int { return vm.Return(fromBody(vm)) }

func resume(vm *rt.VM) int {
	thrown, ok := vm.Resume(checkCoroutine(vm), vm.Top()-1)
	if !ok {
		return vm.Return(lua.LFalse, thrown)
	}
	vm.Insert(lua.LTrue, 2)
	return vm.Top() - 1
}

func running(vm *rt.VM) int {
	if co := vm.RunningCoroutine(); co != nil {
		return vm.Return(co)
	}
	return vm.Return(lua.LNil)
}

func status(vm *rt.VM) int { return vm.Return(lua.LString(checkCoroutine(vm).Status())) }

func wrap(vm *rt.VM) int {
	co := fromBody(vm)
	return vm.Return(vm.NewClosure(func(vm *rt.VM) int {
		thrown, ok := vm.Resume(co, vm.Top())
		if !ok {
			if text, isText := rt.ToString(thrown); isText {
				thrown = vm.NewString(vm.Where(1) + text)
			}
			vm.Raise(thrown)
		}
		return vm.Top()
	}, co))
}

func yield(vm *rt.VM) int {
	vm.Yield()
	return vm.Top()
}
