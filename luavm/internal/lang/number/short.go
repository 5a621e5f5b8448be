package number

import (
	"math"
	"strconv"
	"strings"
)

// AppendShort appends f as Redis 7.2 and later pass it to a command: a whole
// number up to 2^62 in full, and any other with the fewest digits that read back.
func AppendShort(dst []byte, f float64) []byte {
	if math.Abs(f) <= 0x1p62 && f == math.Trunc(f) {
		return strconv.AppendInt(dst, int64(f), 10)
	}
	if !IsFinite(f) {
		return appendNonFinite(dst, f)
	}
	mantissa, power, _ := strings.Cut(strconv.FormatFloat(f, 'e', -1, 64), "e")
	exponent, _ := strconv.Atoi(power) // it is a sign and digits
	digits := len(strings.Replace(strings.TrimPrefix(mantissa, "-"), ".", "", 1))
	// last is the power of ten of the last digit.
	if last := exponent - digits + 1; -7 < last && last < 8 || last < 0 && -4 < exponent && exponent < 4 {
		return strconv.AppendFloat(dst, f, 'f', -1, 64)
	}
	return append(dst, mantissa+"e"+power[:1]+strings.TrimLeft(power[1:], "0")...)
}

// FormatShortDouble returns f as those servers put it in a reply.
func FormatShortDouble(f float64) string {
	switch {
	case math.IsNaN(f):
		return "nan"
	case f == 0 && math.Signbit(f):
		return "-0"
	}
	return string(AppendShort(nil, f))
}
