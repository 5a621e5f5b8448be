// Package instrument compiles a copy of a script that reports its progress, as
// gopher-lua has no hooks. The copy calls back wherever Lua 5.1 would call a
// line hook: before an instruction on another line than the last one, and after
// a jump backwards. To that end the package follows which instructions Lua's
// compiler would emit, and on which lines. It knows nothing of Redis.
package instrument

import (
	"strings"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/luavm/internal/lang/rewrite"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
	"github.com/luagate/luagate/luavm/internal/lang/syntax"
)

// Hook hears that a line is about to run. It may call into Lua, and raise errors.
type Hook func(line int)

// Compile is rewrite.Compile for code that calls hook.
func Compile(source, name string, hook Hook) (rewrite.Code, error) {
	return rewrite.Compile(source, name, rewrite.Options{Parse: func(source, chunkName string) ([]ast.Stmt, error) {
		tree, layout, err := syntax.ParseWithLayout(source, chunkName)
		if err != nil {
			return nil, err
		}
		in := &instrumenter{layout: layout, reach: reachOperator(hook)}
		body, _ := in.functionBody(nil, tree, in.lastLine(tree, 1))
		return body, nil
	}})
}

// frameVariable holds the frame of each function. No script can write its name.
const frameVariable = "(frame)"

// instrumenter changes a tree in place.
type instrumenter struct {
	layout syntax.Layout
	reach  *lua.LFunction
	*function
}

// function is the state of instrumenting one function.
type function struct {
	outer       *function
	locals      []variable
	loopStart   int // how many locals are outside the innermost loop
	hasUpvalues bool
	// nilIsFree means that setting new locals to nil takes no instruction of its
	// own: nothing has run yet, or the last instruction did the same.
	nilIsFree bool

	out    []ast.Stmt // the block so far
	anchor anchor
	line   int // of the last instruction, if that is certain to have run just now
}

type variable struct {
	name     string
	captured bool
}

// anchor is where the next points go: next to an expression, or with no slot in
// front of the statement in hand. Constants and locals need not be anchors, as
// nothing shows whether they are read before or after a point.
type anchor struct {
	slot   *ast.Expr
	before bool
	points *points // nil until the expression is wrapped
}

// functionBody instruments a function whose last instruction is on endLine.
func (in *instrumenter) functionBody(parameters []string, body []ast.Stmt, endLine int) (out []ast.Stmt, hasUpvalues bool) {
	f := &function{outer: in.function, nilIsFree: true}
	in.function = f
	in.add(&ast.LocalAssignStmt{Names: []string{frameVariable}, Exprs: []ast.Expr{operate(enterOperator, endLine)}})
	in.declare(parameters...)
	in.add(&ast.DoBlockStmt{Stmts: in.collect(func() { in.statements(body) })})
	f.locals = nil
	in.instruction(endLine)
	in.function = f.outer
	return f.out, f.hasUpvalues
}

// add ends the statement in hand.
func (in *instrumenter) add(statement ast.Stmt) {
	in.out = append(in.out, statement)
	in.anchor, in.line = anchor{}, 0
}

// collect returns the statements that build adds.
func (in *instrumenter) collect(build func()) []ast.Stmt {
	outer := in.out
	in.out, in.anchor, in.line = nil, anchor{}, 0
	build()
	block := in.out
	in.out, in.anchor, in.line = outer, anchor{}, 0
	return block
}

// instruction says that Lua would run an instruction of a line now.
func (in *instrumenter) instruction(line int) {
	in.nilIsFree = false
	if line != in.line {
		in.mark(instruction, line)
		in.line = line
	}
}

func (in *instrumenter) mark(kind pointKind, line int) {
	in.line, in.nilIsFree = 0, false
	list := in.anchor.points
	if list == nil {
		list = new(points)
		in.place(list, line)
	}
	list.all = append(list.all, point{kind: kind, line: line, locals: len(in.locals)})
}

// place puts the call that reaches a list of points at the anchor.
func (in *instrumenter) place(list *points, line int) {
	call, a := operate(in.reach, line, read(frameVariable), &rewrite.Constant{Value: list}), &in.anchor
	if a.slot == nil {
		in.out = append(in.out, &ast.FuncCallStmt{Expr: call})
		return
	}
	if a.before {
		call = operate(dropFirstOperator, line, call)
	}
	call.Args, call.AdjustRet = append(call.Args, *a.slot), !isOpen(*a.slot)
	*a.slot, a.points = call, list
}

// declare makes locals that have just come into scope known to the frame. Each
// gets a closure that reads it, since gopher-lua's own records of locals are wrong.
func (in *instrumenter) declare(names ...string) {
	for _, name := range names {
		getter := &ast.FunctionExpr{ParList: &ast.ParList{}, Stmts: []ast.Stmt{&ast.ReturnStmt{Exprs: []ast.Expr{read(name)}}}}
		about := &rewrite.Constant{Value: &declaration{name: strings.TrimPrefix(name, apart), position: len(in.locals)}}
		in.add(&ast.FuncCallStmt{Expr: operate(declareOperator, in.line, read(frameVariable), about, getter)})
		in.locals = append(in.locals, variable{name: name})
	}
}

type scope uint8

const (
	local scope = iota
	upvalue
	global
)

// resolve finds a variable, and notes that it is captured if it is an upvalue.
func (in *instrumenter) resolve(name string) scope {
	for f := in.function; f != nil; f = f.outer {
		for i := len(f.locals) - 1; i >= 0; i-- {
			if f.locals[i].name != name {
				continue
			}
			if f == in.function {
				return local
			}
			f.locals[i].captured = true
			for inner := in.function; inner != f; inner = inner.outer {
				inner.hasUpvalues = true
			}
			return upvalue
		}
	}
	return global
}

// lastLine returns the line of a block's last token, or opening if it has none.
func (in *instrumenter) lastLine(block []ast.Stmt, opening int) int {
	if len(block) == 0 {
		return opening
	}
	return in.layout.Line(block[len(block)-1], syntax.Ended)
}

// operate returns a call of an operator. Errors in it name line.
func operate(operator *lua.LFunction, line int, args ...ast.Expr) *ast.FuncCallExpr {
	call := &ast.FuncCallExpr{Func: &rewrite.Constant{Value: operator}, Args: args}
	call.SetLastLine(line)
	return call
}

func read(name string) ast.Expr { return &ast.IdentExpr{Value: name} }

func isOpen(e ast.Expr) bool {
	if call, ok := e.(*ast.FuncCallExpr); ok {
		return !call.AdjustRet
	}
	dots, ok := e.(*ast.Comma3Expr)
	return ok && !dots.AdjustRet
}

var dropFirstOperator = rt.NewOperator(func(vm *rt.VM) int { return vm.Top() - 1 })
