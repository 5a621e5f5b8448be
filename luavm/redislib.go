package luavm

import (
	"cmp"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/luavm/internal/lang/number"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

type member struct {
	name  string
	value lua.LValue
}

func (m *machine) setMembers(t *rt.Table, members []member) {
	for _, member := range members {
		m.vm.SetField(t, member.name, member.value)
	}
}

// basicMembers are those that the redis table has even while a library loads.
func (m *machine) basicMembers(version string) []member {
	return append([]member{
		{"LOG_DEBUG", lua.LNumber(LogDebug)},
		{"LOG_VERBOSE", lua.LNumber(LogVerbose)},
		{"LOG_NOTICE", lua.LNumber(LogNotice)},
		{"LOG_WARNING", lua.LNumber(LogWarning)},
		{"log", m.vm.NewFunction(m.log)},
	}, versionMembers("REDIS", version)...)
}

// openRedis returns the table that functions know as redis.
func (m *machine) openRedis() *rt.Table {
	vm := m.vm
	library := vm.NewTable(0, 0)
	m.setMembers(library, m.basicMembers(cmp.Or(m.dialect.RedisVersion, m.version)))
	m.setMembers(library, []member{
		{"call", vm.NewFunction(func(*rt.VM) int { return m.call(false) })},
		{"pcall", vm.NewFunction(func(*rt.VM) int { return m.call(true) })},
		{"setresp", vm.NewFunction(m.setResp)},
		{"sha1hex", vm.NewFunction(m.sha1Hex)},
		{"error_reply", vm.NewFunction(m.errorReply)},
		{"status_reply", vm.NewFunction(m.statusReply)},
		{"set_repl", vm.NewFunction(m.setRepl)},
		{"REPL_NONE", lua.LNumber(ReplNone)},
		{"REPL_AOF", lua.LNumber(ReplAOF)},
		{"REPL_SLAVE", lua.LNumber(ReplReplica)},
		{"REPL_REPLICA", lua.LNumber(ReplReplica)},
		{"REPL_ALL", lua.LNumber(ReplAll)},
		{"acl_check_cmd", vm.NewFunction(m.checkACL)},
	})
	return library
}

// scriptMembers are those that the redis table has only for a script.
func (m *machine) scriptMembers() []member {
	vm := m.vm
	return []member{
		{"breakpoint", vm.NewFunction(m.breakpoint)},
		{"debug", vm.NewFunction(m.debug)},
		{"replicate_commands", vm.NewFunction(m.replicateCommands)},
	}
}

// commandArgs copies the running function's arguments, or says what is wrong with them.
func (m *machine) commandArgs() (args [][]byte, problem string) {
	const longestNumber = 26
	vm, size := m.vm, 0
	count := vm.Top()
	if count == 0 {
		return nil, "Please specify at least one argument for this redis lib call"
	}
	for i := range count {
		switch arg := vm.Arg(i + 1).(type) {
		case lua.LString:
			size += len(arg)
		case lua.LNumber:
			size += longestNumber
		default:
			return nil, "Lua redis lib command arguments must be strings or integers"
		}
	}
	vm.Reserve(size)
	args, text := make([][]byte, count), make([]byte, 0, size)
	for i := range args {
		start := len(text)
		switch arg := vm.Arg(i + 1).(type) {
		case lua.LString:
			text = append(text, arg...)
		case lua.LNumber:
			text = m.appendNumberArgument(text, float64(arg))
		}
		args[i] = text[start:len(text):len(text)]
	}
	return args, ""
}

func (m *machine) checkACL(vm *rt.VM) int {
	args, problem := m.commandArgs()
	if problem != "" {
		m.raise(problem)
	}
	checker, ok := m.host.(ACLChecker)
	if !ok {
		return vm.Return(lua.LTrue)
	}
	reply, err := checker.CheckACL(args)
	m.haltOn(err)
	m.raiseRefusal(m.checked(reply, []byte("redis.acl_check_cmd")))
	allowed, _ := reply.Int()
	return vm.Return(lua.LBool(allowed == 1))
}

// raiseRefusal throws a reply of the Host if it is an error.
func (m *machine) raiseRefusal(reply resp.Value) {
	if reply.IsError() {
		m.noteError(strings.TrimPrefix(reply.Text(), "ERR "))
		m.vm.Raise(m.errorTable(withCode(reply.Text())))
	}
}

// looseInt reads an argument as C's (int)lua_tonumber does: 0 if it is no number.
func looseInt(v lua.LValue) int {
	f, _ := rt.ToNumber(v)
	return int(number.Int32(f))
}

func (m *machine) setResp(vm *rt.VM) int {
	if vm.Top() != 1 {
		m.raise("redis.setresp() requires one argument.")
	}
	protocol := resp.Protocol(looseInt(vm.Arg(1)))
	if protocol != resp.RESP2 && protocol != resp.RESP3 {
		m.raise("RESP version must be 2 or 3.")
	}
	m.protocol = protocol
	return 0
}

func (m *machine) setRepl(vm *rt.VM) int {
	if vm.Top() != 1 {
		m.raise("redis.set_repl() requires two arguments.") // Redis's own miscount
	}
	targets := looseInt(vm.Arg(1))
	if targets&^int(ReplAll) != 0 {
		m.raise("Invalid replication flags. Use REPL_AOF, REPL_REPLICA, REPL_ALL or REPL_NONE.")
	}
	if replicator, ok := m.host.(Replicator); ok {
		if refusal := replicator.SetRepl(Repl(targets)); refusal != nil {
			m.raiseRefusal(m.checked(refusal, []byte("redis.set_repl")))
		}
	}
	return 0
}

func (m *machine) replicateCommands(vm *rt.VM) int {
	replicator, ok := m.host.(Replicator)
	return vm.Return(lua.LBool(!ok || replicator.ReplicateCommands()))
}

func (m *machine) log(vm *rt.VM) int {
	if vm.Top() < 2 {
		m.raise("redis.log() requires two arguments or more.")
	}
	if _, ok := rt.ToNumber(vm.Arg(1)); !ok {
		m.raise("First argument must be a number (log level).")
	}
	level := looseInt(vm.Arg(1))
	if level < int(LogDebug) || level > int(LogWarning) {
		m.raise("Invalid debug level.")
	}
	var message strings.Builder
	for i := 2; i <= vm.Top(); i++ {
		if word, ok := rt.ToString(vm.Arg(i)); ok {
			vm.Reserve(message.Len() + len(word))
			if i > 2 {
				message.WriteByte(' ')
			}
			message.WriteString(word)
		}
	}
	if logger, ok := m.host.(Logger); ok {
		logger.Log(LogLevel(level), message.String())
	}
	return 0
}

func (m *machine) sha1Hex(vm *rt.VM) int {
	if vm.Top() != 1 {
		m.raise("wrong number of arguments")
	}
	text, _ := rt.ToString(vm.Arg(1))
	return vm.Return(vm.NewString(SHA([]byte(text))))
}

func (m *machine) errorReply(*rt.VM) int {
	return m.replyTable(func(text lua.LString) *rt.Table {
		message := strings.TrimPrefix(string(text), "-")
		m.noteError("-" + message)
		return m.errorTable(withCode(message))
	})
}

func (m *machine) statusReply(*rt.VM) int {
	return m.replyTable(func(text lua.LString) *rt.Table { return m.wrap("ok", text) })
}

// replyTable returns what build makes of the only argument. A wrong argument
// gives an error table, which is returned and not raised.
func (m *machine) replyTable(build func(lua.LString) *rt.Table) int {
	text, ok := m.vm.Arg(1).(lua.LString)
	if !ok || m.vm.Top() != 1 {
		return m.vm.Return(m.libraryError("wrong number or type of arguments"))
	}
	return m.vm.Return(build(text))
}
