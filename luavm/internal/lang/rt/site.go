package rt

import lua "github.com/yuin/gopher-lua"

// Chunk describes compiled source. The "line" that gopher-lua records for an
// instruction is an index into Sites, and each function of the chunk has the
// Chunk as its last constant.
type Chunk struct {
	opaque
	// Name is the chunk's name as given, and ShortName the one in messages.
	Name, ShortName string
	Sites           []Site
	// Overflow holds the constants for which their functions have no room.
	Overflow []lua.LValue
	// Size is what the compiled code costs, in bytes.
	Size int
}

// Site is what error messages and redis.call need to know of an instruction.
type Site struct {
	Line int
	Kind SiteKind
	// Callee names the function of a call.
	Callee Name
	// Operands name where the instruction's other values came from.
	Operands []Name
}

// SiteKind says whether an instruction is a call, and what becomes of its results.
type SiteKind uint8

// The kinds of sites.
const (
	Operation SiteKind = iota
	CallForValue
	CallAsStatement
	// CallAsChunkResult is `return f()` outside any function.
	CallAsChunkResult
	// CallAsFunctionResult is `return f()` in a function.
	CallAsFunctionResult
)

// Name is the variable that a value was read from.
type Name struct {
	Kind NameKind
	Text string
}

// NameKind is a kind of variable, in the word that Lua's messages use.
type NameKind string

// The kinds of variables.
const (
	Unnamed NameKind = ""
	Local   NameKind = "local"
	Global  NameKind = "global"
	Upvalue NameKind = "upvalue"
	Field   NameKind = "field"
	Method  NameKind = "method"
)

func (s *Site) operand(i int) Name {
	if s == nil || i < 0 || i >= len(s.Operands) {
		return Name{}
	}
	return s.Operands[i]
}

// opaque lets a Go value travel in gopher-lua's constants and registers. No
// script ever gets hold of one.
type opaque struct{}

func (opaque) Type() lua.LValueType { return lua.LTChannel }
func (opaque) String() string       { return "opaque" }

// frame is a level of the call stack as Lua would count it.
type frame struct {
	kind  frameKind
	chunk *Chunk // of a Lua function
	site  *Site  // of a Lua function
}

type frameKind uint8

const (
	noFrame frameKind = iota
	luaFrame
	goFrame
	tailFrame // what is left of a function that made a tail call
)

// frame finds a level of the running coroutine's stack. That stack is spread
// over one thread for each pcall, and holds operators, which Lua does not have.
func (vm *VM) frame(level int) frame {
	for t := vm.threads.running; t != nil; t = t.caller {
		for depth := 0; ; depth++ {
			vm.pollEvery(depth)
			fn, line := t.functionAt(depth)
			if fn == nil || fn == threadEntry && !t.hasLevel(depth+1) {
				break
			}
			f := frame{kind: goFrame}
			switch {
			case fn == threadEntry: // gopher-lua answers with the bottom frame for a tail call
				f.kind = tailFrame
			case !fn.IsG:
				f = luaFrameAt(fn, line)
			case fn.Env == nil:
				continue // an operator
			}
			if level == 0 {
				return f
			}
			level--
		}
	}
	return frame{}
}

// pollEvery polls at every 1024th step of a loop.
func (vm *VM) pollEvery(step int) {
	if step%1024 == 1023 {
		vm.Poll()
	}
}

func luaFrameAt(fn *lua.LFunction, site int) frame {
	constants := fn.Proto.Constants
	if len(constants) > 0 {
		if chunk, ok := constants[len(constants)-1].(*Chunk); ok {
			return frame{kind: luaFrame, chunk: chunk, site: &chunk.Sites[site]}
		}
	}
	return frame{kind: goFrame} // compiled by other means, so without sites
}

func (t *thread) hasLevel(depth int) bool {
	_, ok := t.l.GetStack(depth)
	return ok
}

// functionAt returns the function at one of gopher-lua's levels, and its site.
func (t *thread) functionAt(depth int) (*lua.LFunction, int) {
	info, ok := t.l.GetStack(depth)
	if !ok {
		return nil, 0
	}
	value, _ := t.l.GetInfo("fl", info, nil) // fails only for an unknown letter
	fn, _ := value.(*lua.LFunction)
	return fn, info.CurrentLine
}

// calleeName returns the name by which the running Func was called.
func (vm *VM) calleeName() Name {
	if site := vm.frame(1).site; site != nil && site.Callee.Kind != Unnamed {
		return site.Callee
	}
	return Name{Text: "?"}
}

// UnprotectedCallSite returns the site in chunk that called the running Func
// directly. It returns nil if there is none, or if a pcall or a coroutine stands
// between the Func and Main.
func (vm *VM) UnprotectedCallSite(chunk *Chunk) *Site {
	if vm.threads.running != vm.threads.main {
		return nil
	}
	if f := vm.callerSite(); f.chunk == chunk {
		return f.site
	}
	return nil
}

// Blame returns the place that Redis names for an error at a level of the call
// stack: that function, or its caller if it is not written in Lua.
func (vm *VM) Blame(level int) Position {
	f := vm.frame(level)
	if f.kind == goFrame {
		f = vm.frame(level + 1)
	}
	switch f.kind {
	case luaFrame:
		return Position{f.chunk.Name, f.site.Line}
	case goFrame:
		return Position{"=[C]", -1}
	case tailFrame:
		return Position{"=(tail call)", -1}
	default:
		return Position{}
	}
}
