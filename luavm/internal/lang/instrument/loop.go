package instrument

import (
	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
	"github.com/luagate/luagate/luavm/internal/lang/syntax"
)

// apart keeps a name from gopher-lua's own of the same spelling. It is not shown.
const apart = "'"

// The locals that Lua's for loops keep for themselves. A debugger shows them.
var (
	numericState = []string{apart + "(for index)", apart + "(for limit)", apart + "(for step)"}
	genericState = []string{apart + "(for generator)", apart + "(for state)", apart + "(for control)"}
)

// loop returns the statements of one turn.
func (in *instrumenter) loop(turn func()) []ast.Stmt {
	outer := in.loopStart
	in.loopStart, in.nilIsFree = len(in.locals), false
	body := in.collect(turn)
	in.locals, in.loopStart, in.nilIsFree = in.locals[:in.loopStart], outer, false
	return body
}

// endless adds a loop with its condition inside, where points can go in front of it.
func (in *instrumenter) endless(turn func()) {
	in.add(&ast.WhileStmt{Condition: &ast.TrueExpr{}, Stmts: in.loop(turn)})
}

func (in *instrumenter) whileLoop(s *ast.WhileStmt) {
	in.endless(func() {
		opening := in.condition(&s.Condition)
		in.add(&ast.IfStmt{Condition: s.Condition, Else: in.collect(func() {
			in.mark(branched, opening)
			in.add(&ast.BreakStmt{})
		})})
		last := in.block(s.Stmts, opening)
		in.mark(jump, last)
		in.mark(looped, last)
	})
}

func (in *instrumenter) repeatLoop(s *ast.RepeatStmt) {
	in.endless(func() {
		in.statements(s.Stmts)
		line := in.condition(&s.Condition)
		in.add(&ast.IfStmt{Condition: s.Condition, Then: in.collect(func() {
			if in.capturesFrom(in.loopStart) {
				in.instruction(line)
				in.mark(jump, line)
			}
			in.add(&ast.BreakStmt{})
		})})
		in.mark(looped, line)
	})
}

func (in *instrumenter) numericFor(s *ast.NumberForStmt) {
	in.register(&s.Init, in.loaded(s.Init))
	limitLine := in.loaded(s.Limit)
	in.register(&s.Limit, limitLine)
	if s.Step == nil {
		s.Step = &ast.NumberExpr{Value: "1"}
		in.instruction(limitLine)
	} else {
		in.register(&s.Step, in.loaded(s.Step))
	}
	in.withState(numericState, []ast.Expr{s.Init, s.Limit, s.Step}, func(state []ast.Expr) {
		opening := s.LastLine()
		in.instruction(opening)
		in.add(&ast.AssignStmt{Lhs: state, Rhs: []ast.Expr{operate(rt.ForOperator, opening, state...)}})
		s.Init, s.Limit, s.Step = state[0], state[1], state[2]
		s.Stmts = in.turns(s.Stmts, opening, s.Line(), state[0], s.Name)
		in.add(s)
	})
}

func (in *instrumenter) genericFor(s *ast.GenericForStmt) {
	in.fill(s.Exprs, len(genericState), in.loaded(s.Exprs[len(s.Exprs)-1]))
	in.withState(genericState, s.Exprs, func(state []ast.Expr) {
		opening := in.layout.Line(s, syntax.Opened)
		in.mark(jump, opening)
		s.Exprs = state
		s.Stmts = in.turns(s.Stmts, opening, s.LastLine(), state[2], s.Names...)
		in.add(s)
	})
}

// withState adds a block that has a for loop's own locals, and then what loop adds.
func (in *instrumenter) withState(names []string, values []ast.Expr, loop func(state []ast.Expr)) {
	outer := len(in.locals)
	in.add(&ast.DoBlockStmt{Stmts: in.collect(func() {
		in.add(&ast.LocalAssignStmt{Names: names, Exprs: values})
		in.declare(names...)
		loop([]ast.Expr{read(names[0]), read(names[1]), read(names[2])})
	})})
	in.locals = in.locals[:outer]
}

// turns returns the body of a for loop. The instruction that advances the loop
// is on its head line, and runs before the first turn and after each.
func (in *instrumenter) turns(body []ast.Stmt, opening, head int, control ast.Expr, names ...string) []ast.Stmt {
	in.instruction(head)
	return in.loop(func() {
		in.add(&ast.AssignStmt{Lhs: []ast.Expr{control}, Rhs: []ast.Expr{read(names[0])}})
		in.mark(looped, head)
		in.scoped(in.lastLine(body, opening), func() {
			in.declare(names...)
			in.block(body, opening)
		})
		in.instruction(head)
	})
}
