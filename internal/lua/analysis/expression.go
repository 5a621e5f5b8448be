package analysis

import (
	"slices"

	"github.com/yuin/gopher-lua/ast"
)

// expression returns the cell of expr's first value. Callers only read it.
func (w *walker) expression(expr ast.Expr) *cell {
	if !w.enter(expr) {
		return nil
	}
	defer w.leave()
	line := expr.Line()
	switch e := expr.(type) {
	case *ast.NilExpr, *ast.TrueExpr, *ast.FalseExpr:
	case *ast.StringExpr:
		return cellOf(stringValue(e.Value, line))
	case *ast.NumberExpr:
		return cellOf(numberValue(e.Value, line))
	case *ast.IdentExpr:
		return w.name(e)
	case *ast.Comma3Expr:
		return w.varargs(line).at(0)
	case *ast.AttrGetExpr:
		return w.index(e)
	case *ast.FuncCallExpr:
		result := &cell{}
		w.call(e, Used, list{fixed: []*cell{result}})
		return result
	case *ast.FunctionExpr:
		return w.closure(e)
	case *ast.TableExpr:
		return w.constructor(e)
	case *ast.LogicalOpExpr:
		return w.logical(e)
	case *ast.RelationalOpExpr:
		w.comparison(e)
	case *ast.UnaryNotOpExpr:
		w.expression(e.Expr)
	case *ast.UnaryLenOpExpr:
		w.expression(e.Expr)
		return cellOf(opaqueValue("a length", line))
	case *ast.UnaryMinusOpExpr:
		w.operands(e.Expr)
		return cellOf(opaqueValue("the result of arithmetic", line))
	case *ast.ArithmeticOpExpr:
		w.operands(e.Lhs, e.Rhs)
		return cellOf(opaqueValue("the result of arithmetic", line))
	case *ast.StringConcatOpExpr:
		w.operands(e.Lhs, e.Rhs)
		return cellOf(opaqueValue("a string built with ..", line))
	default:
		w.unsupported(e)
	}
	return nil
}

// expressions returns the values of a list of expressions. If the last one
// yields several, the list's first width positions are kept apart.
func (w *walker) expressions(exprs []ast.Expr, width int) list {
	values := list{fixed: make([]*cell, 0, len(exprs))}
	for i, expr := range exprs {
		if i == len(exprs)-1 {
			if tail, ok := w.multiple(expr, max(width-i, 1)); ok {
				values.fixed, values.rest = append(values.fixed, tail.fixed...), tail.rest
				break
			}
		}
		values.fixed = append(values.fixed, w.expression(expr))
		values.certain++
	}
	return values
}

// multiple walks expr only if it can yield any number of values.
func (w *walker) multiple(expr ast.Expr, width int) (list, bool) {
	switch e := expr.(type) {
	case *ast.Comma3Expr:
		if !e.AdjustRet {
			return w.varargs(e.Line()), true
		}
	case *ast.FuncCallExpr:
		if !e.AdjustRet {
			results := newList(width)
			w.call(e, Used, results)
			return results, true
		}
	}
	return list{}, false
}

func (w *walker) varargs(line int) list {
	if w.function == nil {
		return list{rest: cellOf(opaqueValue("a value of ...", line))}
	}
	return w.function.varargs
}

func (w *walker) name(e *ast.IdentExpr) *cell {
	v := w.scope.find(e.Value)
	if v == nil {
		return w.global(e.Value, e.Line())
	}
	if v.argOf != nil {
		w.escapeList(v.argOf.varargs, exitArgTable, e.Line())
		v.argOf = nil
		if v.lasting {
			w.keep(e.Line(), "the arg table of a function that runs while the library loads may outlive a call")
		}
	}
	return v.cell
}

