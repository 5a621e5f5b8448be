package rewrite

import (
	"slices"

	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// loopRegisters is how many registers a for loop keeps for itself.
const loopRegisters = 3

// loop rewrites all that a loop repeats, and returns the body that rewrite gave.
func (r *rewriter) loop(source ast.Stmt, rewrite func() []ast.Stmt) []ast.Stmt {
	f := r.function
	r.countLabels(labelsPerLoop)
	before := *f
	f.loops, f.polled, f.conditions = f.loops+1, false, 0
	f.registers += 2 // for closeOnBreak and avoidLeadingJump

	body := r.pollEachTurn(rewrite(), source.Line())
	if f.breaks > before.breaks && f.closures > before.closures {
		body = r.closeOnBreak(body)
	}
	f.loops, f.polled, f.conditions, f.breaks = before.loops, before.polled, before.conditions, before.breaks
	return body
}

// pollEachTurn lets a run be stopped in a loop that might call no operator:
//
//	while true do end
func (r *rewriter) pollEachTurn(body []ast.Stmt, line int) []ast.Stmt {
	if r.function.polled {
		return body
	}
	return prepend(r.perform(rt.PollOperator, rt.Site{Line: line}), body)
}

// closeOnBreak makes break close the upvalues of inner blocks. gopher-lua does
// that only if the loop's own block has a captured local, so this adds one:
//
//	local f while true do do local v = 1 f = function() return v end break end end
func (r *rewriter) closeOnBreak(body []ast.Stmt) []ast.Stmt {
	r.countLabels(labelsPerBranch)
	name := r.newLocal()
	capture := &ast.FunctionExpr{ParList: &ast.ParList{}, Stmts: []ast.Stmt{&ast.ReturnStmt{Exprs: []ast.Expr{read(name)}}}}
	never := &ast.IfStmt{Condition: &ast.FalseExpr{}, Then: []ast.Stmt{declaration(r.newLocal(), capture)}}
	return append([]ast.Stmt{declaration(name), never}, body...)
}

// avoidLeadingJump puts an instruction in front of a body that might start with
// a jump, to which gopher-lua would link the loop's own jump wrongly:
//
//	for _, v in ipairs({1, 2}) do if false then v = 0 end end
func (r *rewriter) avoidLeadingJump(body []ast.Stmt) []ast.Stmt {
	if len(body) > 0 {
		switch first := body[0].(type) {
		case *ast.AssignStmt, *ast.FuncCallStmt:
			return body
		case *ast.IfStmt:
			if !startsWithConstant(first.Condition) {
				return body
			}
		}
	}
	return prepend(declaration(r.newLocal()), body)
}

// startsWithConstant reports whether a condition might compile to a bare jump.
func startsWithConstant(condition ast.Expr) bool {
	switch e := condition.(type) {
	case *ast.LogicalOpExpr:
		return startsWithConstant(e.Lhs)
	case *ast.UnaryNotOpExpr:
		return startsWithConstant(e.Expr)
	}
	_, isConstant := condition.(ast.ConstExpr)
	return isConstant
}

func (r *rewriter) whileLoop(s *ast.WhileStmt) ast.Stmt {
	var condition ast.Expr
	body := r.loop(s, func() []ast.Stmt {
		condition = r.value(s.Condition)
		return r.statements(s.Stmts)
	})
	if !startsWithConstant(condition) {
		return &ast.WhileStmt{Condition: condition, Stmts: body}
	}
	if _, endless := condition.(*ast.TrueExpr); !endless {
		r.countLabels(labelsPerBranch)
		body = prepend(&ast.IfStmt{Condition: condition, Else: []ast.Stmt{&ast.BreakStmt{}}}, body)
	}
	return &ast.WhileStmt{Condition: &ast.TrueExpr{}, Stmts: r.avoidLeadingJump(body)}
}

func (r *rewriter) repeatLoop(s *ast.RepeatStmt) ast.Stmt {
	loop := &ast.RepeatStmt{}
	loop.Stmts = r.avoidLeadingJump(r.loop(s, func() []ast.Stmt {
		body := r.statements(s.Stmts)
		loop.Condition = r.value(s.Condition)
		return body
	}))
	return loop
}

func (r *rewriter) numericFor(source *ast.NumberForStmt) ast.Stmt {
	s := new(*source)
	if s.Step == nil {
		s.Step = integer(1)
	}
	block := &ast.DoBlockStmt{}
	if slices.ContainsFunc([]ast.Expr{s.Init, s.Limit, s.Step}, mayNotBeNumber) {
		block.Stmts = append(block.Stmts, r.coerceBounds(s))
	}
	loop := &ast.NumberForStmt{Name: s.Name, Init: r.value(s.Init), Limit: r.value(s.Limit), Step: r.value(s.Step)}
	r.scoped(func() {
		r.function.registers += loopRegisters
		r.declare(s.Name)
		loop.Stmts = r.loop(s, func() []ast.Stmt { return r.statements(s.Stmts) })
	})
	block.Stmts = append(block.Stmts, loop)
	return block
}

func mayNotBeNumber(source ast.Expr) bool {
	switch e := source.(type) {
	case *ast.NumberExpr, *ast.UnaryLenOpExpr:
		return false
	case *ast.UnaryMinusOpExpr:
		return mayNotBeNumber(e.Expr)
	}
	return true
}

// coerceBounds returns a statement that converts the bounds of a for loop, and
// replaces them by its variables:
//
//	for i = 1, '3' do end
func (r *rewriter) coerceBounds(s *ast.NumberForStmt) ast.Stmt {
	site := r.siteOf(s)
	bounds := r.list([]ast.Expr{s.Init, s.Limit, truncated(s.Step)}, 1, site)
	names := []string{"(start)", "(limit)", "(step)"}
	r.declare(names...)
	s.Init, s.Limit, s.Step = read(names[0]), read(names[1]), read(names[2])
	return &ast.LocalAssignStmt{Names: names, Exprs: []ast.Expr{expand(r.operate(rt.ForOperator, site, bounds...))}}
}

// genericFor passes the loop's values through rt, which makes them exactly
// three. gopher-lua leaves whatever was in the registers:
//
//	do local a, b, c = 1, 2, 3 end for k in next, {5} do end
func (r *rewriter) genericFor(s *ast.GenericForStmt) ast.Stmt {
	site := r.siteOf(s)
	values := expand(r.operate(rt.IterateOperator, site, r.list(s.Exprs, 1, site)...))
	r.function.registers += loopRegisters
	r.declare(s.Names...)
	body := r.avoidLeadingJump(r.loop(s, func() []ast.Stmt {
		r.function.notePoll() // every iterator does
		return r.statements(s.Stmts)
	}))
	site.Kind, site.Callee = rt.CallForValue, rt.Name{Kind: rt.Local, Text: "(for generator)"}
	return at(r, site, &ast.GenericForStmt{Names: s.Names, Exprs: []ast.Expr{values}, Stmts: body})
}
