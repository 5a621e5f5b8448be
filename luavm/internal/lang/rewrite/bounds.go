package rewrite

import (
	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/luavm/internal/lang/syntax"
)

// What compiling keeps alive at its peak, in bytes, for the dearest shapes of source.
const (
	costPerByte  = 2
	costPerToken = 400
	// gopher-lua's compiler holds this much for each function until it has compiled them all.
	costPerFunction = 18 << 10
)

// Cost estimates the memory that compiling source takes, and takes next to none
// itself. It stops counting once it has passed limit. poll is that of Options.
func Cost(source string, limit int64, poll func()) int64 {
	cost := costPerByte * int64(len(source))
	syntax.Scan(source, poll, func(kind string) bool {
		switch kind {
		case ")", "]", "end": // they make no node
		case "function", "break": // see closeOnBreak
			cost += costPerToken + costPerFunction
		case "<string>": // it can be a whole call
			cost += 2 * costPerToken
		default:
			cost += costPerToken
		}
		return cost <= limit
	})
	return cost
}

// nodesPerPoll keeps the time between two polls to about a millisecond.
const nodesPerPoll = 512

// countNode polls now and then while the tree is rewritten.
func (r *rewriter) countNode() {
	if r.nodes++; r.nodes%nodesPerPoll == 0 && r.Poll != nil {
		r.Poll()
		r.checkpointDue = true
	}
}

// appendCheckpoint lets gopher-lua's compiler be stopped between statements. It
// makes no code for `if true`, nor for a statement of a type that it does not
// know, but asks the first statement of a branch for its line.
func (r *rewriter) appendCheckpoint(out []ast.Stmt) []ast.Stmt {
	if r.countNode(); !r.checkpointDue {
		return out
	}
	r.checkpointDue = false
	r.countLabels(labelsPerBranch)
	return append(out, r.checkpoint())
}

// withCheckpoint does the same inside an expression, for an e that is never
// false. It costs a test, but the function that holds the checkpoint is never made.
func (r *rewriter) withCheckpoint(e ast.Expr) ast.Expr {
	if r.Poll == nil {
		return e
	}
	r.countLabels(labelsPerLogical)
	never := &ast.FunctionExpr{ParList: &ast.ParList{}, Stmts: []ast.Stmt{r.checkpoint()}}
	return &ast.LogicalOpExpr{Operator: "or", Lhs: e, Rhs: never}
}

func (r *rewriter) checkpoint() ast.Stmt {
	return &ast.IfStmt{Condition: &ast.TrueExpr{}, Then: []ast.Stmt{&checkpoint{poll: r.Poll}}}
}

type checkpoint struct {
	ast.StmtBase
	poll func()
}

func (c *checkpoint) Line() int {
	c.poll()
	return 0
}
