package luavm

import (
	"strings"

	"github.com/luagate/luagate/internal/lua/dialect"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/rewrite"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

const maxMessages, maxMessageSize = 100, 4 << 10

// loading collects what a library does while it loads. It is the Host meanwhile.
type loading struct {
	Host // nil, as a library can only log while it loads

	functions []*Function
	lines     []int // of their callbacks
	names     map[string]bool
	messages  []Message
}

func (l *loading) Log(level LogLevel, text string) {
	if len(l.messages) < maxMessages {
		l.messages = append(l.messages, Message{level, strings.Clone(text[:min(len(text), maxMessageSize)])})
	}
}

// load runs a library's top level in a new sandbox, which then has its
// callbacks. Nothing that the top level can reach varies, so every load of a
// library gives the same functions in the same state.
func (m *machine) load(code rewrite.Code, d *dialect.Dialect, limits rt.Run) (*loading, *rt.Failure) {
	vm, loaded := m.vm, &loading{names: map[string]bool{}}
	main, finish := vm.InstantiateWith(code.Main, m.loadingGlobals(d))
	m.callbacks, m.run = vm.NewTable(0, 0), run{host: loaded}
	keep := vm.NewFunction(func(vm *rt.VM) int {
		vm.Keep(m.callbacks)
		return 0
	})
	vm.Begin(limits)
	// The first Keep has the callbacks counted as they come, and the second takes stock.
	var failure *rt.Failure
	for _, step := range []*lua.LFunction{keep, main, keep} {
		if failure == nil {
			_, failure = vm.Main(step)
		}
	}
	finish()
	vm.End()
	m.run = run{}
	return loaded, failure
}

// loadingGlobals returns all that a library can name while it loads.
func (m *machine) loadingGlobals(d *dialect.Dialect) *rt.Table {
	vm := m.vm
	redis := vm.NewTable(0, 0)
	vm.SetField(redis, "register_function", vm.NewFunction(m.registerFunction))
	// The upstream's version can change, and the result of a load must not.
	m.setMembers(redis, m.basicMembers(dialect.Redis70.Version))
	globals := vm.NewTable(0, 1)
	m.nameRedis(globals, redis, server{d, d.Version})
	for _, t := range []*rt.Table{redis, globals} {
		vm.SetMetatable(t, m.wrap("__index", vm.NewFunction(refuseMissingGlobal)))
	}
	return globals
}

func (m *machine) registerFunction(vm *rt.VM) int {
	loaded, isLoading := m.host.(*loading)
	if !isLoading {
		m.raise("redis.register_function can only be called on FUNCTION LOAD command")
	}
	f := &Function{flags: Flags{Shebang: true}, index: len(loaded.functions)}
	var callback *lua.LFunction
	switch vm.Top() {
	case 1:
		callback = m.readNamedArguments(f)
	case 2:
		f.name = m.text(vm.Arg(1), "first argument to redis.register_function must be a string")
		callback = m.callable(vm.Arg(2), "second argument to redis.register_function must be a function")
	default:
		m.raise("wrong number of arguments to redis.register_function")
	}
	if !isValidName(f.name) {
		m.raise(invalidName)
	} else if loaded.names[f.name] {
		m.raise("Function already exists in the library")
	}
	loaded.names[f.name] = true
	loaded.functions, loaded.lines = append(loaded.functions, f), append(loaded.lines, rt.DefinedAt(callback))
	// The texts are there to count against the memory limit.
	for i, value := range []lua.LValue{callback, lua.LString(f.name), lua.LString(f.description)} {
		vm.SetItem(m.callbacks, callbackSlot(f)+i, value)
	}
	return 0
}

func callbackSlot(f *Function) int { return 3*f.index + 1 }

func (m *machine) readNamedArguments(f *Function) (callback *lua.LFunction) {
	arguments, isTable := m.vm.Arg(1).(*rt.Table)
	if !isTable {
		m.raise("calling redis.register_function with a single argument is only applicable to Lua table (representing named arguments).")
	}
	named := false
	for key, value := range arguments.All {
		switch lowerASCII(m.text(key, "named argument key given to redis.register_function is not a string")) {
		case "function_name":
			f.name, named = m.text(value, "function_name argument given to redis.register_function must be a string"), true
		case "description":
			f.description, f.described = m.text(value, "description argument given to redis.register_function must be a string"), true
		case "callback":
			callback = m.callable(value, "callback argument given to redis.register_function must be a function")
		case "flags":
			f.flags = m.readFlags(value)
		default:
			m.raise("unknown argument given to redis.register_function")
		}
	}
	if !named {
		m.raise("redis.register_function must get a function name argument")
	} else if callback == nil {
		m.raise("redis.register_function must get a callback argument")
	}
	return callback
}

func (m *machine) readFlags(value lua.LValue) Flags {
	names, isTable := value.(*rt.Table)
	if !isTable {
		m.raise("flags argument to redis.register_function must be a table representing function flags")
	}
	flags := Flags{Shebang: true}
	for i := 1; !rt.IsNil(m.vm.Index(names, rt.Int(i))); i++ {
		m.vm.Poll()
		if name, _ := rt.ToString(names.Item(i)); !flags.set(lowerASCII(name)) {
			m.raise("unknown flag given")
		}
	}
	return flags
}

func (m *machine) text(value lua.LValue, refusal string) string {
	text, ok := rt.ToString(value)
	if !ok {
		m.raise(refusal)
	}
	return text
}

func (m *machine) callable(value lua.LValue, refusal string) *lua.LFunction {
	fn, ok := value.(*lua.LFunction)
	if !ok {
		m.raise(refusal)
	}
	return fn
}

// lowerASCII returns a word as C's strcasecmp sees it.
func lowerASCII(word string) string {
	return strings.Map(func(c rune) rune {
		if 'A' <= c && c <= 'Z' {
			c += 'a' - 'A'
		}
		return c
	}, rt.CString(word))
}
