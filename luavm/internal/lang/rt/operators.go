package rt

import (
	"strings"

	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/number"
)

// This file holds the functions that rewritten code calls in place of the
// instructions that gopher-lua gets wrong. They are constants of that code.

// Binary is an operator in both orders of evaluation. Lua reads a local on the
// left only after it has evaluated the right, for which Flipped takes the right
// operand first.
type Binary struct{ Plain, Flipped *lua.LFunction }

// IndexOperator is object[key].
var IndexOperator = Binary{Plain: indexOperator(1, 2), Flipped: indexOperator(2, 1)}

func indexOperator(object, key int) *lua.LFunction {
	return &lua.LFunction{IsG: true, GFunction: func(l *lua.LState) int {
		vm := vmOf(l)
		vm.Poll()
		l.Push(vm.Index(l.Get(object), l.Get(key)))
		return 1
	}}
}

var arithmeticOperators = func() (operators [Negate]Binary) {
	for op := range Negate {
		operators[op] = Binary{Plain: arithmeticOperator(op, 1, 2), Flipped: arithmeticOperator(op, 2, 1)}
	}
	return operators
}()

// ArithmeticOperator returns a binary operator on numbers.
func ArithmeticOperator(op Arithmetic) Binary { return arithmeticOperators[op] }

func arithmeticOperator(op Arithmetic, left, right int) *lua.LFunction {
	return &lua.LFunction{IsG: true, GFunction: func(l *lua.LState) int {
		vm := vmOf(l)
		vm.Poll()
		a, b := l.Get(left), l.Get(right)
		x, leftOK := a.(lua.LNumber)
		y, rightOK := b.(lua.LNumber)
		if leftOK && rightOK {
			l.Push(Number(op.Apply(float64(x), float64(y))))
		} else {
			l.Push(vm.arithmetic(op, a, b))
		}
		return 1
	}}
}

// AssignOperator takes an object, a key and a value.
var AssignOperator = NewOperator(func(vm *VM) int {
	vm.Assign(vm.Arg(1), vm.Arg(2), Unshare(vm.Arg(3)))
	return 0
})

// AssignGlobalOperator takes a name and a value.
var AssignGlobalOperator = NewOperator(func(vm *VM) int {
	vm.Assign(vm.globals, vm.Arg(1), vm.Arg(2))
	return 0
})

// LengthOperator is #value.
var LengthOperator = NewOperator(func(vm *VM) int {
	switch v := vm.Arg(1).(type) {
	case *Table:
		vm.Push(Int(v.Len()))
	case lua.LString:
		vm.Push(Int(len(v)))
	default:
		vm.operandError("get length of", v, 0)
	}
	return 1
})

// OverflowOperator takes a Chunk and the three bytes of an index into its Overflow.
var OverflowOperator = NewOperator(func(vm *VM) int {
	return vm.Return(vm.Arg(1).(*Chunk).Overflow[vm.CheckInt(2)<<16+vm.CheckInt(3)<<8+vm.CheckInt(4)])
})

// PollOperator ends a run that was stopped.
var PollOperator = NewOperator(func(*VM) int { return 0 })

// EnterOperator charges for a call: it takes the number of the function's
// registers, and its varargs.
var EnterOperator = NewOperator(func(vm *VM) int {
	vm.Charge(frameSize + slotSize*(int(vm.Arg(1).(lua.LNumber))+vm.Top()))
	return 0
})

// ClosureOperator charges for the function that it is given, and returns it.
var ClosureOperator = NewOperator(func(vm *VM) int {
	vm.Charge(functionSize + upvalueSize*len(vm.Arg(1).(*lua.LFunction).Upvalues))
	return 1
})

// ConcatOperator joins its arguments, from the right as Lua does.
var ConcatOperator = NewOperator(func(vm *VM) int {
	for last := vm.Top(); last > 1; last = vm.Top() {
		first := last + 1
		for first > 1 && isText(vm.Arg(first-1)) {
			first--
		}
		var result lua.LValue
		if first < last {
			result = vm.join(first, last)
		} else {
			first = last - 1
			result = vm.concatObjects(first)
		}
		vm.SetTop(first - 1)
		vm.Push(result)
	}
	return 1
})

