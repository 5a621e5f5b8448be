package instrument

import (
	"slices"

	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/luavm/internal/lang/syntax"
)

func (in *instrumenter) statements(list []ast.Stmt) {
	for _, statement := range list {
		in.statement(statement)
	}
}

func (in *instrumenter) statement(statement ast.Stmt) {
	end := in.layout.Line(statement, syntax.Ended)
	switch s := statement.(type) {
	case *ast.LocalAssignStmt:
		in.localStatement(s, end)
	case *ast.AssignStmt:
		in.assignment(s, end)
	case *ast.FuncCallStmt:
		in.evaluate(&s.Expr)
		in.add(s)
	case *ast.FuncDefStmt:
		in.functionStatement(s)
	case *ast.ReturnStmt:
		in.returnStatement(s, end)
	case *ast.DoBlockStmt:
		in.block(s.Stmts, end)
	case *ast.IfStmt:
		in.ifStatement(s)
	case *ast.WhileStmt:
		in.whileLoop(s)
	case *ast.RepeatStmt:
		in.repeatLoop(s)
	case *ast.NumberForStmt:
		in.numericFor(s)
	case *ast.GenericForStmt:
		in.genericFor(s)
	case *ast.BreakStmt:
		if in.capturesFrom(in.loopStart) {
			in.instruction(end)
		}
		in.mark(jump, end)
		in.add(s)
	}
}

func (in *instrumenter) block(body []ast.Stmt, opening int) (lastLine int) {
	lastLine = in.lastLine(body, opening)
	in.scoped(lastLine, func() { in.statements(body) })
	return lastLine
}

// scoped adds what build adds as a block. If a closure has captured any of its
// locals, it ends in an instruction that closes them.
func (in *instrumenter) scoped(lastLine int, build func()) {
	outer := len(in.locals)
	in.add(&ast.DoBlockStmt{Stmts: in.collect(build)})
	closes := in.capturesFrom(outer)
	in.locals = in.locals[:outer]
	if closes {
		in.instruction(lastLine)
	}
}

func (in *instrumenter) capturesFrom(position int) bool {
	return slices.ContainsFunc(in.locals[position:], func(v variable) bool { return v.captured })
}

func (in *instrumenter) localStatement(s *ast.LocalAssignStmt, end int) {
	if isFunction := s.LastLine() != 0; isFunction {
		// Its body can see it, but a debugger cannot until the closure is made.
		in.locals = append(in.locals, variable{name: s.Names[0]})
		in.closure(s.Exprs[0].(*ast.FunctionExpr))
		position := len(in.locals) - 1
		recursive := in.locals[position].captured
		in.locals = in.locals[:position]
		in.instruction(end)
		in.add(s)
		in.declare(s.Names...)
		in.locals[position].captured = recursive
		return
	}
	onlyNil := !slices.ContainsFunc(s.Exprs, func(e ast.Expr) bool { return !isNil(e) })
	if !onlyNil || !in.nilIsFree {
		endsInNil := len(s.Exprs) == len(s.Names) && isNil(s.Exprs[len(s.Exprs)-1])
		in.nilIsFree = in.fill(s.Exprs, len(s.Names), end) || endsInNil
	}
	in.add(s)
	in.declare(s.Names...)
}

func isNil(e ast.Expr) bool {
	_, ok := e.(*ast.NilExpr)
	return ok
}

// fill puts values into so many registers, and reports whether it takes nils to make up the number.
func (in *instrumenter) fill(values []ast.Expr, count, end int) (padded bool) {
	in.registers(values)
	if len(values) >= count || len(values) > 0 && isOpen(values[len(values)-1]) {
		return false
	}
	in.instruction(end)
	return true
}

func (in *instrumenter) assignment(s *ast.AssignStmt, end int) {
	isLocal := false
	for _, target := range s.Lhs {
		isLocal = in.target(target)
	}
	if isLocal && len(s.Lhs) == 1 && len(s.Rhs) == 1 {
		in.load(&s.Rhs[0], end, true)
	} else {
		in.registers(s.Rhs)
		in.instruction(end)
	}
	in.add(s)
}

// target evaluates the left side of an assignment, and reports whether it is a local.
func (in *instrumenter) target(e ast.Expr) (isLocal bool) {
	if index, ok := e.(*ast.AttrGetExpr); ok {
		in.operand(&index.Object)
		in.operand(&index.Key)
		return false
	}
	return in.resolve(e.(*ast.IdentExpr).Value) == local
}

// functionStatement gives the statement's last instruction its first line. With
// a local as the target and no upvalues, that is the one that makes the closure.
func (in *instrumenter) functionStatement(s *ast.FuncDefStmt) {
	var self []string
	isLocal := false
	if s.Name.Func == nil {
		in.operand(&s.Name.Receiver)
		self = []string{"self"}
	} else {
		isLocal = in.target(s.Name.Func)
	}
	hasUpvalues := in.closure(s.Func, self...)
	if !isLocal || hasUpvalues {
		in.instruction(s.Func.LastLine())
	}
	if !isLocal || !hasUpvalues {
		in.instruction(s.LastLine())
	}
	in.add(s)
}

func (in *instrumenter) returnStatement(s *ast.ReturnStmt, end int) {
	returns := true
	if len(s.Exprs) == 1 {
		// A tail call comes back only from a function that is not written in Lua.
		call, isCall := s.Exprs[0].(*ast.FuncCallExpr)
		returns = !isCall || call.AdjustRet || in.isBuiltin(call.Func)
		in.operand(&s.Exprs[0])
	} else {
		in.registers(s.Exprs)
	}
	if returns {
		in.instruction(end)
	}
	in.add(s)
}

// isBuiltin reports whether a callee is a global, or a named field of one. A
// script cannot add to those.
func (in *instrumenter) isBuiltin(callee ast.Expr) bool {
	if index, ok := callee.(*ast.AttrGetExpr); ok {
		if _, named := index.Key.(*ast.StringExpr); named {
			callee = index.Object
		}
	}
	name, ok := callee.(*ast.IdentExpr)
	return ok && in.resolve(name.Value) == global
}

func (in *instrumenter) ifStatement(s *ast.IfStmt) {
	opening := in.condition(&s.Condition)
	hasElse := len(s.Else) > 0 || in.layout.Line(s, syntax.Opened) != 0
	s.Then = in.collect(func() {
		if last := in.block(s.Then, opening); hasElse {
			in.mark(jump, last)
		}
	})
	s.Else = in.collect(func() {
		in.mark(branched, opening)
		in.block(s.Else, opening)
	})
	in.nilIsFree = false
	in.add(s)
}
