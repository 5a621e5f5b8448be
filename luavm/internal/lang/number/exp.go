package number

import "math"

// Go's constants are exact, so subtracting the leading bits leaves the following ones.
const ln2Head = 0x1.62e42fefa39efp-1

var ln2 = wide{ln2Head, math.Ln2 - ln2Head}

var (
	// expSeries is e^x, for |x| <= ln(2)/2.
	expSeries = newSeries(19, 7, func(n int) (int, int) { return 1, n })
	// atanhSeries is atanh(s)/s in powers of s², for |s| < 0.172.
	atanhSeries = newSeries(16, 5, func(n int) (int, int) { return 2*n - 1, 2*n + 1 })
)

// expLimit is a size of x beyond which e^x is surely 0 or infinite.
const expLimit = 750

// Exp is C's exp.
func Exp(x float64) float64 {
	if math.IsNaN(x) {
		return x
	}
	return roundedExp(wide{hi: min(max(x, -expLimit), expLimit)})
}

func roundedExp(x wide) float64 {
	doublings := math.RoundToEven(x.hi * math.Log2E)
	return expSeries.at(x.sub(ln2.times(doublings))).scaled(int(doublings))
}

// Log is C's log.
func Log(x float64) float64 {
	switch {
	case x == 0:
		return math.Inf(-1)
	case x < 0:
		return invalidNaN
	case !IsFinite(x):
		return x
	}
	return wideLog(x).hi
}

// wideLog takes a positive, finite x. It uses log(m) = 2 atanh((m-1)/(m+1)).
func wideLog(x float64) wide {
	m, exponent := math.Frexp(x)
	if m < math.Sqrt2/2 {
		m, exponent = m+m, exponent-1
	}
	s := wide{hi: m - 1}.div(exactSum(m, 1))
	return atanhSeries.at(s.mul(s)).mul(s.times(2)).add(ln2.times(float64(exponent)))
}

// Log10 is C's log10. glibc's is not correctly rounded: it takes the power of
// two out of x and rounds at each step, so this does too.
func Log10(x float64) float64 {
	const (
		log10Of2 = math.Ln2 / math.Ln10
		// The head is short enough for its product with any exponent to be exact.
		head = 0x1.34413509f6p-2
		tail = log10Of2 - head
	)
	switch {
	case x < 0:
		return positiveNaN
	case x == 0 || !IsFinite(x):
		return Log(x)
	}
	m, exponent := math.Frexp(x)
	if x >= 1 {
		m, exponent = m+m, exponent-1
	}
	n := float64(exponent)
	return float64(n*tail) + float64(math.Log10E*Log(m)) + float64(n*head)
}

// Pow is C's pow.
func Pow(x, y float64) float64 {
	switch {
	case y == 0 || x == 1:
		return 1
	case math.IsNaN(x) && isOdd(y):
		return math.Abs(x) // glibc negates an odd power of all that has a sign bit
	case math.IsNaN(x) || math.IsNaN(y):
		return nanOf(x, y)
	case x == 0 || !IsFinite(x) || !IsFinite(y):
		return math.Pow(x, y) // Go's special cases are C's
	case x > 0:
		return positivePow(x, y)
	case y != math.Trunc(y):
		return invalidNaN
	case isOdd(y):
		return -positivePow(-x, y)
	}
	return positivePow(-x, y)
}

func isOdd(f float64) bool {
	n := Int64(f)
	return n&1 == 1 && float64(n) == f
}

func positivePow(x, y float64) float64 {
	const maxSquared = 512 // keeps the power of a mantissa far from underflow
	if math.Abs(y) <= maxSquared && y == math.Trunc(y) {
		return integerPow(x, int(y))
	}
	log := wideLog(x)
	if estimate := log.hi * y; math.Abs(estimate) > expLimit {
		return Exp(estimate)
	}
	return roundedExp(log.times(y))
}

// integerPow squares its way to x^n, which is faster than a logarithm.
func integerPow(x float64, n int) float64 {
	m, exponent := math.Frexp(x)
	if m == 0.5 {
		return math.Ldexp(1, (exponent-1)*n)
	}
	power, square := one, wide{hi: m}
	for bits := max(n, -n); bits > 0; bits >>= 1 {
		if bits&1 == 1 {
			power = power.mul(square)
		}
		square = square.mul(square)
	}
	if n < 0 {
		power = one.div(power)
	}
	// A power such as 3^34 or 10^23 lies exactly between two floats. glibc goes
	// either way there, but for small bases it goes up more often than to even.
	const nudge = 0x1p-90
	return orderedSum(power.hi, math.FMA(power.hi, nudge, power.lo)).scaled(exponent * n)
}
