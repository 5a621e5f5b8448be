package instrument

import (
	"slices"

	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/luavm/internal/lang/syntax"
)

// The methods here take the place in the tree where an expression stands, so
// that it can be wrapped later.

func (in *instrumenter) loaded(e ast.Expr) int { return in.layout.Line(e, syntax.Loaded) }

func (in *instrumenter) registers(list []ast.Expr) {
	for i := range list {
		in.register(&list[i], in.loaded(list[i]))
	}
}

// operand is for a value that an instruction can take from a local or a constant as it is.
func (in *instrumenter) operand(slot *ast.Expr) { in.operandAt(slot, in.loaded(*slot)) }

func (in *instrumenter) operandAt(slot *ast.Expr, line int) {
	if !in.isAtHand(*slot) {
		in.register(slot, line)
	}
}

// register is for a value that goes into a new register, which is decided on line.
func (in *instrumenter) register(slot *ast.Expr, line int) { in.load(slot, line, false) }

// load is register, or with toLocal the same for the register of a local that exists.
func (in *instrumenter) load(slot *ast.Expr, line int, toLocal bool) {
	e := *slot
	if in.isAtHand(e) {
		in.instruction(line)
		return
	}
	if logical, ok := e.(*ast.LogicalOpExpr); ok {
		in.test(&logical.Lhs, in.loaded(logical.Lhs), logical.Operator == "and")
		in.conditionally(slot, &logical.Rhs, func() { in.load(&logical.Rhs, line, toLocal) })
	} else if in.evaluate(slot); toLocal {
		in.instruction(line)
	}
	if leavesByComparison(e, true) || leavesByComparison(e, false) {
		in.instruction(line) // it loads true or false
	}
}

// isAtHand reports whether it takes no instruction to compute e.
func (in *instrumenter) isAtHand(e ast.Expr) bool {
	if name, ok := e.(*ast.IdentExpr); ok {
		return in.resolve(name.Value) == local
	}
	_, isConstant := e.(ast.ConstExpr)
	return isConstant || isNumeral(e)
}

// isNumeral reports whether Lua's compiler computes e.
func isNumeral(e ast.Expr) bool {
	switch e := e.(type) {
	case *ast.NumberExpr:
		return true
	case *ast.UnaryMinusOpExpr:
		return isNumeral(e.Expr)
	case *ast.ArithmeticOpExpr:
		return isNumeral(e.Rhs) && isNumeral(e.Lhs)
	}
	return false
}

// leavesByComparison reports whether e can get a truth value from a jump that carries no value.
func leavesByComparison(e ast.Expr, truth bool) bool {
	switch e := e.(type) {
	case *ast.RelationalOpExpr, *ast.UnaryNotOpExpr:
		return true
	case *ast.LogicalOpExpr:
		return leavesByComparison(e.Rhs, truth) || truth == (e.Operator == "or") && leavesByComparison(e.Lhs, truth)
	}
	return false
}

// condition is for that of a statement, and returns the line on which it ends.
func (in *instrumenter) condition(slot *ast.Expr) int {
	line := in.loaded(*slot)
	in.test(slot, line, true)
	return line
}

// test is for a value that decides on a jump. Control goes straight on if its truth is proceeds.
func (in *instrumenter) test(slot *ast.Expr, line int, proceeds bool) {
	switch e := (*slot).(type) {
	case *ast.LogicalOpExpr:
		in.test(&e.Lhs, in.loaded(e.Lhs), e.Operator == "and")
		in.mark(branched, line) // unless the right side runs
		in.conditionally(slot, &e.Rhs, func() { in.test(&e.Rhs, line, proceeds) })
	case *ast.UnaryNotOpExpr:
		in.test(&e.Expr, line, !proceeds)
	case *ast.RelationalOpExpr:
		in.evaluate(slot)
	case *ast.NilExpr, *ast.FalseExpr:
		if proceeds {
			in.instruction(line)
		}
	case *ast.TrueExpr, *ast.NumberExpr, *ast.StringExpr:
		if !proceeds {
			in.instruction(line)
		}
	default:
		in.operandAt(slot, line)
		in.instruction(line)
	}
}

// conditionally is for the right side of `and` and `or`, which may be skipped.
func (in *instrumenter) conditionally(whole, right *ast.Expr, visit func()) {
	line := in.line
	in.anchor = anchor{slot: right, before: true}
	visit()
	if in.anchor = (anchor{slot: whole}); in.line != line {
		in.line = 0
	}
}

// evaluate is for an expression that is computed by an instruction of its own.
func (in *instrumenter) evaluate(slot *ast.Expr) {
	e, mayFail := *slot, true
	switch e := e.(type) {
	case *ast.IdentExpr:
		mayFail = in.resolve(e.Value) == global
	case *ast.Comma3Expr:
		in.instruction(in.layout.Line(e, syntax.Opened))
		return
	case *ast.FunctionExpr:
		in.closure(e)
		mayFail = false
	case *ast.TableExpr:
		in.constructor(e)
		return
	case *ast.AttrGetExpr:
		in.operand(&e.Object)
		in.operand(&e.Key)
	case *ast.FuncCallExpr:
		callee := &e.Func
		if e.Func == nil {
			callee = &e.Receiver
		}
		line := in.loaded(*callee)
		in.register(callee, line)
		if e.Func == nil {
			in.instruction(line)
		}
		in.registers(e.Args)
	case *ast.StringConcatOpExpr:
		in.register(&e.Lhs, in.loaded(e.Lhs))
		in.register(&e.Rhs, in.loaded(e.Rhs))
	case *ast.ArithmeticOpExpr:
		in.operand(&e.Lhs)
		in.operand(&e.Rhs)
	case *ast.RelationalOpExpr:
		in.operand(&e.Lhs)
		in.operand(&e.Rhs)
	case *ast.UnaryMinusOpExpr:
		in.operand(&e.Expr)
	case *ast.UnaryNotOpExpr:
		in.operand(&e.Expr)
	case *ast.UnaryLenOpExpr:
		in.operand(&e.Expr)
	}
	in.instruction(e.LastLine())
	if mayFail {
		in.anchor = anchor{slot: slot}
	}
}

func (in *instrumenter) closure(e *ast.FunctionExpr, self ...string) (hasUpvalues bool) {
	parameters := slices.Concat(self, e.ParList.Names)
	if e.ParList.HasVargs {
		parameters = append(parameters, "arg")
	}
	e.Stmts, hasUpvalues = in.functionBody(parameters, e.Stmts, e.LastLine())
	return hasUpvalues
}

func (in *instrumenter) constructor(e *ast.TableExpr) {
	const itemsPerFlush = 50
	in.instruction(in.layout.Line(e, syntax.Opened))
	items := 0
	for _, field := range e.Fields {
		if field.Key == nil {
			items++
			in.register(&field.Value, in.loaded(field.Value))
			continue
		}
		end := field.Key.Line()
		in.operand(&field.Key)
		in.operand(&field.Value)
		in.instruction(end)
	}
	if items%itemsPerFlush > 0 || items > 0 && e.Fields[len(e.Fields)-1].Key == nil {
		in.instruction(in.layout.Line(e, syntax.Ended))
	}
}
