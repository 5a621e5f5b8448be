package view

import (
	"bytes"
	"math"
	"math/big"
	"strconv"
	"strings"

	"github.com/luagate/luagate/internal/redis/resp"
)

// value is a string, or a field of a hash.
type value struct {
	bytes []byte
	// inexact means a number whose digits depend on how the server was built.
	inexact bool
}

func (v value) text() []byte {
	require(!v.inexact)
	return v.bytes
}

var zeroValue = value{bytes: []byte("0")}

// addInteger returns the sum, or fails the call with notInteger or for an overflow.
func addInteger(to value, step int64, notInteger resp.Value) int64 {
	n, ok := resp.ParseInt(to.text())
	switch {
	case !ok:
		refuse(notInteger)
	case step > 0 && n > math.MaxInt64-step, step < 0 && n < math.MinInt64-step:
		refuse(errOverflow)
	}
	return n + step
}

// isPlainNumber accepts only digits, with a sign, a point and an exponent where
// they belong. Servers disagree on other forms, and on the extremes.
func isPlainNumber(text []byte) bool {
	const longest = 40
	if _, ok := resp.ParseInt(text); ok {
		return true
	}
	if len(text) > longest || len(bytes.Trim(text, "0123456789+-.eE")) > 0 {
		return false
	}
	f, err := strconv.ParseFloat(string(text), 64)
	mantissa, _, _ := bytes.Cut(bytes.ToLower(text), []byte("e"))
	isZero := len(bytes.Trim(mantissa, "0+-.")) == 0
	return err == nil && (isZero && len(mantissa) == len(text) || 1e-100 < math.Abs(f) && math.Abs(f) < 1e100)
}

// addFloat does INCRBYFLOAT's sum. Redis makes it in a long double, so its
// digits are certain only if no step rounds.
func addFloat(to value, step []byte) value {
	require(isPlainNumber(step) && (to.inexact || isPlainNumber(to.bytes)))
	if to.inexact {
		return to
	}
	a, _ := new(big.Rat).SetString(string(to.bytes))
	b, _ := new(big.Rat).SetString(string(step))
	require(a != nil && b != nil)
	sum := new(big.Rat).Add(a, b)
	for _, r := range []*big.Rat{a, b, sum} {
		if _, exact := r.Float64(); !exact {
			return value{inexact: true}
		}
	}
	const mostDecimals = 17
	decimals, _ := sum.FloatPrec()
	return value{bytes: []byte(sum.FloatString(decimals)), inexact: decimals > mostDecimals}
}

// floatReply returns the reply of INCRBYFLOAT, if it is needed.
func (c *call) floatReply(sum value) resp.Value {
	if !c.used {
		return resp.OK
	}
	return bulk(sum.text())
}

// parseScore reads a score as a caller or the upstream has written it.
func parseScore(text []byte) float64 {
	if n, ok := resp.ParseInt(text); ok {
		return float64(n)
	}
	switch string(text) {
	case "inf", "+inf":
		return math.Inf(1)
	case "-inf":
		return math.Inf(-1)
	}
	require(isPlainNumber(text))
	score, _ := strconv.ParseFloat(string(text), 64)
	return score
}

// scoreText writes a score as the upstream would.
func (s Server) scoreText(score float64) []byte {
	const exactIntegers = 1 << 53
	switch {
	case math.IsInf(score, 1):
		return []byte("inf")
	case math.IsInf(score, -1):
		return []byte("-inf")
	case score == 0:
		require(!math.Signbit(score)) // only some encodings keep the sign
	}
	if score == math.Trunc(score) && math.Abs(score) <= exactIntegers {
		return decimal(int64(score))
	}
	long := strconv.FormatFloat(score, 'g', 17, 64)
	// Later servers write few digits, but not always the fewest, nor exponents as C does.
	require(s.LongScores || long == strconv.FormatFloat(score, 'f', -1, 64) && len(strings.TrimLeft(long, "-0.")) <= 15 &&
		math.Abs(score) >= 1e-3)
	return []byte(long)
}
