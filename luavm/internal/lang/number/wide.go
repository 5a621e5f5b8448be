package number

import "math"

// wide is a double-double: the exact sum of two floats, of which hi is the
// nearest float to the whole. That gives about 106 bits.
//
// Go may fuse a product with a later sum on some CPUs. A conversion to float64
// forbids that, so products here are either converted or explicitly fused.
type wide struct{ hi, lo float64 }

var one = wide{hi: 1}

// exactSum returns a + b.
func exactSum(a, b float64) wide {
	hi := a + b
	fromB := hi - a
	return wide{hi, (a - (hi - fromB)) + (b - fromB)}
}

// orderedSum is a cheaper exactSum for |a| >= |b|.
func orderedSum(a, b float64) wide {
	hi := a + b
	return wide{hi, b - (hi - a)}
}

// exactProduct returns a * b.
func exactProduct(a, b float64) wide {
	hi := float64(a * b)
	return wide{hi, math.FMA(a, b, -hi)}
}

func (a wide) neg() wide { return wide{-a.hi, -a.lo} }

// add keeps its relative precision even when the terms nearly cancel.
func (a wide) add(b wide) wide {
	high, low := exactSum(a.hi, b.hi), exactSum(a.lo, b.lo)
	sum := orderedSum(high.hi, high.lo+low.hi)
	return orderedSum(sum.hi, sum.lo+low.lo)
}

func (a wide) sub(b wide) wide { return a.add(b.neg()) }

func (a wide) mul(b wide) wide {
	p := exactProduct(a.hi, b.hi)
	return orderedSum(p.hi, math.FMA(a.hi, b.lo, math.FMA(a.lo, b.hi, p.lo)))
}

func (a wide) times(b float64) wide { return a.mul(wide{hi: b}) }

func (a wide) div(b wide) wide {
	q := a.hi / b.hi
	return orderedSum(q, a.sub(b.times(q)).hi/b.hi)
}

func (a wide) sqrt() wide {
	root := math.Sqrt(a.hi)
	if root == 0 {
		return wide{}
	}
	return orderedSum(root, a.sub(exactProduct(root, root)).hi/(2*root))
}

// scaled returns the float nearest to a * 2^exponent.
func (a wide) scaled(exponent int) float64 {
	const smallestNormal = 0x1p-1022
	f := math.Ldexp(a.hi, exponent)
	if math.Abs(f) > smallestNormal {
		return f
	}
	// A subnormal has fewer bits than hi, so lo may decide which way it rounds.
	rest := a.hi - math.Ldexp(f, -exponent) + a.lo
	return f + math.Ldexp(rest, exponent)
}

// series is a power series whose terms shrink fast enough that only the first
// few need wide arithmetic.
type series struct {
	coefficients []wide
	wideTerms    int
}

// newSeries returns the series whose first coefficient is 1, and whose
// coefficient n is the one before it times the fraction that ratio gives.
func newSeries(terms, wideTerms int, ratio func(n int) (numerator, denominator int)) series {
	coefficients := []wide{one}
	for n := 1; n < terms; n++ {
		numerator, denominator := ratio(n)
		next := coefficients[n-1].times(float64(numerator)).div(wide{hi: float64(denominator)})
		coefficients = append(coefficients, next)
	}
	return series{coefficients, wideTerms}
}

func (s *series) at(x wide) wide {
	var sum wide
	n := len(s.coefficients) - 1
	for ; n >= s.wideTerms; n-- {
		sum.hi = math.FMA(sum.hi, x.hi, s.coefficients[n].hi)
	}
	for ; n >= 0; n-- {
		// Each coefficient outweighs all that follows it, so nothing cancels.
		c, rest := s.coefficients[n], sum.mul(x)
		sum = orderedSum(c.hi, rest.hi)
		sum.lo += c.lo + rest.lo
	}
	return orderedSum(sum.hi, sum.lo)
}
