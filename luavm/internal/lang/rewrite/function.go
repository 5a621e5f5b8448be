package rewrite

import (
	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

func (r *rewriter) mainFunction(tree []ast.Stmt) []ast.Stmt {
	r.function = &function{}
	body := r.statements(tree)
	if r.Once {
		return body
	}
	return r.pollOnEntry(body, 1)
}

func (r *rewriter) closure(source *ast.FunctionExpr) ast.Expr {
	outer := r.function
	outer.closures++
	r.function = &function{outer: outer}
	r.declare(source.ParList.Names...)
	var arg *variable
	if source.ParList.HasVargs {
		r.declare("arg")
		arg = r.lookUp("arg")
	}
	body := r.statements(source.Stmts)
	if arg != nil && arg.used {
		body = prepend(r.declareArg(source.Line()), body)
	}
	if len(body) == 0 {
		body = r.appendCheckpoint(body)
	}
	body = r.pollOnEntry(body, source.Line())
	r.function = outer

	site := rt.Site{Line: source.Line()}
	return r.chargeClosure(at(r, site, &ast.FunctionExpr{ParList: source.ParList, Stmts: body}), site)
}

// declareArg makes the table that Lua 5.1 gives to a vararg function that does
// not use `...`. gopher-lua would make one of its own tables:
//
//	local function f(...) return arg.n end
func (r *rewriter) declareArg(line int) ast.Stmt {
	if r.function.usesVarargs {
		return declaration("arg")
	}
	return declaration("arg", r.operate(rt.ArgOperator, rt.Site{Line: line}, &ast.Comma3Expr{}))
}

// pollOnEntry lets a run be stopped in a recursion that has no loop, and counts
// its frames. The VM's own means, a context, would slow every instruction:
//
//	local function f() return f() end f()
func (r *rewriter) pollOnEntry(body []ast.Stmt, line int) []ast.Stmt {
	if !r.function.callsLua {
		return body
	}
	args := []ast.Expr{integer(r.function.peakRegisters + 1)}
	if r.function.usesVarargs {
		args = append(args, &ast.Comma3Expr{})
	}
	return prepend(r.perform(rt.EnterOperator, rt.Site{Line: line}, args...), body)
}

// chargeClosure counts a closure against the memory limit, unless it is made
// only once:
//
//	local f while true do local g = f f = function() return g end end
func (r *rewriter) chargeClosure(closure ast.Expr, site rt.Site) ast.Expr {
	if r.Once && r.function.outer == nil && r.function.loops == 0 {
		return closure
	}
	return r.operate(rt.ClosureOperator, site, closure)
}

// call rewrites a call of the source.
func (r *rewriter) call(source *ast.FuncCallExpr, kind rt.SiteKind) ast.Expr {
	call := &ast.FuncCallExpr{Method: r.countName(source.Method), AdjustRet: source.AdjustRet}
	var site rt.Site
	if source.Func != nil {
		site = rt.Site{Line: source.LastLine(), Callee: r.nameOf(source.Func)}
		call.Func = r.value(source.Func)
	} else {
		site = r.siteOf(source, source.Receiver)
		site.Callee = rt.Name{Kind: rt.Method, Text: source.Method}
		call.Receiver = r.value(source.Receiver)
	}
	site.Kind = kind
	if r.isBuiltin(call.Func) {
		r.function.notePoll()
	} else {
		r.function.callsLua = true
		r.function.peakRegisters = max(r.function.peakRegisters, r.function.registers+len(source.Args))
	}
	call.Args = r.list(source.Args, 2, site)
	return at(r, site, call)
}

// isBuiltin reports whether a rewritten expression is a member of a library.
// Calling one either polls or fails.
func (r *rewriter) isBuiltin(e ast.Expr) bool {
	name, ok := e.(*ast.IdentExpr)
	return ok && rt.IsQualifiedName(name.Value)
}

// list rewrites expressions of which the last may give many values. They
// follow so many other values in registers.
func (r *rewriter) list(sources []ast.Expr, before int, site rt.Site) []ast.Expr {
	const piece = 8
	long := len(sources) > piece && r.function.registers+before+len(sources) > crowdedRegisters
	list := make([]ast.Expr, len(sources))
	for i, source := range sources {
		held := i
		if long {
			held = 2 + i%piece
		}
		list[i] = r.holding(before+held, source)
	}
	if long {
		return []ast.Expr{r.gatherInPieces(list, piece, site)}
	}
	return list
}

// gatherInPieces passes a list of values that is too long for the registers:
//
//	return select('#', 1, 2, ..., 240)
func (r *rewriter) gatherInPieces(list []ast.Expr, piece int, site rt.Site) ast.Expr {
	// Each piece adds a level to the tree, through which the compiler recurses.
	const maxValues = 1 << 19
	r.tooLong = r.tooLong || len(list) > maxValues

	site = rt.Site{Line: site.Line}
	gathered := r.constant(rt.GatherOperator)
	for pieces := 1; len(list) > 0; pieces++ {
		if pieces%(nodesPerPoll/piece) == 0 {
			gathered = r.withCheckpoint(gathered)
		}
		n := min(piece, len(list))
		if n < len(list) {
			truncate(list[n-1])
		}
		gathered = at(r, site, &ast.FuncCallExpr{Func: gathered, Args: list[:n], AdjustRet: true})
		list = list[n:]
	}
	return expand(r.operate(rt.SpreadOperator, site, gathered))
}

// truncate makes an expression give exactly one value.
func truncate(e ast.Expr) ast.Expr {
	switch e := e.(type) {
	case *ast.FuncCallExpr:
		e.AdjustRet = true
	case *ast.Comma3Expr:
		e.AdjustRet = true
	}
	return e
}

// truncated is truncate for an expression of the source, which must not change.
func truncated(source ast.Expr) ast.Expr {
	switch e := source.(type) {
	case *ast.FuncCallExpr:
		return truncate(new(*e))
	case *ast.Comma3Expr:
		return truncate(new(*e))
	}
	return source
}

// isOpen reports whether e gives all its values at the end of a list.
func isOpen(e ast.Expr) bool {
	switch e := e.(type) {
	case *ast.FuncCallExpr:
		return !e.AdjustRet
	case *ast.Comma3Expr:
		return !e.AdjustRet
	}
	return false
}

func prepend(first ast.Stmt, rest []ast.Stmt) []ast.Stmt { return append([]ast.Stmt{first}, rest...) }