func (w *walker) index(e *ast.AttrGetExpr) *cell {
	tables := w.expression(e.Object)
	if name, ok := e.Key.(*ast.StringExpr); ok {
		return w.fieldOf(tables, name.Value, e.Line())
	}
	w.escape(w.expression(e.Key), exitIndex, e.Line())
	result := &cell{}
	w.elements(tables, list{rest: result}, e.Line())
	return result
}

func (w *walker) fieldOf(tables *cell, name string, line int) *cell {
	result := &cell{}
	w.watch(tables, func(table value) { w.field(table, name, result, line) })
	return result
}

func (w *walker) newCall(line int, use Use, results list) *call {
	w.calls++
	site := Site{Line: line, Use: use, InLoop: w.inLoop, InFunction: w.function != nil}
	return &call{site: site, order: w.calls, results: results}
}

func (w *walker) call(e *ast.FuncCallExpr, use Use, results list) {
	if !w.enter(e) {
		return
	}
	defer w.leave()
	var callee, receiver *cell
	if e.Func != nil {
		callee = w.expression(e.Func)
	} else {
		receiver = w.expression(e.Receiver)
		callee = w.fieldOf(receiver, e.Method, e.Line())
	}
	c := w.newCall(e.Line(), use, results)
	c.args = w.expressions(e.Args, tailWidth)
	if e.Func == nil {
		c.args.fixed = slices.Insert(c.args.fixed, 0, receiver)
		c.args.certain++
	}
	w.connect(callee, c)
}

// closure returns a function. The implicit parameters come before its own.
func (w *walker) closure(e *ast.FunctionExpr, implicit ...string) *cell {
	if w.inLibrary {
		return cellOf(value{kind: closure, function: w.postpone(e, implicit)})
	}
	return cellOf(value{kind: closure, function: w.functionBody(e, implicit)})
}

func (w *walker) functionBody(e *ast.FunctionExpr, implicit []string) *function {
	defer w.scope.close(w.scope.open())
	f := &function{line: e.Line(), results: newList(tailWidth)}
	f.parameters = w.declare(slices.Concat(implicit, e.ParList.Names))
	if e.ParList.HasVargs {
		f.varargs = newList(tailWidth)
		f.parameters = list{fixed: append(f.parameters.fixed, f.varargs.fixed...), rest: f.varargs.rest}
		w.bind("arg", cellOf(opaqueValue("the arg table", f.line))).argOf = f
	}
	outer, outerInLoop := w.function, w.inLoop
	w.function, w.inLoop = f, false
	w.statements(e.Stmts)
	w.function, w.inLoop = outer, outerInLoop
	return f
}

func (w *walker) constructor(e *ast.TableExpr) *cell {
	if w.loading {
		return w.lastingConstructor(e)
	}
	for _, field := range e.Fields {
		if field.Key != nil {
			w.escape(w.expression(field.Key), exitIndex, field.Key.Line())
		}
		// Only the last field keeps all its values, but assuming so of each is safe.
		w.escapeList(w.expressions([]ast.Expr{field.Value}, 1), exitStored, field.Value.Line())
	}
	return cellOf(opaqueValue("a table", e.Line()))
}

func (w *walker) logical(e *ast.LogicalOpExpr) *cell {
	left, right := w.expression(e.Lhs), w.expression(e.Rhs)
	if e.Operator == "and" {
		return right // the left side is the result only when it is nil or false
	}
	either := &cell{}
	w.flow(left, either)
	w.flow(right, either)
	return either
}

func (w *walker) comparison(e *ast.RelationalOpExpr) {
	if e.Operator != "==" && e.Operator != "~=" {
		w.operands(e.Lhs, e.Rhs)
		return
	}
	// __eq runs only if both sides have it, and whatever has one has escaped.
	w.expression(e.Lhs)
	w.expression(e.Rhs)
}

func (w *walker) operands(exprs ...ast.Expr) {
	for _, expr := range exprs {
		w.escape(w.expression(expr), exitOperand, expr.Line())
	}
}
