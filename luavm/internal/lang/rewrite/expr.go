package rewrite

import (
	"fmt"
	"slices"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// value rewrites an expression for exactly one value.
func (r *rewriter) value(source ast.Expr) ast.Expr { return truncate(r.expression(source)) }

// holding rewrites an expression that is evaluated while so many more registers are in use.
func (r *rewriter) holding(registers int, source ast.Expr) ast.Expr {
	r.function.registers += registers
	defer func() { r.function.registers -= registers }()
	return r.expression(source)
}

func (r *rewriter) crowded() bool { return r.function.registers > crowdedRegisters }

func (r *rewriter) expression(source ast.Expr) ast.Expr {
	r.countNode()
	switch e := source.(type) {
	case *ast.NilExpr:
		return &ast.NilExpr{}
	case *ast.TrueExpr:
		return &ast.TrueExpr{}
	case *ast.FalseExpr:
		return &ast.FalseExpr{}
	case *ast.StringExpr:
		return r.literalOrOverflow(lua.LString(e.Value), e, func() ast.Expr { return &ast.StringExpr{Value: e.Value} })
	case *ast.NumberExpr:
		f, _ := numberIn(e)
		return r.literalOrOverflow(lua.LNumber(f), e, func() ast.Expr { return r.number(f) })
	case *Constant:
		return r.literalOrOverflow(e.Value, e, func() ast.Expr { return r.constant(e.Value) })
	case *ast.Comma3Expr:
		r.function.usesVarargs = true
		return &ast.Comma3Expr{AdjustRet: e.AdjustRet}
	case *ast.IdentExpr:
		return r.variable(e)
	case *ast.AttrGetExpr:
		return r.index(e)
	case *ast.FuncCallExpr:
		return r.call(e, rt.CallForValue)
	case *ast.FunctionExpr:
		return r.closure(e)
	case *ast.TableExpr:
		return r.constructor(e)
	case *computedField:
		return r.field(e)
	case *ast.LogicalOpExpr:
		return r.logical(e)
	case *ast.RelationalOpExpr:
		r.countLabels(labelsPerComparison)
		left, right := r.value(e.Lhs), truncate(r.holding(1, e.Rhs))
		return at(r, r.siteOf(e), &ast.RelationalOpExpr{Operator: e.Operator, Lhs: left, Rhs: right})
	case *ast.StringConcatOpExpr:
		return r.concatenate(e)
	case *ast.ArithmeticOpExpr:
		return r.arithmetic(e)
	case *ast.UnaryMinusOpExpr:
		return r.negate(e)
	case *ast.UnaryNotOpExpr:
		return &ast.UnaryNotOpExpr{Expr: r.value(e.Expr)}
	case *ast.UnaryLenOpExpr:
		return r.length(e)
	}
	panic(fmt.Sprintf("rewrite: the parser made a %T", source))
}

func (r *rewriter) variable(e *ast.IdentExpr) ast.Expr {
	v := r.lookUp(e.Value)
	if v == nil {
		return at(r, r.siteOf(e), read(r.countName(e.Value)))
	}
	v.used = true
	if v.place != nil {
		table, key := r.spilled(v.place, r.siteOf(e))
		return r.operate(rt.IndexOperator.Plain, r.siteOf(e), table, key)
	}
	return read(e.Value)
}

// truthOf returns the truth value of e, if e is a constant.
func truthOf(e ast.Expr) (truth, known bool) {
	switch e.(type) {
	case *ast.TrueExpr, *ast.NumberExpr, *ast.StringExpr:
		return true, true
	case *ast.NilExpr, *ast.FalseExpr:
		return false, true
	}
	return false, false
}

// decided skips the `and` and `or` whose left side is a constant that passes
// control on. Lua emits nothing for them, so the right side stands alone.
func decided(e ast.Expr) ast.Expr {
	if logical, ok := e.(*ast.LogicalOpExpr); ok {
		if truth, known := truthOf(logical.Lhs); known && truth == (logical.Operator == "and") {
			return decided(logical.Rhs)
		}
	}
	return e
}

// logical leaves no constant on the left of `and` or `or`. It would compile to
// a bare jump, which must not start a loop (see avoidLeadingJump):
//
//	local n, x = 0 repeat x = nil and 1 or n n = n + 1 until n > 2
func (r *rewriter) logical(e *ast.LogicalOpExpr) ast.Expr {
	left := r.value(e.Lhs)
	right := conditionally(r, func() ast.Expr { return r.value(e.Rhs) })
	switch truth, known := truthOf(left); {
	case !known:
		r.countLabels(labelsPerLogical)
		return &ast.LogicalOpExpr{Operator: e.Operator, Lhs: left, Rhs: right}
	case truth == (e.Operator == "and"):
		return right
	}
	return left
}

// index reads from one of rt's tables. The VM's own instruction gets there too,
// by way of a metamethod: that is slower, but takes no register in a long chain.
func (r *rewriter) index(e *ast.AttrGetExpr) ast.Expr {
	site := r.siteOf(e, e.Object)
	if name, ok := r.libraryMember(e); ok {
		return at(r, site, read(r.countName(name)))
	}
	if r.crowded() {
		return at(r, site, &ast.AttrGetExpr{Object: r.value(e.Object), Key: truncate(r.holding(1, e.Key))})
	}
	object, key := truncate(r.holding(1, e.Object)), truncate(r.holding(2, e.Key))
	return r.readLocalLast(rt.IndexOperator, site, e.Object, object, key)
}

// libraryMember turns the likes of redis.call into a single global.
func (r *rewriter) libraryMember(e *ast.AttrGetExpr) (name string, ok bool) {
	library, isName := e.Object.(*ast.IdentExpr)
	member, isString := e.Key.(*ast.StringExpr)
	if !isName || !isString || !slices.Contains(r.Libraries, library.Value) || r.lookUp(library.Value) != nil {
		return "", false
	}
	return rt.QualifiedName(library.Value, member.Value), true
}

// readLocalLast calls a binary operator in Lua's order. An instruction reads a
// local in place, and so sees what the right operand did to it:
//
//	local a = 1 local function f() a = 10 return 2 end return a * f()
func (r *rewriter) readLocalLast(operator rt.Binary, site rt.Site, leftSource, left, right ast.Expr) ast.Expr {
	if r.inRegister(leftSource) {
		return r.operate(operator.Flipped, site, right, left)
	}
	return r.operate(operator.Plain, site, left, right)
}

// length finds Lua's border, where gopher-lua gives the highest index:
//
//	local t = {} t[1001] = true return #t
func (r *rewriter) length(e *ast.UnaryLenOpExpr) ast.Expr {
	length := r.operate(rt.LengthOperator, r.siteOf(e, e.Expr), truncate(r.holding(1, e.Expr)))
	r.unsigned[length] = true
	return length
}

// concatenate formats numbers by %.14g, and counts the result's memory:
//
//	return '' .. 10 / 3
func (r *rewriter) concatenate(e *ast.StringConcatOpExpr) ast.Expr {
	operands := []ast.Expr{e.Lhs}
	for {
		next, ok := decided(e.Rhs).(*ast.StringConcatOpExpr)
		if !ok {
			break
		}
		e = next
		operands = append(operands, e.Lhs)
	}
	operands = append(operands, truncated(e.Rhs))
	site := r.siteOf(e, operands...)
	return r.operate(rt.ConcatOperator, site, r.list(operands, 1, site)...)
}