func isText(v lua.LValue) bool {
	switch v.(type) {
	case lua.LString, lua.LNumber:
		return true
	}
	return false
}

// join concatenates the strings and numbers at a range of stack positions.
func (vm *VM) join(first, last int) lua.LValue {
	const usualNumber = 14
	size := 0
	for i := first; i <= last; i++ {
		if s, ok := vm.Arg(i).(lua.LString); ok {
			size += len(s)
		} else {
			size += usualNumber
		}
	}
	vm.Reserve(size)
	var text strings.Builder
	text.Grow(size)
	var digits [32]byte
	for i := first; i <= last; i++ {
		switch v := vm.Arg(i).(type) {
		case lua.LString:
			text.WriteString(string(v))
		case lua.LNumber:
			text.Write(number.Append(digits[:0], float64(v)))
		}
	}
	return vm.NewString(text.String())
}

// concatObjects concatenates the values at position and after it by __concat.
func (vm *VM) concatObjects(position int) lua.LValue {
	a, b := vm.Arg(position), vm.Arg(position+1)
	handler := vm.binaryHandler("__concat", a, b)
	if IsNil(handler) {
		if isText(a) {
			vm.operandError("concatenate", b, position)
		}
		vm.operandError("concatenate", a, position-1)
	}
	return vm.Call(handler, a, b)
}

// ForOperator takes the start, limit and step of a numeric for, and returns
// them as numbers.
var ForOperator = NewOperator(func(vm *VM) int {
	for i, role := range [...]string{"initial value", "limit", "step"} {
		if _, ok := vm.Arg(i + 1).(lua.LNumber); ok {
			continue
		}
		f, ok := ToNumber(vm.Arg(i + 1))
		if !ok {
			vm.runtimeError("'for' " + role + " must be a number")
		}
		vm.l.Replace(i+1, Number(f))
	}
	return 3
})

// IterateOperator takes the values of a generic for and returns exactly three.
// It wraps an iterator that could run Lua code, so that its calls count as
// native: they must not yield or recurse without bound.
var IterateOperator = NewOperator(func(vm *VM) int {
	vm.SetTop(3)
	iterator := vm.Arg(1)
	if fn, ok := iterator.(*lua.LFunction); !ok || fn.Env != leafEnv || vm.calls.native+1 >= maxNativeCalls {
		wrapper := vm.l.NewClosure(callIterator, iterator)
		wrapper.Env = nil
		vm.l.Replace(1, wrapper)
	}
	return 3
})

func callIterator(l *lua.LState) int {
	l.Insert(l.Get(lua.UpvalueIndex(1)), 1)
	vmOf(l).CallStack(2, AllResults)
	return l.GetTop()
}

// leafEnv marks the functions of NewIterator.
var leafEnv = &lua.LTable{}

// NewIterator is NewFunction for a function that never calls into Lua, which a
// for loop can then call more quickly.
func (vm *VM) NewIterator(fn Func) *lua.LFunction {
	return &lua.LFunction{IsG: true, Env: leafEnv, GFunction: vm.adapt(fn)}
}

// NewClosure is NewFunction for a function that keeps values alive, which the
// memory limit has to know of.
func (vm *VM) NewClosure(fn Func, keeps ...lua.LValue) *lua.LFunction {
	vm.Charge(functionSize + upvalueSize*len(keeps))
	closure := vm.l.NewClosure(vm.adapt(fn), keeps...)
	closure.Env = vm.env
	return closure
}

// ArgOperator makes the table `arg` of a vararg function.
var ArgOperator = NewOperator(func(vm *VM) int {
	n := vm.Top()
	t := vm.NewTable(n, 1)
	for i := 1; i <= n; i++ {
		vm.SetItem(t, i, vm.Arg(i))
	}
	vm.SetField(t, "n", Int(n))
	return vm.Return(t)
})
