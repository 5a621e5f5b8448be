package rewrite

import "github.com/yuin/gopher-lua/ast"

// The most labels that gopher-lua's compiler takes for a node, and for a function.
const (
	labelsPerComparison = 1
	labelsPerBranch     = 3
	labelsPerLogical    = 4
	labelsPerLoop       = 4
	maxLabels           = 1<<17 - 2
)

// countLabels refuses a function with more labels than a jump can name.
// gopher-lua would wrap their numbers around, and jump to the wrong place:
//
//	if a then n = n + 1 else n = 0 end -- 44,000 times
func (r *rewriter) countLabels(n int) {
	r.function.labels += n
	r.tooLong = r.tooLong || r.function.labels > maxLabels
}

// condition rewrites the condition of an if, which takes fewer labels than a value.
func (r *rewriter) condition(source ast.Expr) ast.Expr {
	e := r.value(source)
	r.countLabels(labelsPerBranch - labelsSpared(e))
	return e
}

func labelsSpared(condition ast.Expr) int {
	switch e := condition.(type) {
	case *ast.RelationalOpExpr:
		return labelsPerComparison
	case *ast.UnaryNotOpExpr:
		return labelsSpared(e.Expr)
	case *ast.LogicalOpExpr:
		return labelsPerLogical - 1 + labelsSpared(e.Lhs) + labelsSpared(e.Rhs)
	}
	return 0
}
