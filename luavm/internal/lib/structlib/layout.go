package structlib

import (
	"fmt"
	"math"
	"math/bits"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

const (
	maxIntegerSize  = 32
	nativeAlignment = 8
)

type fieldKind uint8

const (
	padding fieldKind = iota
	signed
	unsigned
	float
	fixedString      // of size bytes, where 0 stands for a length given elsewhere
	terminatedString // up to a NUL
)

// field is the data for which one option of a format stands.
type field struct {
	kind fieldKind
	size int
}

// options holds the fields with the sizes of a 64-bit machine. A number after i, I or c replaces its size.
var options = [256]field{
	'b': {signed, 1}, 'B': {unsigned, 1},
	'h': {signed, 2}, 'H': {unsigned, 2},
	'i': {signed, 4}, 'I': {unsigned, 4},
	'l': {signed, 8}, 'L': {unsigned, 8}, 'T': {unsigned, 8},
	'f': {float, 4}, 'd': {float, 8},
	'x': {padding, 1},
	'c': {fixedString, 1},
	's': {terminatedString, 0},
}

// layout reads the format that is a function's first argument.
type layout struct {
	vm        *rt.VM
	rest      string
	bigEndian bool
	alignment int
	// lenient skips unknown letters and digits, as struct.size does.
	lenient bool
}

func newLayout(vm *rt.VM) layout {
	return layout{vm: vm, rest: rt.CString(vm.CheckString(1)), alignment: 1}
}

// fields yields a field for each option. One that only changes the layout is
// padding of no bytes, which gives unpack the turn in which Redis checks its offset.
func (l *layout) fields(yield func(field) bool) {
	for l.rest != "" {
		l.vm.Poll()
		option := l.rest[0]
		l.rest = l.rest[1:]
		f := l.field(option)
		if !yield(f) {
			return
		}
		if f == (field{}) {
			l.control(option)
		}
	}
}

func (l *layout) field(option byte) field {
	f := options[option]
	switch option {
	case 'c':
		f.size = l.number(f.size)
	case 'i', 'I':
		if f.size = l.number(f.size); f.size > maxIntegerSize {
			l.vm.Errorf("integral size %d is larger than limit of %d", f.size, maxIntegerSize)
		}
	}
	return f
}

func (l *layout) control(option byte) {
	switch {
	case option == '<' || option == '>':
		l.bigEndian = option == '>'
	case option == '!':
		if l.alignment = l.number(nativeAlignment); bits.OnesCount(uint(l.alignment)) != 1 {
			l.vm.Errorf("alignment %d is not a power of 2", l.alignment)
		}
	case option == ' ' || l.lenient && (isDigit(option) || isLetter(option)):
	default:
		l.vm.ArgError(1, fmt.Sprintf("invalid format option '%s'", []byte{option}))
	}
}

// number reads the digits after an option, if there are any.
func (l *layout) number(fallback int) int {
	if l.rest == "" || !isDigit(l.rest[0]) {
		return fallback
	}
	n := 0
	for ; l.rest != "" && isDigit(l.rest[0]); l.rest = l.rest[1:] {
		if n = n*10 + int(l.rest[0]-'0'); n > math.MaxInt32 {
			l.vm.Errorf("integral size overflow")
		}
	}
	return n
}

// gap returns how many bytes must be skipped at an offset to align f. Like
// Redis it masks, which gives odd gaps for a size that is no power of two.
func (l *layout) gap(f field, offset int) int {
	if f.size == 0 || f.kind == fixedString {
		return 0
	}
	unit := min(f.size, l.alignment)
	return (unit - offset&(unit-1)) & (unit - 1)
}

// shift returns the place, in bits, of byte i of a number of some size.
func (l *layout) shift(i, size int) int {
	if l.bigEndian {
		return 8 * (size - 1 - i)
	}
	return 8 * i
}

func isDigit(c byte) bool  { return '0' <= c && c <= '9' }
func isLetter(c byte) bool { return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' }
