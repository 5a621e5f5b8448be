package baselib

import (
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

type loader struct{ compile Compiler }

func (l loader) loadString(vm *rt.VM) int {
	source := vm.CheckString(1)
	return l.loadSource(vm, source, vm.OptString(2, source))
}

func (l loader) load(vm *rt.VM) int {
	name := vm.OptString(2, "=(load)")
	reader := vm.CheckFunction(1)
	var source strings.Builder
	for {
		vm.SetTop(2)
		vm.Push(reader)
		if thrown, ok := vm.Protect(0); !ok {
			return vm.Return(lua.LNil, thrown)
		}
		piece, isText := rt.ToString(vm.Arg(3))
		if !isText && !vm.Absent(3) {
			return vm.Return(lua.LNil, vm.NewString(vm.Where(1)+"reader function must return a string"))
		}
		if piece == "" {
			return l.loadSource(vm, source.String(), name)
		}
		vm.Reserve(2 * (source.Len() + len(piece)))
		source.WriteString(piece)
	}
}

func (l loader) loadSource(vm *rt.VM, source, name string) int {
	proto, err := l.compile(vm, source, rt.CString(name))
	if err != nil {
		return vm.Return(lua.LNil, vm.NewString(err.Error()))
	}
	return vm.Return(vm.Instantiate(proto))
}
