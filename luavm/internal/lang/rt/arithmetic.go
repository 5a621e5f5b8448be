package rt

import (
	"math"
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/number"
)

// Arithmetic is one of Lua's operators on numbers.
type Arithmetic uint8

// The operators. Negate ignores its second operand.
const (
	Add Arithmetic = iota
	Subtract
	Multiply
	Divide
	Modulo
	Power
	Negate
)

var arithmeticEvents = [...]string{"__add", "__sub", "__mul", "__div", "__mod", "__pow", "__unm"}

// ArithmeticFor returns the binary operator that Lua writes as symbol.
func ArithmeticFor(symbol string) Arithmetic { return Arithmetic(strings.Index("+-*/%^", symbol)) }

// Apply computes the operator.
func (op Arithmetic) Apply(a, b float64) float64 {
	if math.IsNaN(a) && op <= Divide {
		return a // of two NaNs the first wins, and Go may swap the operands
	}
	switch op {
	case Add:
		return a + b
	case Subtract:
		return a - b
	case Multiply:
		return a * b
	case Divide:
		return a / b
	case Modulo:
		return number.Mod(a, b)
	case Power:
		return number.Pow(a, b)
	default:
		return -a
	}
}

func (vm *VM) arithmetic(op Arithmetic, a, b lua.LValue) lua.LValue {
	x, leftOK := ToNumber(a)
	y, rightOK := ToNumber(b)
	if leftOK && rightOK {
		return Number(op.Apply(x, y))
	}
	handler := vm.binaryHandler(arithmeticEvents[op], a, b)
	if IsNil(handler) {
		if leftOK {
			vm.operandError("perform arithmetic on", b, 1)
		}
		vm.operandError("perform arithmetic on", a, 0)
	}
	return vm.Call(handler, a, b)
}
