package instrument

import (
	"iter"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// point is a place in instrumented code at which Lua might call its hook.
type point struct {
	kind   pointKind
	line   int
	locals int // how many are in scope
}

type pointKind uint8

const (
	instruction pointKind = iota
	// jump is an unconditional one. Lua's compiler leads a jump to it straight
	// on to its target, so that it runs only if control falls into it.
	jump
	// branched is where a jump forwards arrives.
	branched
	// looped is where a jump backwards arrives.
	looped
)

// points are reached one after the other, with nothing in between.
type points struct {
	rt.Opaque
	all []point
}

// declaration is a local of the source.
type declaration struct {
	rt.Opaque
	name     string
	position int
}

// frame is one call of an instrumented function.
type frame struct {
	rt.Opaque
	line             int
	branched, looped bool
	locals           []Local
}

// Local is a variable that is in scope.
type Local struct {
	Name   string
	getter lua.LValue
}

// Value returns what the variable holds now.
func (l Local) Value(vm *rt.VM) lua.LValue { return vm.Call(l.getter) }

var enterOperator = rt.NewOperator(func(vm *rt.VM) int { return vm.Return(new(frame)) })

// declareOperator takes a frame, a declaration, and a function that reads the variable.
var declareOperator = rt.NewOperator(func(vm *rt.VM) int {
	f, d := vm.Arg(1).(*frame), vm.Arg(2).(*declaration)
	f.locals = append(f.locals[:d.position], Local{Name: d.name, getter: vm.Arg(3)})
	return 0
})

// reachOperator takes a frame and points, and returns its further arguments.
func reachOperator(hook Hook) *lua.LFunction {
	return rt.NewOperator(func(vm *rt.VM) int {
		f := vm.Arg(1).(*frame)
		for _, p := range vm.Arg(2).(*points).all {
			if f.reach(p) {
				hook(p.line)
			}
		}
		return vm.Top() - 2
	})
}

// reach reports whether Lua would call its hook at p.
func (f *frame) reach(p point) bool {
	runs := p.kind == instruction || p.kind == jump && !f.branched
	f.branched = p.kind == jump || p.kind == branched
	if !runs {
		f.looped = f.looped || p.kind == looped
		return false
	}
	isNew := f.looped || p.line != f.line
	f.line, f.looped, f.locals = p.line, false, f.locals[:p.locals]
	return isNew
}

// Level is a running function of instrumented code.
type Level struct {
	// Name is the one by which it was called, or "" if that is not known.
	Name   string
	Line   int
	Locals []Local
}

// Stack yields the running functions of an instrumented chunk, the innermost
// first. As in Lua, it ends where the running coroutine began.
func Stack(vm *rt.VM, chunk *rt.Chunk) iter.Seq[Level] {
	return func(yield func(Level) bool) {
		for level := range vm.Levels {
			if level.Chunk != chunk {
				continue
			}
			if f := frameOf(level); f != nil && !yield(Level{Name: level.Name, Line: f.line, Locals: f.locals}) {
				return
			}
		}
	}
}

func frameOf(level rt.Level) *frame {
	for value := range level.Registers {
		if f, ok := value.(*frame); ok {
			return f
		}
	}
	return nil // its parameters have left no register for it
}
