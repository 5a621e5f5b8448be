package number

import (
	"math"
	"strconv"
	"strings"
)

// Parse converts a string as Lua 5.1's tonumber and arithmetic do: one number
// in strtod's syntax, with optional space around it. As in C, a NUL ends it.
func Parse(s string) (float64, bool) {
	f, n := ParsePrefix(s)
	if n == 0 {
		return 0, false
	}
	if n = skip(s, n, isSpace); n < len(s) && s[n] != 0 {
		return 0, false
	}
	return f, true
}

// ParsePrefix is strtod: it returns the number with which s begins and how
// many bytes that takes, leading space included. The count is 0 if there is none.
func ParsePrefix(s string) (f float64, length int) {
	start := skip(s, 0, isSpace)
	negative := false
	if start < len(s) && (s[start] == '-' || s[start] == '+') {
		negative = s[start] == '-'
		start++
	}
	f, length = parseUnsigned(s[start:])
	if length == 0 {
		return 0, 0
	}
	if negative {
		f = math.Copysign(f, -1)
	}
	return f, start + length
}

func parseUnsigned(s string) (f float64, length int) {
	switch {
	case s == "":
		return 0, 0
	case isDigit(s[0]) || s[0] == '.':
		if hasPrefixFold(s, "0x") {
			if f, n := parseHex(s); n > 0 {
				return f, n
			}
		}
		return parseDecimal(s)
	case hasPrefixFold(s, "infinity"):
		return math.Inf(1), len("infinity")
	case hasPrefixFold(s, "inf"):
		return math.Inf(1), len("inf")
	case hasPrefixFold(s, "nan"):
		return parseNaN(s)
	}
	return 0, 0
}

func parseDecimal(s string) (f float64, length int) {
	mantissaEnd := scanMantissa(s, 0, isDigit)
	if mantissaEnd == 0 {
		return 0, 0
	}
	end := scanExponent(s, mantissaEnd, 'e')
	if n, ok := smallInteger(s[:end]); ok {
		return float64(n), end
	}
	numeral := s[:end]
	if mantissaEnd > maxSafeMantissa {
		digits, exponent := normalize(s[:mantissaEnd], s[mantissaEnd:end], 1)
		numeral = "0." + digits + "e" + exponent
	}
	return convert(numeral), end
}

// smallInteger is the fast path for the counters and timestamps that most numerals are.
func smallInteger(s string) (n int64, ok bool) {
	const maxDigits = 18
	if len(s) > maxDigits {
		return 0, false
	}
	for i := range len(s) {
		if !isDigit(s[i]) {
			return 0, false
		}
		n = n*10 + int64(s[i]-'0')
	}
	return n, true
}

func parseHex(s string) (f float64, length int) {
	mantissaEnd := scanMantissa(s, len("0x"), isHexDigit)
	if mantissaEnd == 0 {
		return 0, 0
	}
	end := scanExponent(s, mantissaEnd, 'p')
	digits, exponent := normalize(s[len("0x"):mantissaEnd], s[mantissaEnd:end], 4)
	return convert("0x0." + digits + "p" + exponent), end
}

// maxSafeMantissa is a length that strconv reads correctly. It misplaces the
// point after 800 whole digits, and cuts an exponent that very many zeros offset.
const maxSafeMantissa = 700

// normalize moves the point of a mantissa in front of its first significant digit.
// The suffix is empty or like "e-5", and a digit is worth so much of that exponent.
func normalize(mantissa, suffix string, digitWorth int) (digits, exponent string) {
	whole, fraction, _ := strings.Cut(mantissa, ".")
	digits = strings.TrimLeft(whole+fraction, "0")
	var written int64
	if suffix != "" {
		written, _ = strconv.ParseInt(suffix[1:], 10, 48) // an overflow saturates, far beyond any shift
	}
	return digits, strconv.FormatInt(written+int64(digitWorth*(len(digits)-len(fraction))), 10)
}

func convert(numeral string) float64 {
	f, _ := strconv.ParseFloat(numeral, 64) // the syntax is checked, and an overflow gives infinity
	return f
}

// parseNaN reads "nan" or "nan(tag)". A tag that is an integer becomes the
// payload, which struct.pack and the bit library can show.
func parseNaN(s string) (f float64, length int) {
	const open = len("nan")
	if !strings.HasPrefix(s[open:], "(") {
		return positiveNaN, open
	}
	closing := skip(s, open+1, isWordByte)
	if !strings.HasPrefix(s[closing:], ")") {
		return positiveNaN, open
	}
	return math.Float64frombits(quietNaNBits | nanPayload(s[open+1:closing])), closing + 1
}

func nanPayload(tag string) uint64 {
	base, digits := 10, "0123456789"
	if hasPrefixFold(tag, "0x") {
		tag, base, digits = tag[len("0x"):], 16, "0123456789abcdefABCDEF"
	} else if strings.HasPrefix(tag, "0") {
		base, digits = 8, "01234567"
	}
	if strings.TrimLeft(tag, digits) != "" {
		return 0
	}
	n, _ := strconv.ParseUint(tag, base, 64) // like strtoull, it gives all ones for an overflow
	return n & (1<<51 - 1)
}

// scanMantissa returns the end of the digits, with at most one point among
// them, that begin at start. It returns 0 if there is no digit.
func scanMantissa(s string, start int, digit func(byte) bool) int {
	end := skip(s, start, digit)
	digits := end - start
	if end < len(s) && s[end] == '.' {
		fractionEnd := skip(s, end+1, digit)
		digits += fractionEnd - (end + 1)
		end = fractionEnd
	}
	if digits == 0 {
		return 0
	}
	return end
}

// scanExponent returns the end of the exponent at start, or start if it is not a whole one.
func scanExponent(s string, start int, marker byte) int {
	if start == len(s) || lower(s[start]) != marker {
		return start
	}
	digits := start + 1
	if digits < len(s) && (s[digits] == '+' || s[digits] == '-') {
		digits++
	}
	if end := skip(s, digits, isDigit); end > digits {
		return end
	}
	return start
}

func skip(s string, i int, while func(byte) bool) int {
	for i < len(s) && while(s[i]) {
		i++
	}
	return i
}

func hasPrefixFold(s, prefix string) bool {
	return len(s) >= len(prefix) && strings.EqualFold(s[:len(prefix)], prefix)
}

func lower(letter byte) byte { return letter | 0x20 }
func isSpace(c byte) bool    { return c == ' ' || '\t' <= c && c <= '\r' }
func isDigit(c byte) bool    { return '0' <= c && c <= '9' }
func isHexDigit(c byte) bool { return isDigit(c) || 'a' <= lower(c) && lower(c) <= 'f' }
func isWordByte(c byte) bool { return isDigit(c) || 'a' <= lower(c) && lower(c) <= 'z' || c == '_' }
