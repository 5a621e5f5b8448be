package rewrite

import (
	"slices"

	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// target is the left side of an assignment, rewritten.
type target struct {
	name        string   // of a local, an upvalue or a global
	object, key ast.Expr // of anything else
	global      bool
	site        rt.Site
}

func (r *rewriter) assignment(targets, values []ast.Expr, line int) ast.Stmt {
	if len(targets) > 1 || len(values) > 1 || r.readsLocalLate(targets[0], values[0]) {
		return r.assignThroughTemporaries(targets, values, line)
	}
	to := r.target(targets[0], line, func(part ast.Expr) ast.Expr { return truncate(r.holding(2, part)) })
	value := truncate(r.holding(3, values[0]))
	if _, isLogical := value.(*ast.LogicalOpExpr); isLogical && r.inRegister(targets[0]) {
		return r.assignLogical(to, value)
	}
	return r.store(to, value)
}

// readsLocalLate reports whether an index on the left is a local that the rest
// of the statement might change before Lua reads it:
//
//	local t, n = {}, 0 local function f() n = n + 1 return n end t[n] = f()
func (r *rewriter) readsLocalLate(left, right ast.Expr) bool {
	index, ok := left.(*ast.AttrGetExpr)
	if !ok {
		return false
	}
	return r.inRegister(index.Object) && !r.isInert(index.Key) ||
		(r.inRegister(index.Object) || r.inRegister(index.Key)) && !r.isInert(right)
}

// isInert reports whether evaluating e can neither run code nor fail.
func (r *rewriter) isInert(e ast.Expr) bool {
	_, isConstant := e.(ast.ConstExpr)
	return isConstant || r.inRegister(e)
}

// assignThroughTemporaries evaluates everything first, and then stores from
// right to left. gopher-lua stores into locals as it goes:
//
//	local a, b = 1, 2 a, b = b, a
func (r *rewriter) assignThroughTemporaries(sources, values []ast.Expr, line int) ast.Stmt {
	block := &ast.DoBlockStmt{}
	targets := make([]target, len(sources))
	for i, source := range sources {
		targets[i] = r.target(source, line, func(part ast.Expr) ast.Expr {
			value := r.value(part)
			if r.isInert(part) && !assigns(sources[i+1:], part) {
				return value
			}
			name := r.newLocal()
			block.Stmts = append(block.Stmts, declaration(name, value))
			return read(name)
		})
	}
	results := &ast.LocalAssignStmt{Exprs: r.list(values, 0, rt.Site{Line: line})}
	for range targets {
		results.Names = append(results.Names, r.newLocal())
	}
	block.Stmts = append(block.Stmts, results)
	for i, to := range slices.Backward(targets) {
		block.Stmts = append(block.Stmts, r.store(to, read(results.Names[i])))
	}
	return block
}

// assigns reports whether e is a variable among the targets.
func assigns(targets []ast.Expr, e ast.Expr) bool {
	variable, ok := e.(*ast.IdentExpr)
	return ok && slices.ContainsFunc(targets, func(target ast.Expr) bool {
		name, ok := target.(*ast.IdentExpr)
		return ok && name.Value == variable.Value
	})
}

// assignLogical keeps `and` and `or` from using their target as scratch space:
//
//	local x = 1 x = (tonumber('5') or 2) and x
func (r *rewriter) assignLogical(to target, value ast.Expr) ast.Stmt {
	name := r.newLocal()
	return &ast.DoBlockStmt{Stmts: []ast.Stmt{declaration(name, value), r.store(to, read(name))}}
}

// target rewrites the left side of an assignment, and the parts of an index by rewritePart.
func (r *rewriter) target(source ast.Expr, line int, rewritePart func(ast.Expr) ast.Expr) target {
	site := rt.Site{Line: line}
	if index, ok := source.(*ast.AttrGetExpr); ok {
		site.Operands = []rt.Name{r.nameOf(index.Object)}
		return target{object: rewritePart(index.Object), key: rewritePart(index.Key), site: site}
	}
	name := source.(*ast.IdentExpr).Value
	v := r.lookUp(name)
	if v == nil {
		return target{name: r.countName(name), global: true, site: site}
	}
	v.used = true
	if v.place != nil {
		table, key := r.spilled(v.place, site)
		return target{object: table, key: key, site: site}
	}
	return target{name: name}
}

// store assigns one value. Tables and globals are rt's to change, since the VM
// knows nothing of read-only tables:
//
//	tostring = nil
func (r *rewriter) store(to target, value ast.Expr) ast.Stmt {
	switch {
	case to.object != nil:
		return r.perform(rt.AssignOperator, to.site, to.object, to.key, value)
	case to.global:
		return r.perform(rt.AssignGlobalOperator, to.site, &ast.StringExpr{Value: to.name}, value)
	}
	return &ast.AssignStmt{Lhs: []ast.Expr{read(to.name)}, Rhs: []ast.Expr{dropParentheses(value)}}
}

// dropParentheses keeps gopher-lua from evaluating a call or `...` in the
// target's register, which wipes the locals above it:
//
//	local function f(s) s = (s:gsub(' ', '_')) return s end
func dropParentheses(value ast.Expr) ast.Expr {
	switch value := value.(type) {
	case *ast.FuncCallExpr:
		value.AdjustRet = false
	case *ast.Comma3Expr:
		value.AdjustRet = false
	}
	return value
}
