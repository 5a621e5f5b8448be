package number

import "math"

var (
	// sinSeries is sin(x)/x and cosSeries is cos(x), in powers of x², for |x| <= π/4.
	sinSeries = newSeries(11, 5, func(n int) (int, int) { return -1, 2 * n * (2*n + 1) })
	cosSeries = newSeries(12, 5, func(n int) (int, int) { return -1, 2 * n * (2*n - 1) })
)

// Sin is C's sin.
func Sin(x float64) float64 {
	switch {
	case x == 0:
		return x
	case !IsFinite(x):
		return nanOf(x, x)
	}
	return reduce(x).sin().hi
}

// Cos is C's cos.
func Cos(x float64) float64 {
	if !IsFinite(x) {
		return nanOf(x, x)
	}
	return reduce(x).cos().hi
}

// Tan is C's tan.
func Tan(x float64) float64 {
	if x == 0 || !IsFinite(x) {
		return Sin(x)
	}
	a := reduce(x)
	return a.sin().div(a.cos()).hi
}

func (a angle) sin() wide {
	var value wide
	if square := a.rest.mul(a.rest); a.quarters&1 == 0 {
		value = sinSeries.at(square).mul(a.rest)
	} else {
		value = cosSeries.at(square)
	}
	if a.quarters&2 != 0 {
		return value.neg()
	}
	return value
}

func (a angle) cos() wide { return angle{a.quarters + 1, a.rest}.sin() }

// Asin is C's asin.
func Asin(x float64) float64 {
	switch {
	case math.IsNaN(x):
		return x
	case math.Abs(x) > 1:
		return positiveNaN
	}
	return direction(wide{hi: x}, otherLeg(x))
}

// Acos is C's acos.
func Acos(x float64) float64 {
	if math.IsNaN(x) || math.Abs(x) > 1 {
		return Asin(x)
	}
	return direction(otherLeg(x), wide{hi: x})
}

// otherLeg returns sqrt(1 - x²).
func otherLeg(x float64) wide { return exactSum(1, -x).mul(exactSum(1, x)).sqrt() }

// Atan is C's atan.
func Atan(x float64) float64 { return Atan2(x, 1) }

// Atan2 is C's atan2.
func Atan2(y, x float64) float64 {
	const tiny = 0x1p-100 // such an angle is its own tangent
	switch {
	case math.IsNaN(x) || math.IsNaN(y):
		return nanOf(x, y)
	case x == 0 || y == 0 || !IsFinite(x) || !IsFinite(y):
		return math.Atan2(y, x) // Go's special cases are C's
	case x > 0 && math.Abs(y/x) < tiny:
		return y / x
	}
	_, exponent := math.Frexp(max(math.Abs(x), math.Abs(y))) // scaling keeps products in range
	return direction(wide{hi: math.Ldexp(y, -exponent)}, wide{hi: math.Ldexp(x, -exponent)})
}

// direction returns the angle of the point (x, y). It turns the point back by
// Go's estimate, and what angle remains is so small that it equals its tangent.
func direction(y, x wide) float64 {
	estimate := math.Atan2(y.hi, x.hi)
	a := reduce(estimate)
	sin, cos := a.sin(), a.cos()
	across, along := y.mul(cos).sub(x.mul(sin)), x.mul(cos).add(y.mul(sin))
	return math.Copysign(estimate+across.hi/along.hi, y.hi)
}
