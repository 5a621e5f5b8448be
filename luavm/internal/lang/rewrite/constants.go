package rewrite

import (
	"crypto/rand"
	"strconv"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// gopher-lua's compiler searches all constants of a function for each one that
// it meets, and cannot be stopped. These bounds keep that from taking minutes.
const (
	maxLiterals = 1024 // further ones overflow
	maxNames    = 8192 // distinct globals and methods
)

// placeholderMark keeps a script from writing a string that link would replace.
var placeholderMark = rand.Text()

// Constant is a Go value in a source tree. Errors name the result of a call of
// one as they would name its last argument.
type Constant struct {
	ast.ExprBase
	Value lua.LValue
}

// constant returns an expression for any Go value. The tree has no node for
// that, so it is a string until link replaces it.
func (r *rewriter) constant(value lua.LValue) ast.Expr {
	placeholder, known := r.placeholders[value]
	if !known {
		placeholder = &ast.StringExpr{Value: strconv.Itoa(len(r.constants)) + placeholderMark}
		r.placeholders[value], r.constants[lua.LString(placeholder.Value)] = placeholder, value
	}
	return placeholder
}

// literalOrOverflow returns e, the literal for a value, while the function has
// room for it. After that it looks the value up in the chunk:
//
//	redis.call('SET', 'k1', 1) ... redis.call('SET', 'k50000', 50000)
func (r *rewriter) literalOrOverflow(value lua.LValue, source ast.Expr, e func() ast.Expr) ast.Expr {
	if r.function.literals++; r.function.literals <= maxLiterals {
		return e()
	}
	i := len(r.chunk.Overflow)
	r.chunk.Overflow = append(r.chunk.Overflow, value)
	return r.operate(rt.OverflowOperator, r.siteOf(source), r.constant(r.chunk), integer(i>>16), integer(i>>8&0xff), integer(i&0xff))
}

// countName notes a constant that cannot overflow.
func (r *rewriter) countName(name string) string {
	if r.function.names == nil {
		r.function.names = map[string]struct{}{}
	}
	r.function.names[name] = struct{}{}
	r.tooLong = r.tooLong || len(r.function.names) > maxNames
	return name
}
