package hook

import (
	"iter"
	"strings"
)

// Debugger is a Host that follows a script line by line. Script.Run compiles an
// instrumented copy for it, and runs that on a VM of its own. Function.Run
// ignores it, as Redis debugs no functions.
type Debugger interface {
	// Line runs before each line. The Pause is valid until it returns.
	Line(line int, pause Pause)
	// Breakpoint serves redis.breakpoint.
	Breakpoint()
	// Debug serves redis.debug.
	Debug(values []Value)
	// Error hears of each error that the redis library makes by itself.
	Error(message string)
}

// Pause is a run that stands before a line. Any of its methods unwinds the
// caller's stack if the run is ended while it works.
type Pause interface {
	// Frames yields the running functions, the innermost first.
	Frames(yield func(Frame) bool)
	// Global returns the value of a global, such as KEYS.
	Global(name string) Value
	// Eval runs an expression or some statements, which see the globals only.
	Eval(code string) (Value, error)
	// Call makes a redis.call whose result and errors the script does not see.
	Call(words []string)
	// Raise throws an error in the script, where pcall can catch it. It does not return.
	Raise(message string)
}

// Frame is a running function of the script.
type Frame struct {
	// Name is the one by which it was called, or "" if that is not known.
	Name string
	Line int
	// Locals yields the variables in scope, in the order of their declarations.
	Locals iter.Seq2[string, Value]
}

// Value is a Lua value in a debugger's hands, until the script goes on.
type Value interface {
	// Append appends the value as Redis's debugger shows it. It gives up soon after
	// dst has passed limit bytes, since tables that share their parts can take for ever.
	Append(dst []byte, limit int) []byte
}

// AppendQuoted appends a string as Redis's debugger shows it: in double quotes,
// and with escapes for all but printable ASCII.
func AppendQuoted(dst []byte, text string) []byte {
	const special, letters, hex = "\\\"\n\r\t\a\b", `\"nrtab`, "0123456789abcdef"
	dst = append(dst, '"')
	for _, c := range []byte(text) {
		switch i := strings.IndexByte(special, c); {
		case i >= 0:
			dst = append(dst, '\\', letters[i])
		case c < ' ' || c > '~':
			dst = append(dst, '\\', 'x', hex[c>>4], hex[c&0xf])
		default:
			dst = append(dst, c)
		}
	}
	return append(dst, '"')
}
