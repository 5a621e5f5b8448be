package strlib

import (
	"strconv"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

const gsubArguments = 4

// substitution is one call of gsub.
type substitution struct {
	*searcher
	subject     string
	replacement lua.LValue // a string, a table or a function
	out         strings.Builder
	pinned      int // how much of out lies on the stack
}

func (s *searcher) gsub(vm *rt.VM) int {
	subject, source := vm.CheckString(1), vm.CheckString(2)
	limit := vm.OptInt(4, len(subject)+1)
	g := substitution{searcher: s, subject: subject, replacement: checkReplacement(vm, 3)}
	if s.patterns.Get(source).Anchored() {
		limit = min(limit, 1)
	}
	defer s.matcher.Release()
	count, copied := 0, 0
	for from := 0; count < limit && s.next(source, subject, from); count++ {
		start, end := s.matcher.Bounds()
		g.write(subject[copied:start])
		g.replace(subject[start:end])
		copied, from = end, max(end, start+1)
	}
	if count == 0 {
		return vm.Return(lua.LString(subject), rt.Int(0))
	}
	g.write(subject[copied:])
	vm.SetTop(gsubArguments)
	return vm.Return(vm.NewString(g.out.String()), rt.Int(count))
}

func checkReplacement(vm *rt.VM, arg int) lua.LValue {
	switch replacement := vm.Arg(arg).(type) {
	case lua.LString, *rt.Table, *lua.LFunction:
		return replacement
	case lua.LNumber:
		return lua.LString(vm.CheckString(arg))
	}
	vm.ArgError(arg, "string/function/table expected")
	return nil
}

func (g *substitution) write(s string) {
	g.vm.Reserve(g.out.Len() + len(s))
	g.out.WriteString(s)
}

// replace writes what stands for the match that the matcher holds.
func (g *substitution) replace(match string) {
	g.vm.Poll()
	if template, ok := g.replacement.(lua.LString); ok {
		g.expand(string(template), match)
		return
	}
	value := g.lookUp()
	if !rt.Truthy(value) {
		g.write(match)
		return
	}
	text, ok := rt.ToString(value)
	if !ok {
		g.vm.Errorf("invalid replacement value (a %s)", rt.TypeName(value))
	}
	g.write(text)
}

// lookUp asks the table or the function for a replacement.
func (g *substitution) lookUp() lua.LValue {
	g.pin()
	if table, ok := g.replacement.(*rt.Table); ok {
		return g.vm.Index(table, g.capture(g.subject, 0))
	}
	top := g.vm.Top()
	g.vm.Push(g.replacement)
	g.vm.CallStack(g.pushMatch(g.subject), 1)
	value := g.vm.Arg(-1)
	g.vm.SetTop(top)
	return value
}

// pin puts the output so far on the stack, where it counts against the memory
// limit while Lua code runs. Otherwise each of many nested calls could fill the limit anew.
func (g *substitution) pin() {
	if fresh := g.out.Len() - g.pinned; fresh > rt.ScratchSize {
		g.vm.Charge(fresh)
		g.vm.SetTop(gsubArguments)
		g.vm.Push(lua.LString(g.out.String()))
		g.pinned = g.out.Len()
	}
}

// expand writes a template in which %0 is the match and %1 to %9 are its captures.
func (g *substitution) expand(template, match string) {
	for {
		text, rest, found := strings.Cut(template, "%")
		g.write(text)
		switch {
		case !found:
			return
		case rest == "":
			g.write("\x00") // Lua escapes the C string's terminator
			return
		case rest[0] == '0':
			g.write(match)
		case isDigit(rest[0]):
			g.writeCapture(int(rest[0] - '1'))
		default:
			g.write(rest[:1])
		}
		template = rest[1:]
	}
}

func (g *substitution) writeCapture(i int) {
	capture, err := g.matcher.Capture(i)
	raise(g.vm, err)
	if capture.Position > 0 {
		capture.Text = strconv.Itoa(capture.Position)
	}
	g.write(capture.Text)
}
