package number

import "math"

// glibc's hyperbolic functions are not correctly rounded. They are the textbook
// identities on exp and expm1, rounded at each step, so these are too. They
// inherit the last bit of math.Expm1, which can vary with the CPU.

const (
	// Beyond saturated, e^-x is lost in the rounding of e^x.
	saturated = 22
	// Below negligible, sinh(x) rounds to x.
	negligible = 0x1p-28
)

// Sinh is C's sinh.
func Sinh(x float64) float64 {
	size := math.Abs(x)
	switch {
	case size < negligible || math.IsNaN(x):
		return x
	case size >= saturated:
		return math.Copysign(halfExp(size), x)
	}
	t := math.Expm1(size)
	if size < 1 {
		return math.Copysign((t+t-t*t/(t+1))/2, x)
	}
	return math.Copysign((t+t/(t+1))/2, x)
}

// Cosh is C's cosh.
func Cosh(x float64) float64 {
	size := math.Abs(x)
	switch {
	case math.IsNaN(x):
		return x
	case size >= saturated:
		return halfExp(size)
	case size < math.Ln2/2:
		t := math.Expm1(size)
		return 1 + t*t/(2*(1+t))
	}
	e := Exp(size)
	return (e + 1/e) / 2
}

// Tanh is C's tanh.
func Tanh(x float64) float64 {
	size := math.Abs(x)
	switch {
	case math.IsNaN(x):
		return x
	case size >= saturated:
		return math.Copysign(1, x)
	case size >= 1:
		return math.Copysign(1-2/(math.Expm1(2*size)+2), x)
	}
	t := math.Expm1(-2 * size)
	return math.Copysign(t/(t+2), x)
}

// halfExp returns e^x / 2, which can be finite when e^x is not.
func halfExp(x float64) float64 {
	if e := Exp(x); IsFinite(e) {
		return e / 2
	}
	root := Exp(x / 2)
	return root / 2 * root
}
