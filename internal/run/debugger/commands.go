package debugger

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/lua/hook"
	"github.com/luagate/luagate/internal/redis/resp"
)

const maxBreakpoints = 64

const help = `Commands of luagate's Lua debugger. Each can be cut to its first letter.
step, next           Run up to the next line, also inside a function.
continue             Run up to the next breakpoint.
list [LINE [AROUND]] Show the source near LINE, or near the current line.
whole                Show all of the source.
print                Show the local variables.
print NAME           Show a local of this function or of a caller, or KEYS or ARGV.
break                Show the breakpoints.
break LINE...        Set breakpoints. -LINE removes one, and 0 removes them all.
trace                Show the running functions.
eval CODE            Run some Lua. It sees the globals, but no locals.
redis COMMAND...     Run a command as redis.call would.
maxlen [BYTES]       Show or set where values and replies are cut. 0 is for nowhere.
abort                Raise an error in the script. In sync mode its writes so far stay.
help                 Show this text.

In a script:
redis.debug(...)     Shows its arguments at the next stop.
redis.breakpoint()   Stops before the next line.`

// execute serves a command, and reports whether the script is to go on.
func (s *session) execute(pause hook.Pause, words []string) (goOn bool) {
	name, args := strings.ToLower(words[0]), words[1:]
	is := func(command string) bool { return name == command || name == command[:1] }
	switch {
	case is("step"), is("next"):
		s.stepping = true
		return true
	case is("continue"):
		return true
	case is("abort"):
		pause.Raise("script aborted for user request")
	case is("help"):
		for line := range strings.SplitSeq(help, "\n") {
			s.print([]byte(line))
		}
	case is("list"):
		s.list(args)
	case is("whole"):
		s.listAround(1, len(s.source))
	case is("print") && len(args) == 1:
		s.printVariable(pause, args[0])
	case is("print"):
		s.printLocals(pause)
	case is("break"):
		s.manageBreakpoints(args)
	case is("trace"):
		s.trace(pause)
	case is("eval"):
		s.eval(pause, strings.Join(args, " "))
	case is("redis") && len(args) > 0:
		s.stepping = true
		pause.Call(args)
		s.stepping = false
	case is("maxlen"):
		s.setMaxLen(args)
	default:
		s.printf("<error> Unknown Redis Lua debugger command or wrong number of arguments.")
	}
	return false
}

// leadingInt reads the number with which a word begins, or 0.
func leadingInt(word string) int {
	digits := strings.TrimLeft(word, "+-")
	rest := strings.TrimLeft(digits, "0123456789")
	var n int32
	_, _ = fmt.Sscanf(word[:len(word)-len(rest)], "%d", &n) // n stays zero
	return int(n)
}

func (s *session) list(args []string) {
	line, context := s.line, 5
	if len(args) > 0 && leadingInt(args[0]) > 0 {
		line = leadingInt(args[0])
	}
	if len(args) > 1 {
		context = leadingInt(args[1])
	}
	s.listAround(line, context)
}

func (s *session) listAround(middle, context int) {
	for line := max(middle-context, 1); line <= min(middle+context, len(s.source)); line++ {
		s.printSource(line)
	}
}

// printVariable takes the first of that name in a function, as Redis does, although a later one may hide it.
func (s *session) printVariable(pause hook.Pause, wanted string) {
	for frame := range pause.Frames {
		for name, value := range frame.Locals {
			if name == wanted {
				s.printValue("<value> ", value)
				return
			}
		}
	}
	if wanted == "KEYS" || wanted == "ARGV" {
		s.printValue("<value> ", pause.Global(wanted))
	} else {
		s.printf("No such variable.")
	}
}

func (s *session) printLocals(pause hook.Pause) {
	found := false
	for frame := range pause.Frames {
		for name, value := range frame.Locals {
			found = true
			s.printValue("<value> "+name+" = ", value)
		}
		break
	}
	if !found {
		s.printf("No local variables in the current context.")
	}
}

func (s *session) trace(pause hook.Pause) {
	preposition := "In"
	for frame := range pause.Frames {
		s.printf("%s %s:", preposition, cmp.Or(frame.Name, "top level"))
		s.printSource(frame.Line)
		preposition = "From"
	}
}

func (s *session) eval(pause hook.Pause, code string) {
	if value, err := pause.Eval(code); err != nil {
		s.printf("<error> %s", err)
	} else {
		s.printValue("<retval> ", value)
	}
}

func (s *session) manageBreakpoints(args []string) {
	switch {
	case len(args) > 0:
		for _, arg := range args {
			s.changeBreakpoint(arg)
		}
	case len(s.breakpoints) == 0:
		s.printf("No breakpoints set. Use 'b <line>' to add one.")
	default:
		s.printf("%d breakpoints set:", len(s.breakpoints))
		for _, line := range s.breakpoints {
			s.printSource(line)
		}
	}
}

func (s *session) changeBreakpoint(arg string) {
	n, ok := resp.ParseInt([]byte(arg))
	line := int(n)
	at := slices.Index(s.breakpoints, max(line, -line))
	switch {
	case !ok:
		s.printf("Invalid argument:'%s'", arg)
	case line == 0:
		s.breakpoints = nil
		s.printf("All breakpoints removed.")
	case line < 0 && at < 0:
		s.printf("No breakpoint in the specified line.")
	case line < 0:
		s.breakpoints = slices.Delete(s.breakpoints, at, at+1)
		s.printf("Breakpoint removed.")
	case len(s.breakpoints) == maxBreakpoints:
		s.printf("Too many breakpoints set.")
	case line > len(s.source) || at >= 0:
		s.printf("Wrong line number.")
	default:
		s.breakpoints = append(s.breakpoints, line)
		s.listAround(line, 1)
	}
}

func (s *session) setMaxLen(args []string) {
	if len(args) == 1 {
		s.hintSent = true
		if s.maxLen = leadingInt(args[0]); s.maxLen != 0 {
			s.maxLen = max(s.maxLen, shortestMaxLen)
		}
	}
	if s.maxLen == 0 {
		s.printf("<value> replies are unlimited.")
	} else {
		s.printf("<value> replies are truncated at %d bytes.", s.maxLen)
	}
}
