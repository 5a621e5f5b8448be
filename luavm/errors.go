package luavm

import (
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// origin is the script or function that an error names.
type origin struct {
	// name is a script's SHA or a function's name.
	name  string
	chunk *rt.Chunk
}

func (o *origin) errorSuffix(source, line string) string {
	return " script: " + o.name + ", on " + source + ":" + line + "."
}

func appendError(dst []byte, text string) []byte {
	return resp.AppendLine(dst, resp.Error, strings.TrimRight(text, "\r\n"))
}

// withCode returns an error's text as a script sees it: the first word is its
// code, unless that is all there is.
func withCode(text string) string {
	code, message, hasCode := strings.Cut(rt.CString(text), " ")
	if !hasCode {
		code, message = "ERR", code
	}
	return code + " " + strings.Trim(message, "\r\n")
}

// errorTable returns {err = text}.
func (m *machine) errorTable(text string) *rt.Table {
	return m.wrap("err", m.vm.NewString(text))
}

// raise throws an error of the redis library, which has no position.
func (m *machine) raise(message string) { m.vm.Raise(m.libraryError(message)) }

func (m *machine) libraryError(message string) *rt.Table {
	message = m.dialect.Word(message)
	m.noteError(message)
	return m.errorTable("ERR " + message)
}

// fail makes the reply for an error that the script did not catch, unless the
// run has to be halted.
func (m *machine) fail(failure *rt.Failure) *rt.Failure {
	at := failure.At
	// Reading an error table can fail in turn. If it keeps failing, Lua gives up.
	for attempt := 0; failure != nil && failure.Halt == nil; attempt++ {
		thrown := failure.Value
		if attempt > 1 {
			thrown = lua.LString("error in error handling")
		}
		_, failure = m.vm.Main(m.wordError, thrown, lua.LString(at.Source), rt.Int(at.Line))
	}
	return failure
}

// wordUncaught takes an error, and the source and line at which it was raised.
func (m *machine) wordUncaught(vm *rt.VM) int {
	t := m.locate(vm.Arg(1), rt.Position{Source: vm.CheckString(2), Line: vm.CheckInt(3)})
	field := func(name string) (string, bool) {
		text, ok := rt.ToString(vm.Index(t, lua.LString(name)))
		return rt.CString(text), ok
	}
	message, ok := field("err")
	if !ok {
		message = "ERR unknown error" // Redis 7.0.15 crashes here; later ones say this
	}
	source, hasSource := field("source")
	if line, hasLine := field("line"); hasSource && hasLine {
		message += m.origin.errorSuffix(source, line)
	}
	m.reply = appendError(nil, message)
	return 0
}

// locate turns an error into a table that says where it happened.
func (m *machine) locate(thrown lua.LValue, at rt.Position) *rt.Table {
	t, isTable := thrown.(*rt.Table)
	if !isTable {
		t = m.errorTable("ERR " + m.vm.Describe(thrown))
	}
	if at.Source != "" {
		m.vm.Assign(t, lua.LString("source"), lua.LString(at.Source))
		m.vm.Assign(t, lua.LString("line"), rt.Int(at.Line))
	}
	return t
}

// errorHandler is __redis__err__handler, which Redis leaves among the globals.
func (m *machine) errorHandler(vm *rt.VM) int { return vm.Return(m.locate(vm.Arg(1), vm.Blame(1))) }
