package rewrite

import (
	"fmt"

	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

func (r *rewriter) statements(sources []ast.Stmt) []ast.Stmt {
	out := make([]ast.Stmt, 0, len(sources))
	for _, source := range sources {
		out = r.appendCheckpoint(out)
		if local, ok := source.(*ast.LocalAssignStmt); ok {
			out = append(out, r.local(local)...)
		} else {
			r.scoped(func() { out = append(out, r.statement(source)) })
		}
	}
	return out
}

func (r *rewriter) branch(sources []ast.Stmt) (out []ast.Stmt) {
	r.scoped(func() { out = conditionally(r, func() []ast.Stmt { return r.statements(sources) }) })
	return out
}

func (r *rewriter) statement(source ast.Stmt) ast.Stmt {
	switch s := source.(type) {
	case *ast.AssignStmt:
		return r.assignment(s.Lhs, s.Rhs, s.LastLine())
	case *ast.FuncCallStmt:
		return &ast.FuncCallStmt{Expr: r.call(s.Expr.(*ast.FuncCallExpr), rt.CallAsStatement)}
	case *ast.FuncDefStmt:
		return r.functionDefinition(s)
	case *ast.DoBlockStmt:
		return &ast.DoBlockStmt{Stmts: r.statements(s.Stmts)}
	case *ast.IfStmt:
		return &ast.IfStmt{Condition: r.condition(s.Condition), Then: r.branch(s.Then), Else: r.branch(s.Else)}
	case *ast.WhileStmt:
		return r.whileLoop(s)
	case *ast.RepeatStmt:
		return r.repeatLoop(s)
	case *ast.NumberForStmt:
		return r.numericFor(s)
	case *ast.GenericForStmt:
		return r.genericFor(s)
	case *ast.BreakStmt:
		r.function.breaks++
		return &ast.BreakStmt{}
	case *ast.ReturnStmt:
		return r.returnStatement(s)
	}
	panic(fmt.Sprintf("rewrite: the parser made a %T", source))
}

func (r *rewriter) returnStatement(s *ast.ReturnStmt) ast.Stmt {
	kind := rt.CallAsFunctionResult
	if r.function.outer == nil {
		kind = rt.CallAsChunkResult
	}
	if len(s.Exprs) == 1 {
		if call, ok := s.Exprs[0].(*ast.FuncCallExpr); ok {
			return &ast.ReturnStmt{Exprs: []ast.Expr{r.call(call, kind)}}
		}
	}
	return &ast.ReturnStmt{Exprs: r.list(s.Exprs, 0, r.siteOf(s))}
}

func (r *rewriter) functionDefinition(s *ast.FuncDefStmt) ast.Stmt {
	target, fn := s.Name.Func, s.Func
	if target == nil {
		target = &ast.AttrGetExpr{Object: s.Name.Receiver, Key: &ast.StringExpr{Value: s.Name.Method}}
		fn = new(*fn)
		fn.ParList = &ast.ParList{HasVargs: fn.ParList.HasVargs, Names: append([]string{"self"}, fn.ParList.Names...)}
	}
	return r.assignment([]ast.Expr{target}, []ast.Expr{fn}, s.LastLine())
}

func (r *rewriter) local(s *ast.LocalAssignStmt) []ast.Stmt {
	if isLocalFunction := s.LastLine() != 0; isLocalFunction {
		out := r.declareLocals(s.Names, nil, s.Line())
		return append(out, r.assignment([]ast.Expr{read(s.Names[0])}, s.Exprs, s.Line()))
	}
	return r.declareLocals(s.Names, s.Exprs, s.Line())
}

func (r *rewriter) declareLocals(names []string, sources []ast.Expr, line int) []ast.Stmt {
	if r.function.registers+len(names) > maxLocalRegisters {
		return r.spillLocals(names, sources, line)
	}
	values := hideFromInitializer(r.list(sources, 0, rt.Site{Line: line}))
	r.declare(names...)
	return []ast.Stmt{&ast.LocalAssignStmt{Names: names, Exprs: values}}
}

// hideFromInitializer keeps gopher-lua from reading `local f = function` as
// `local function f`, by adding a value that is thrown away:
//
//	local tonumber = function(v) return tonumber(v) end
func hideFromInitializer(values []ast.Expr) []ast.Expr {
	if len(values) == 1 {
		if _, ok := values[0].(*ast.FunctionExpr); ok {
			return append(values, &ast.NilExpr{})
		}
	}
	return values
}
