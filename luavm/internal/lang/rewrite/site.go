package rewrite

import (
	"slices"

	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// at ties a node of the new tree to a site, from which errors take their line
// and the names of variables:
//
//	local job return job.id
func at[Node ast.PositionHolder](r *rewriter, site rt.Site, node Node) Node {
	if n := len(r.chunk.Sites); n == cap(r.chunk.Sites) {
		r.chunk.Sites = slices.Grow(r.chunk.Sites, n) // append would take many small steps
	}
	node.SetLine(len(r.chunk.Sites))
	r.chunk.Sites = append(r.chunk.Sites, site)
	return node
}

// siteOf describes an operation of the source and its operands.
func (r *rewriter) siteOf(source ast.PositionHolder, operands ...ast.Expr) rt.Site {
	site := rt.Site{Line: source.LastLine(), Operands: make([]rt.Name, len(operands))}
	for i, operand := range operands {
		site.Operands[i] = r.nameOf(operand)
	}
	return site
}

func (r *rewriter) nameOf(e ast.Expr) rt.Name {
	last, _ := lastOperand(e)
	switch e := last.(type) {
	case *ast.IdentExpr:
		switch v := r.lookUp(e.Value); {
		case v == nil:
			return rt.Name{Kind: rt.Global, Text: e.Value}
		case v.owner == r.function:
			return rt.Name{Kind: rt.Local, Text: e.Value}
		}
		return rt.Name{Kind: rt.Upvalue, Text: e.Value}
	case *ast.AttrGetExpr:
		if key, ok := decided(e.Key).(*ast.StringExpr); ok {
			return rt.Name{Kind: rt.Field, Text: rt.CString(key.Value)}
		}
		return rt.Name{Kind: rt.Field, Text: "?"}
	}
	return rt.Name{}
}

// lastOperand finds the operand of `and` and `or` after which Lua names their
// value. Lua follows the code and takes every jump, so that `a and b or c` is
// called c. If a jump leaves e instead, the result is nil and the truth value
// with which it left.
func lastOperand(e ast.Expr) (operand ast.Expr, truth bool) {
	switch e := decided(e).(type) {
	case *ast.FuncCallExpr:
		if _, added := e.Func.(*Constant); added && len(e.Args) > 0 {
			return lastOperand(e.Args[len(e.Args)-1])
		}
		return e, false
	case *ast.UnaryNotOpExpr:
		if operand, truth := lastOperand(e.Expr); operand == nil {
			return nil, !truth
		}
		return e, false
	case *ast.LogicalOpExpr:
		skipsOn := e.Operator == "or"
		if operand, truth := lastOperand(e.Lhs); operand != nil || truth == skipsOn {
			return nil, skipsOn
		}
		return lastOperand(e.Rhs)
	default:
		return e, false
	}
}
