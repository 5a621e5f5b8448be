package number

import "math"

const quietNaNBits = 0x7FF8 << 48

// Scripts can see the sign of a NaN, so it matters which one a function gives.
// That of an invalid operation, such as 0/0, is negative on x86-64.
var (
	positiveNaN = math.Float64frombits(quietNaNBits)
	invalidNaN  = math.Float64frombits(1<<63 | quietNaNBits)
)

// nanOf returns the NaN that x86-64 gives for an operation on a and b: the
// first of them that is a NaN, or else that of an invalid operation.
func nanOf(a, b float64) float64 {
	switch {
	case math.IsNaN(a):
		return a
	case math.IsNaN(b):
		return b
	}
	return invalidNaN
}

// Mod is Lua 5.1's a % b, which rounds each step of a - floor(a/b)*b.
func Mod(a, b float64) float64 {
	r := a - float64(math.Floor(a/b)*b) // the conversion forbids a fused multiply-add
	if math.IsNaN(r) {
		return nanOf(a, b)
	}
	return r
}

// Pow is C's pow.
func Pow(a, b float64) float64 { return math.Pow(a, b) }
