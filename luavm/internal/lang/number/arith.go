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

// Fmod is C's fmod: the exact remainder, with the sign of a.
func Fmod(a, b float64) float64 {
	if !IsFinite(a) || math.IsNaN(b) || b == 0 {
		return nanOf(a, b)
	}
	if n, d := Int64(a), Int64(b); float64(n) == a && float64(d) == b {
		return math.Copysign(float64(n%d), a) // math.Mod takes a turn for each bit of the quotient
	}
	return math.Mod(a, b)
}

// Modf is C's modf, for which an infinity has a fraction of zero.
func Modf(f float64) (whole, fraction float64) {
	switch {
	case math.IsNaN(f):
		return f, f
	case math.IsInf(f, 0):
		return f, math.Copysign(0, f)
	}
	whole = math.Trunc(f)
	return whole, math.Copysign(f-whole, f)
}

// Sqrt is C's sqrt.
func Sqrt(f float64) float64 {
	if f >= 0 {
		return math.Sqrt(f)
	}
	return nanOf(f, f)
}
