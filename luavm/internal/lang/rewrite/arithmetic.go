package rewrite

import (
	"math"
	"strconv"

	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/luavm/internal/lang/number"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// numberIn returns the value of a numeric literal of either tree.
func numberIn(e ast.Expr) (float64, bool) {
	if literal, ok := e.(*ast.NumberExpr); ok {
		return number.Parse(literal.Value)
	}
	return 0, false
}

// number spells a literal in a way that gopher-lua, which reads Go's syntax,
// cannot mistake:
//
//	return {010, 0xffffffffffffffff, 1e999}
func (r *rewriter) number(f float64) ast.Expr {
	e := &ast.NumberExpr{Value: strconv.FormatFloat(f, 'e', -1, 64)}
	r.unsigned[e] = f != 0 || !math.Signbit(f)
	return e
}

// byteLiterals are shared by all trees, as each literal that overflows takes three.
var byteLiterals = func() (literals [256]ast.NumberExpr) {
	for i := range literals {
		literals[i].Value = strconv.Itoa(i)
	}
	return literals
}()

func integer(i int) ast.Expr {
	if i < len(byteLiterals) {
		return &byteLiterals[i]
	}
	return &ast.NumberExpr{Value: strconv.Itoa(i)}
}

// fold computes an operation on two literals where Lua's compiler does.
func fold(op rt.Arithmetic, left, right ast.Expr) (float64, bool) {
	a, leftOK := numberIn(left)
	b, rightOK := numberIn(right)
	if !leftOK || !rightOK || b == 0 && (op == rt.Divide || op == rt.Modulo) {
		return 0, false
	}
	result := op.Apply(a, b)
	return result, !math.IsNaN(result)
}

func (r *rewriter) negate(e *ast.UnaryMinusOpExpr) ast.Expr {
	operand := r.value(e.Expr)
	if f, ok := numberIn(operand); ok {
		return r.number(-f)
	}
	return at(r, r.siteOf(e, e.Expr), &ast.UnaryMinusOpExpr{Expr: operand})
}

// arithmetic leaves an operation to the VM where that is exact, and calls rt
// otherwise. The VM's % and ^ are Go's, whose last digits differ:
//
//	return {(1103515245 * 2147483647 + 12345) % 1000003, 1.1 ^ 25}
func (r *rewriter) arithmetic(e *ast.ArithmeticOpExpr) ast.Expr {
	op, site := rt.ArithmeticFor(e.Operator), r.siteOf(e, e.Lhs, e.Rhs)
	// A long chain has no register for each link, and gives up the sign of zero.
	native := r.crowded() && op != rt.Modulo && op != rt.Power
	left, right := truncate(r.holding(1, e.Lhs)), truncate(r.holding(2, e.Rhs))
	if f, ok := fold(op, left, right); ok {
		return r.number(f)
	}
	var result ast.Expr
	unsigned := r.neverNegativeZero(op, left, right)
	if native || unsigned && op != rt.Modulo {
		result = at(r, site, &ast.ArithmeticOpExpr{Operator: e.Operator, Lhs: left, Rhs: right})
	} else {
		result = r.readLocalLast(rt.ArithmeticOperator(op), site, e.Lhs, left, right)
	}
	if unsigned {
		r.unsigned[result] = true
	}
	return result
}

// neverNegativeZero reports whether an operation cannot give -0, which the VM
// would turn into 0:
//
//	local zero = 0 return tostring(zero * -1)
func (r *rewriter) neverNegativeZero(op rt.Arithmetic, left, right ast.Expr) bool {
	switch op {
	case rt.Add:
		return r.unsigned[left] || r.unsigned[right]
	case rt.Subtract:
		f, _ := numberIn(right)
		return r.unsigned[left] || f != 0
	default:
		return op == rt.Modulo
	}
}
