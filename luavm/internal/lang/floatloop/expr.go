package floatloop

import (
	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/luavm/internal/lang/number"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

type (
	expression func(*state) float64
	condition  func(*state) bool
)

func constant(f float64) expression { return func(*state) float64 { return f } }

func (c *compiler) numbers(sources []ast.Expr) []expression {
	list := make([]expression, len(sources))
	for i, source := range sources {
		list[i] = c.number(source)
	}
	return list
}

func (c *compiler) number(source ast.Expr) expression {
	switch e := source.(type) {
	case *ast.NumberExpr:
		f, _ := number.Parse(e.Value)
		return constant(f)
	case *ast.IdentExpr:
		slot := c.variable(e.Value).slot
		return func(s *state) float64 { return s.slots[slot] }
	case *ast.UnaryMinusOpExpr:
		a := c.number(e.Expr)
		return func(s *state) float64 { return -a(s) }
	case *ast.ArithmeticOpExpr:
		op, a, b := rt.ArithmeticFor(e.Operator), c.number(e.Lhs), c.number(e.Rhs)
		return func(s *state) float64 { return op.Apply(a(s), b(s)) }
	}
	c.unfit = true
	return nil
}

func (c *compiler) condition(source ast.Expr) condition {
	switch e := source.(type) {
	case *ast.TrueExpr:
		return func(*state) bool { return true }
	case *ast.UnaryNotOpExpr:
		a := c.condition(e.Expr)
		return func(s *state) bool { return !a(s) }
	case *ast.LogicalOpExpr:
		a, b := c.condition(e.Lhs), c.condition(e.Rhs)
		if e.Operator == "and" {
			return func(s *state) bool { return a(s) && b(s) }
		}
		return func(s *state) bool { return a(s) || b(s) }
	case *ast.RelationalOpExpr:
		return comparison(e.Operator, c.number(e.Lhs), c.number(e.Rhs))
	}
	c.unfit = true
	return nil
}

func comparison(operator string, a, b expression) condition {
	switch operator {
	case "<":
		return func(s *state) bool { return a(s) < b(s) }
	case "<=":
		return func(s *state) bool { return a(s) <= b(s) }
	case ">":
		return comparison("<", b, a)
	case ">=":
		return comparison("<=", b, a)
	case "==":
		return func(s *state) bool { return a(s) == b(s) }
	default:
		return func(s *state) bool { return a(s) != b(s) }
	}
}
