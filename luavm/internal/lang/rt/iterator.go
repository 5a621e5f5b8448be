package rt

import lua "github.com/yuin/gopher-lua"

// NewKeepingIterator is NewIterator for a function that keeps values alive, as those of NewClosure do.
func (vm *VM) NewKeepingIterator(fn Func, keeps ...lua.LValue) *lua.LFunction {
	iterator := vm.NewClosure(fn, keeps...)
	iterator.Env = leafEnv
	return iterator
}
