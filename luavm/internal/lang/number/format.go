// Package number is what C gives Lua's numbers on x86-64 with glibc: printf,
// strtod, the casts to integers and the functions of libm. It knows nothing of
// Lua's values.
//
// glibc's pow, exp, log and trigonometry nearly always round correctly, and
// Go's often do not. So they are evaluated here with about 75 good bits and
// rounded once.
package number

import (
	"math"
	"strconv"
)

// Digits is the precision with which Lua turns a number into a string.
const Digits = 14

// Format returns f as Lua's tostring does, which is printf's %.14g.
func Format(f float64) string {
	var buf [32]byte
	return string(Append(buf[:0], f))
}

// Append appends what Format returns.
func Append(dst []byte, f float64) []byte { return AppendDigits(dst, f, Digits) }

// Format17 returns printf's %.17g, which reads back as the same number.
func Format17(f float64) string {
	var buf [32]byte
	return string(AppendDigits(buf[:0], f, 17))
}

// AppendDigits appends printf's %.*g for a precision of at least 1.
func AppendDigits(dst []byte, f float64, digits int) []byte {
	if size := math.Abs(f); size >= 1 && size < math.Pow10(min(digits, 17)) {
		if n := int64(f); float64(n) == f {
			return strconv.AppendInt(dst, n, 10)
		}
	}
	if !IsFinite(f) {
		return appendNonFinite(dst, f)
	}
	return strconv.AppendFloat(dst, f, 'g', digits, 64)
}

// IsFinite reports whether f is neither an infinity nor a NaN.
func IsFinite(f float64) bool { return math.Abs(f) <= math.MaxFloat64 }

func appendNonFinite(dst []byte, f float64) []byte {
	if math.Signbit(f) {
		dst = append(dst, '-')
	}
	if math.IsNaN(f) {
		return append(dst, "nan"...)
	}
	return append(dst, "inf"...)
}
