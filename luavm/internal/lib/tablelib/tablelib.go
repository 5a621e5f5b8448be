// Package tablelib is Lua 5.1's table library. It ignores __index and
// __newindex, as that one does.
package tablelib

import (
	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// Open returns the table that scripts know as table.
func Open(vm *rt.VM) *rt.Table {
	return vm.NewLibrary([]rt.Entry{
		{Name: "concat", Func: new(joiner).concat},
		{Name: "foreach", Func: forEach},
		{Name: "foreachi", Func: forEachItem},
		{Name: "getn", Func: getN},
		{Name: "maxn", Func: maxN},
		{Name: "insert", Func: insert},
		{Name: "remove", Func: remove},
		{Name: "setn", Func: setN},
		{Name: "sort", Func: sort},
	})
}

// joiner is table.concat. That never calls into Lua, so one buffer serves all its calls.
type joiner struct{ scratch [rt.ScratchSize]byte }

func (j *joiner) concat(vm *rt.VM) int {
	separator := vm.OptString(2, "")
	t := vm.CheckTable(1)
	first, last := vm.OptInt(3, 1), vm.OptInt(4, t.Len())
	text := j.scratch[:0]
	for i := first; i <= last; i++ {
		item, ok := rt.ToString(t.Item(i))
		if !ok {
			vm.Errorf("invalid value (%s) at index %d in table for 'concat'", rt.TypeName(t.Item(i)), i)
		}
		vm.Poll()
		if i > first {
			text = vm.Append(text, separator)
		}
		text = vm.Append(text, item)
	}
	return vm.Return(vm.Finish(text))
}

func forEach(vm *rt.VM) int {
	t, visit := vm.CheckTable(1), vm.CheckFunction(2)
	for key, value := vm.Next(t, lua.LNil); !rt.IsNil(key); key, value = vm.Next(t, key) {
		if result := vm.Call(visit, key, value); !rt.IsNil(result) {
			return vm.Return(result)
		}
	}
	return 0
}

func forEachItem(vm *rt.VM) int {
	t, visit := vm.CheckTable(1), vm.CheckFunction(2)
	for i := range t.Len() {
		if result := vm.Call(visit, rt.Int(i+1), t.Item(i+1)); !rt.IsNil(result) {
			return vm.Return(result)
		}
	}
	return 0
}

func getN(vm *rt.VM) int { return vm.Return(rt.Int(vm.CheckTable(1).Len())) }

func setN(vm *rt.VM) int {
	vm.CheckTable(1)
	vm.Errorf("'setn' is obsolete")
	return 0
}

func maxN(vm *rt.VM) int {
	var highest lua.LNumber
	for key := range vm.CheckTable(1).All {
		if n, ok := key.(lua.LNumber); ok && n > highest {
			highest = n
		}
	}
	return vm.Return(highest)
}

func insert(vm *rt.VM) int {
	t := vm.CheckTable(1)
	position := t.Len() + 1
	switch vm.Top() {
	case 2:
	case 3:
		end := position
		position = vm.CheckInt(2)
		for i := end; i > position; i-- {
			vm.Poll()
			vm.SetItem(t, i, t.Item(i-1))
		}
	default:
		vm.Errorf("wrong number of arguments to 'insert'")
	}
	vm.SetItem(t, position, rt.Unshare(vm.Arg(-1)))
	return 0
}

func remove(vm *rt.VM) int {
	t := vm.CheckTable(1)
	last := t.Len()
	position := vm.OptInt(2, last)
	if position < 1 || position > last {
		return 0
	}
	vm.Push(t.Item(position))
	for i := position; i < last; i++ {
		vm.Poll()
		vm.SetItem(t, i, t.Item(i+1))
	}
	vm.SetItem(t, last, lua.LNil)
	return 1
}
