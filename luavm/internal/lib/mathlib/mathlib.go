// Package mathlib is Lua 5.1's math library with Redis's random numbers. It
// leaves the arithmetic to package number, and the choice of a seed to the run.
package mathlib

import (
	"math"

	"github.com/luagate/luagate/luavm/internal/lang/number"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// radiansPerDegree is rounded as C rounds it: first π, then the quotient.
const radiansPerDegree = float64(math.Pi) / 180

// Open returns the table that scripts know as math.
func Open(vm *rt.VM) *rt.Table {
	generator := newGenerator(vm)
	library := vm.NewLibrary([]rt.Entry{
		{Name: "abs", Func: unary(math.Abs)},
		{Name: "acos", Func: unary(number.Acos)},
		{Name: "asin", Func: unary(number.Asin)},
		{Name: "atan2", Func: binary(number.Atan2)},
		{Name: "atan", Func: unary(number.Atan)},
		{Name: "ceil", Func: unary(math.Ceil)},
		{Name: "cosh", Func: unary(number.Cosh)},
		{Name: "cos", Func: unary(number.Cos)},
		{Name: "deg", Func: unary(func(x float64) float64 { return x / radiansPerDegree })},
		{Name: "exp", Func: unary(number.Exp)},
		{Name: "floor", Func: unary(math.Floor)},
		{Name: "fmod", Func: binary(number.Fmod)},
		{Name: "frexp", Func: frexp},
		{Name: "ldexp", Func: ldexp},
		{Name: "log10", Func: unary(number.Log10)},
		{Name: "log", Func: unary(number.Log)},
		{Name: "max", Func: extreme(func(a, b float64) bool { return a > b })},
		{Name: "min", Func: extreme(func(a, b float64) bool { return a < b })},
		{Name: "modf", Func: modf},
		{Name: "pow", Func: binary(number.Pow)},
		{Name: "rad", Func: unary(func(x float64) float64 { return x * radiansPerDegree })},
		{Name: "random", Func: generator.random},
		{Name: "randomseed", Func: generator.randomseed},
		{Name: "sinh", Func: unary(number.Sinh)},
		{Name: "sin", Func: unary(number.Sin)},
		{Name: "sqrt", Func: unary(number.Sqrt)},
		{Name: "tanh", Func: unary(number.Tanh)},
		{Name: "tan", Func: unary(number.Tan)},
	})
	vm.SetField(library, "pi", rt.Number(math.Pi))
	vm.SetField(library, "huge", rt.Number(math.Inf(1)))
	vm.SetField(library, "mod", library.Field("fmod"))
	return library
}

func unary(fn func(float64) float64) rt.Func {
	return func(vm *rt.VM) int { return vm.Return(rt.Number(fn(vm.CheckNumber(1)))) }
}

// binary checks the second argument first, as Redis does once gcc has compiled it.
func binary(fn func(a, b float64) float64) rt.Func {
	return func(vm *rt.VM) int {
		b := vm.CheckNumber(2)
		return vm.Return(rt.Number(fn(vm.CheckNumber(1), b)))
	}
}

// extreme keeps its first argument until another beats it, so a NaN wins only from first place.
func extreme(beats func(a, b float64) bool) rt.Func {
	return func(vm *rt.VM) int {
		best := vm.CheckNumber(1)
		for arg := 2; arg <= vm.Top(); arg++ {
			if f := vm.CheckNumber(arg); beats(f, best) {
				best = f
			}
		}
		return vm.Return(rt.Number(best))
	}
}

func frexp(vm *rt.VM) int {
	mantissa, exponent := math.Frexp(vm.CheckNumber(1))
	return vm.Return(rt.Number(mantissa), rt.Int(exponent))
}

func ldexp(vm *rt.VM) int {
	exponent := vm.CheckInt(2)
	return vm.Return(rt.Number(math.Ldexp(vm.CheckNumber(1), exponent)))
}

func modf(vm *rt.VM) int {
	whole, fraction := number.Modf(vm.CheckNumber(1))
	return vm.Return(rt.Number(whole), rt.Number(fraction))
}
