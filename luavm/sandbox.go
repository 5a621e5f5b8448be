package luavm

import (
	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
	"github.com/luagate/luagate/luavm/internal/lib/baselib"
	"github.com/luagate/luagate/luavm/internal/lib/bitlib"
	"github.com/luagate/luagate/luavm/internal/lib/cjson"
	"github.com/luagate/luagate/luavm/internal/lib/cmsgpack"
	"github.com/luagate/luagate/luavm/internal/lib/corolib"
	"github.com/luagate/luagate/luavm/internal/lib/mathlib"
	"github.com/luagate/luagate/luavm/internal/lib/strlib"
	"github.com/luagate/luagate/luavm/internal/lib/structlib"
	"github.com/luagate/luagate/luavm/internal/lib/tablelib"
)

// libraries are all but redis, which needs the machine.
var libraries = []struct {
	name string
	open func(*rt.VM) *rt.Table
}{
	{"coroutine", corolib.Open},
	{"table", tablelib.Open},
	{"string", strlib.Open},
	{"math", mathlib.Open},
	{"cjson", cjson.Open},
	{"struct", structlib.Open},
	{"cmsgpack", cmsgpack.Open},
	{"bit", bitlib.Open},
}

var libraryNames = func() []string {
	names := []string{"redis"}
	for _, library := range libraries {
		names = append(names, library.name)
	}
	return names
}()

// newMachine builds the globals that a script sees, and seals them.
func newMachine(s server) *machine {
	m := openGlobals(s)
	vm := m.vm
	m.setMembers(vm.Globals().Field("redis").(*rt.Table), m.scriptMembers())
	vm.SetField(vm.Globals(), "__redis__err__handler", vm.NewFunction(m.errorHandler))
	m.keys, m.args = vm.NewInput("KEYS"), vm.NewInput("ARGV")
	vm.Seal()
	return m
}

// newSandbox builds the globals that a function sees, and seals them.
func newSandbox(s server) *machine {
	m := openGlobals(s)
	m.vm.Seal()
	return m
}

func openGlobals(s server) *machine {
	vm := rt.New()
	m := &machine{vm: vm, server: s}
	m.buildReply, m.wordError = vm.NewFunction(m.appendArgument), vm.NewFunction(m.wordUncaught)

	globals := vm.Globals()
	baselib.Open(vm, compileChunk)
	for _, library := range libraries {
		vm.SetField(globals, library.name, library.open(vm))
	}
	m.nameRedis(globals, m.openRedis(), s)
	if s.dialect.OSClock {
		vm.SetField(globals, "os", m.wrap("clock", vm.NewFunction(m.clock)))
	}
	vm.SetField(globals, "pcall", vm.NewFunction(protectedCall))

	vm.SetStringMetatable(m.wrap("__index", globals.Field("string")))
	vm.SetMetatable(globals, m.wrap("__index", vm.NewFunction(refuseMissingGlobal)))
	return m
}

func refuseMissingGlobal(vm *rt.VM) int {
	if vm.Top() != 2 {
		vm.Errorf("Wrong number of arguments to luaProtectedTableError")
	}
	name, ok := rt.ToString(vm.Arg(2))
	if !ok {
		vm.Errorf("Second argument to luaProtectedTableError must be a string or number")
	}
	vm.Errorf("Script attempted to access nonexistent global variable '%s'", rt.CString(name))
	return 0
}

// protectedCall is Redis's pcall, which gives the text of an error table. If
// that table has no text, its err field follows it as a third result.
func protectedCall(vm *rt.VM) int {
	vm.Insert(lua.LTrue, 1)
	if vm.Top() == 1 {
		vm.Push(lua.LTrue) // with nothing to call, Redis calls its own status
	}
	thrown, ok := vm.Protect(vm.Top() - 2)
	if ok {
		return vm.Top()
	}
	if _, isTable := thrown.(*rt.Table); !isTable {
		return vm.Return(lua.LFalse, thrown)
	}
	text := vm.Index(thrown, lua.LString("err"))
	if _, isText := rt.ToString(text); isText {
		return vm.Return(lua.LFalse, text)
	}
	return vm.Return(lua.LFalse, thrown, text)
}
