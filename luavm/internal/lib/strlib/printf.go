package strlib

import (
	"bytes"
	"errors"
	"math"
	"strconv"
	"strings"

	"github.com/luagate/luagate/luavm/internal/lang/number"
)

var (
	errRepeatedFlags = errors.New("invalid format (repeated flags)")
	errLongWidth     = errors.New("invalid format (width or precision too long)")
)

const (
	flagBytes   = "-+ #0"
	noPrecision = -1
)

// directive is one conversion of C's printf, such as %-8.3f. Its methods append what glibc prints.
type directive struct {
	flags     uint64 // a bit for each, by its code
	width     int
	precision int
	verb      byte // 0 if the template ends first
}

// parseDirective reads what follows a percent sign, within Lua's limits.
func parseDirective(template string) (d directive, rest string, err error) {
	flags := 0
	for flags < len(template) && strings.IndexByte(flagBytes, template[flags]) >= 0 {
		d.flags |= 1 << template[flags]
		flags++
	}
	if flags > len(flagBytes) {
		return d, "", errRepeatedFlags
	}
	d.precision = noPrecision
	d.width, rest = cutTwoDigits(template[flags:])
	if strings.HasPrefix(rest, ".") {
		d.precision, rest = cutTwoDigits(rest[1:])
	}
	switch {
	case rest == "":
		return d, "", nil
	case isDigit(rest[0]):
		return d, "", errLongWidth
	}
	d.verb = rest[0]
	return d, rest[1:], nil
}

func cutTwoDigits(s string) (n int, rest string) {
	for i := 0; i < 2 && s != "" && isDigit(s[0]); i++ {
		n, s = n*10+int(s[0]-'0'), s[1:]
	}
	return n, s
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func (d directive) has(flag byte) bool { return d.flags&(1<<flag) != 0 }

func (d directive) sign(negative bool) string {
	switch {
	case negative:
		return "-"
	case d.has('+'):
		return "+"
	case d.has(' '):
		return " "
	}
	return ""
}

// appendField appends prefix, some zeros and body, padded with spaces to the width.
func (d directive) appendField(dst []byte, prefix string, zeros int, body []byte) []byte {
	spaces := d.width - len(prefix) - zeros - len(body)
	left := d.has('-')
	if !left {
		dst = appendCopies(dst, ' ', spaces)
	}
	dst = append(appendCopies(append(dst, prefix...), '0', zeros), body...)
	if left {
		dst = appendCopies(dst, ' ', spaces)
	}
	return dst
}

// zeroPadding returns how many zeros the 0 flag adds to a number of some length.
func (d directive) zeroPadding(length int) int {
	if !d.has('0') || d.has('-') {
		return 0
	}
	return max(d.width-length, 0)
}

func appendCopies(dst []byte, c byte, n int) []byte {
	for range n {
		dst = append(dst, c)
	}
	return dst
}

// appendChar serves %c. Lua measures what printf wrote with strlen, so a NUL ends the field.
func (d directive) appendChar(dst []byte, c byte) []byte {
	if c != 0 {
		return d.appendField(dst, "", 0, []byte{c})
	}
	if d.has('-') {
		return dst
	}
	return appendCopies(dst, ' ', d.width-1)
}

// appendString serves %s.
func (d directive) appendString(dst []byte, s string) []byte {
	if d.precision != noPrecision {
		s = s[:min(len(s), d.precision)]
	}
	s, _, _ = strings.Cut(s, "\x00")
	return d.appendField(dst, s, 0, nil)
}

// appendSigned serves %d and %i.
func (d directive) appendSigned(dst []byte, n int64) []byte {
	size := uint64(n)
	if n < 0 {
		size = -size
	}
	return d.appendInteger(dst, d.sign(n < 0), size, 10)
}

// appendUnsigned serves %u, %o, %x and %X.
func (d directive) appendUnsigned(dst []byte, n uint64) []byte {
	switch {
	case d.verb == 'u':
		return d.appendInteger(dst, "", n, 10)
	case d.verb == 'o':
		return d.appendInteger(dst, "", n, 8)
	case d.has('#') && n != 0:
		return d.appendInteger(dst, "0x", n, 16)
	}
	return d.appendInteger(dst, "", n, 16)
}

func (d directive) appendInteger(dst []byte, prefix string, n uint64, base int) []byte {
	var buf [24]byte
	digits := buf[:0]
	if n != 0 || d.precision != 0 {
		digits = strconv.AppendUint(digits, n, base)
	}
	zeros := max(d.precision-len(digits), 0)
	if d.precision == noPrecision {
		zeros = d.zeroPadding(len(prefix) + len(digits))
	}
	if base == 8 && d.has('#') && string(digits) != "0" {
		zeros = max(zeros, 1)
	}
	return d.inVerbCase(d.appendField(dst, prefix, zeros, digits), len(dst))
}

// appendFloat serves %e, %E, %f, %g and %G.
func (d directive) appendFloat(dst []byte, f float64) []byte {
	var buf [64]byte
	var body []byte
	sign, zeros := d.sign(math.Signbit(f)), 0
	if number.IsFinite(f) {
		body = d.appendFinite(buf[:0], math.Abs(f))
		zeros = d.zeroPadding(len(sign) + len(body))
	} else {
		body = number.Append(buf[:0], math.Abs(f))
	}
	return d.inVerbCase(d.appendField(dst, sign, zeros, body), len(dst))
}

// appendFinite appends a number that is not negative to an empty buffer.
func (d directive) appendFinite(buf []byte, f float64) []byte {
	style, precision := toLower(d.verb), d.precision
	if precision == noPrecision {
		precision = 6
	}
	if style == 'g' {
		if !d.has('#') {
			return number.AppendDigits(buf, f, max(precision, 1))
		}
		style, precision = generalStyle(f, max(precision, 1))
	}
	buf = strconv.AppendFloat(buf, f, style, precision, 64)
	if precision > 0 || !d.has('#') {
		return buf
	}
	if mantissa, exponent, ok := bytes.Cut(buf, []byte("e")); ok {
		return []byte(string(mantissa) + ".e" + string(exponent))
	}
	return append(buf, '.')
}

// generalStyle returns the %e or %f that %#g stands for: %g with its trailing zeros.
func generalStyle(f float64, digits int) (style byte, precision int) {
	switch exponent := decimalExponent(f, digits); {
	case exponent >= -4 && exponent < digits:
		return 'f', digits - 1 - exponent
	case exponent == digits && decimalExponent(f, 17) < digits:
		return 'e', 0 // when rounding carries 999999.5 out of %f's range, glibc prints 1.e+06
	}
	return 'e', digits - 1
}

// decimalExponent returns the exponent of f once it is rounded to some digits.
func decimalExponent(f float64, digits int) int {
	_, text, _ := strings.Cut(strconv.FormatFloat(f, 'e', digits-1, 64), "e")
	exponent, _ := strconv.Atoi(text) // strconv wrote it
	return exponent
}

// inVerbCase turns the field that begins at start to upper case for %X, %E and %G.
func (d directive) inVerbCase(dst []byte, start int) []byte {
	if d.verb != toLower(d.verb) {
		for i := start; i < len(dst); i++ {
			dst[i] = toUpper(dst[i])
		}
	}
	return dst
}
