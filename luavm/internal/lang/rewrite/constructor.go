package rewrite

import (
	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// constructor builds one of rt's tables, sized as Lua sizes it. That also
// avoids gopher-lua's faults after 50 items and in a last field that is a call:
//
//	return #{1, 2, x = math.abs(1)}
func (r *rewriter) constructor(e *ast.TableExpr) ast.Expr {
	shape := &rt.Shape{}
	var computed []ast.Expr
	for i, field := range e.Fields {
		r.countNode()
		if field.Key == nil && i == len(e.Fields)-1 && isOpen(field.Value) {
			computed = append(computed, field.Value)
			break
		}
		entry := rt.ShapeEntry{Key: literal(field.Key), Value: literal(field.Value)}
		if field.Key != nil && entry.Key == nil {
			entry.Value, computed = nil, append(computed, &computedField{Field: field})
		} else if entry.Value == nil {
			computed = append(computed, truncated(field.Value))
		}
		shape.Entries = append(shape.Entries, entry)
		if field.Key == nil {
			shape.Items++
		} else {
			shape.Fields++
		}
	}
	site := r.siteOf(e)
	args := append([]ast.Expr{r.shape(shape, e)}, r.list(computed, 2, site)...)
	return r.operate(rt.TableOperator, site, args...)
}

// computedField lets a field whose key is not a literal stand in a list of expressions.
type computedField struct {
	ast.ExprBase
	*ast.Field
}

func (r *rewriter) field(e *computedField) ast.Expr {
	key, value := truncate(r.holding(1, e.Key)), truncate(r.holding(2, e.Value))
	return r.readLocalLast(rt.FieldOperator, rt.Site{Line: e.Key.Line()}, e.Key, key, value)
}

// emptyShape is shared, as every constant slows gopher-lua's compiler.
var emptyShape = &rt.Shape{}

func (r *rewriter) shape(shape *rt.Shape, source ast.Expr) ast.Expr {
	if len(shape.Entries) == 0 {
		return r.constant(emptyShape)
	}
	r.chunk.Size += len(shape.Entries) * shapeEntrySize
	return r.literalOrOverflow(shape, source, func() ast.Expr { return r.constant(shape) })
}

// literal returns the value of a constant of the source, or else a Go nil. It
// leaves out nil, which is no key, and leaves zero to the function's constants,
// where 0 and -0 share one place.
func literal(e ast.Expr) lua.LValue {
	switch e := e.(type) {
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
