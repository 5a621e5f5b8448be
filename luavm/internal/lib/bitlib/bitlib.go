// Package bitlib is the bit library that Redis bundles (LuaBitOp): operations on
// 32 bits, with signed results. It knows nothing of the other libraries.
package bitlib

import (
	"fmt"
	"math"
	"math/bits"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// Open returns the table that scripts know as bit.
func Open(vm *rt.VM) *rt.Table {
	return vm.NewLibrary([]rt.Entry{
		{Name: "tobit", Func: unary(func(x uint32) uint32 { return x })},
		{Name: "bnot", Func: unary(func(x uint32) uint32 { return ^x })},
		{Name: "band", Func: fold(func(x, y uint32) uint32 { return x & y })},
		{Name: "bor", Func: fold(func(x, y uint32) uint32 { return x | y })},
		{Name: "bxor", Func: fold(func(x, y uint32) uint32 { return x ^ y })},
		{Name: "lshift", Func: shift(func(x uint32, n int) uint32 { return x << n })},
		{Name: "rshift", Func: shift(func(x uint32, n int) uint32 { return x >> n })},
		{Name: "arshift", Func: shift(func(x uint32, n int) uint32 { return uint32(int32(x) >> n) })},
		{Name: "rol", Func: shift(bits.RotateLeft32)},
		{Name: "ror", Func: shift(func(x uint32, n int) uint32 { return bits.RotateLeft32(x, -n) })},
		{Name: "bswap", Func: unary(bits.ReverseBytes32)},
		{Name: "tohex", Func: tohex},
	})
}

// checkBits converts an argument by adding a number so large that the sum has no
// room for a fraction. That rounds halves to even and leaves the integer in the
// mantissa's low bits. From 2^51 up the result is odd, but it is Redis's.
func checkBits(vm *rt.VM, arg int) uint32 {
	return uint32(math.Float64bits(vm.CheckNumber(arg) + (0x1p52 + 0x1p51)))
}

func result(vm *rt.VM, x uint32) int { return vm.Return(rt.Int(int(int32(x)))) }

func unary(op func(uint32) uint32) rt.Func {
	return func(vm *rt.VM) int { return result(vm, op(checkBits(vm, 1))) }
}

// fold goes from the last argument down, which decides the one that an error names.
func fold(op func(x, y uint32) uint32) rt.Func {
	return func(vm *rt.VM) int {
		x := checkBits(vm, 1)
		for arg := vm.Top(); arg > 1; arg-- {
			x = op(x, checkBits(vm, arg))
		}
		return result(vm, x)
	}
}

func shift(op func(x uint32, n int) uint32) rt.Func {
	return func(vm *rt.VM) int { return result(vm, op(checkBits(vm, 1), int(checkBits(vm, 2)%32))) }
}

// tohex gives the last digits of a number, in upper case if their count is negative.
func tohex(vm *rt.VM) int {
	const allDigits = 8
	x, digits, format := checkBits(vm, 1), int64(allDigits), "%08x"
	if vm.Top() >= 2 {
		digits = int64(int32(checkBits(vm, 2)))
	}
	if digits < 0 {
		digits, format = -digits, "%08X"
	}
	return vm.Return(vm.NewString(fmt.Sprintf(format, x)[allDigits-min(digits, allDigits):]))
}
