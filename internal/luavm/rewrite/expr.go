package rewrite

import (
	"fmt"
	"slices"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/internal/luavm/rt"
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
	switch e := source.(type) {
	case *ast.NilExpr:
		return &ast.NilExpr{}
	case *ast.TrueExpr:
		return &ast.TrueExpr{}
	case *ast.FalseExpr:
		return &ast.FalseExpr{}
	case *ast.StringExpr:
		return &ast.StringExpr{Value: e.Value}
	case *ast.NumberExpr:
		f, _ := numberIn(e)
		return r.number(f)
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
	case *ast.LogicalOpExpr:
		return r.logical(e)
	case *ast.RelationalOpExpr:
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
		return at(r, r.siteOf(e), read(e.Value))
	}
	v.used = true
	if v.place != nil {
		table, key := r.spilled(v.place, r.siteOf(e))
		return r.operate(rt.IndexOperator.Plain, r.siteOf(e), table, key)
	}
	return read(e.Value)
}

// decided skips the `and` and `or` whose left side is a constant that passes
// control on. Lua emits nothing for them, so the right side keeps its name.
func decided(e ast.Expr) ast.Expr {
	for {
		logical, ok := e.(*ast.LogicalOpExpr)
		if !ok {
			return e
		}
		switch logical.Lhs.(type) {
		case *ast.TrueExpr, *ast.NumberExpr, *ast.StringExpr:
			ok = logical.Operator == "and"
		case *ast.NilExpr, *ast.FalseExpr:
			ok = logical.Operator == "or"
		default:
			ok = false
		}
		if !ok {
			return e
		}
		e = logical.Rhs
	}
}

func (r *rewriter) logical(e *ast.LogicalOpExpr) ast.Expr {
	if rest := decided(e); rest != ast.Expr(e) {
		return r.value(rest)
	}
	left := r.value(e.Lhs)
	right := conditionally(r, func() ast.Expr { return r.value(e.Rhs) })
	return &ast.LogicalOpExpr{Operator: e.Operator, Lhs: left, Rhs: right}
}

// index reads from one of rt's tables. The VM's own instruction gets there too,
// by way of a metamethod: that is slower, but takes no register in a long chain.
func (r *rewriter) index(e *ast.AttrGetExpr) ast.Expr {
	site := r.siteOf(e, e.Object)
	if name, ok := r.libraryMember(e); ok {
		return at(r, site, read(name))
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
	operands = append(operands, truncate(e.Rhs))
	site := r.siteOf(e, operands...)
	return r.operate(rt.ConcatOperator, site, r.list(operands, 1, site)...)
}

// constructor builds one of rt's tables, sized as Lua sizes it. That also
// avoids gopher-lua's faults after 50 items and in a last field that is a call:
//
//	return #{1, 2, x = math.abs(1)}
func (r *rewriter) constructor(e *ast.TableExpr) ast.Expr {
	shape := &rt.Shape{}
	var computed []ast.Expr
	literalOrNext := func(source ast.Expr) lua.LValue {
		value := literal(source)
		if value == nil {
			computed = append(computed, truncate(source))
		}
		return value
	}
	for i, field := range e.Fields {
		switch {
		case field.Key != nil:
			key := literalOrNext(field.Key)
			shape.Entries = append(shape.Entries, rt.ShapeEntry{Keyed: true, Key: key, Value: literalOrNext(field.Value)})
			shape.Fields++
		case i == len(e.Fields)-1 && isOpen(field.Value):
			computed = append(computed, field.Value)
		default:
			shape.Entries = append(shape.Entries, rt.ShapeEntry{Value: literalOrNext(field.Value)})
			shape.Items++
		}
	}
	site := r.siteOf(e)
	args := append([]ast.Expr{r.shape(shape)}, r.list(computed, 2, site)...)
	return r.operate(rt.TableOperator, site, args...)
}

// emptyShape is shared, as every constant slows gopher-lua's compiler.
var emptyShape = &rt.Shape{}

func (r *rewriter) shape(shape *rt.Shape) ast.Expr {
	if len(shape.Entries) == 0 {
		shape = emptyShape
	}
	r.chunk.Size += len(shape.Entries) * shapeEntrySize
	return r.constant(shape)
}

// literal returns the value of a constant of the source, or else a Go nil. It
// leaves zero to the function's constants, where 0 and -0 share one place.
func literal(e ast.Expr) lua.LValue {
	switch e := e.(type) {
	case *ast.NilExpr:
		return lua.LNil
	case *ast.TrueExpr:
		return lua.LTrue
	case *ast.FalseExpr:
		return lua.LFalse
	case *ast.StringExpr:
		return lua.LString(e.Value)
	}
	if f, ok := numberIn(e); ok && f != 0 {
		return lua.LNumber(f)
	}
	return nil
}
