// Package pattern matches Lua 5.1 patterns against byte strings. It knows
// nothing of Lua's values or of the functions that use patterns.
package pattern

import (
	"errors"
	"strings"
)

// MaxCaptures is how many captures a pattern may have.
const MaxCaptures = 32

// bytesPerSourceByte bounds the memory that compiling and matching take for each byte of a pattern.
const bytesPerSourceByte = 48

// The errors are worded as Lua words them.
var (
	errTrailingEscape    = errors.New("malformed pattern (ends with '%')")
	errOpenBracket       = errors.New("malformed pattern (missing ']')")
	errFrontierSet       = errors.New("missing '[' after '%f' in pattern")
	errBalanceArguments  = errors.New("unbalanced pattern")
	errTooManyCaptures   = errors.New("too many captures")
	errNothingToClose    = errors.New("invalid pattern capture")
	errCaptureIndex      = errors.New("invalid capture index")
	errUnfinishedCapture = errors.New("unfinished capture")
)

type opcode uint8

const (
	opOne       opcode = iota // x
	opOptional                // x?
	opLongest                 // x*, and the second half of x+
	opShortest                // x-
	opOpen                    // ( and ()
	opClose                   // )
	opReference               // %1
	opBalanced                // %bxy
	opFrontier                // %f[set]
	opEnd                     // $
	opMalformed
)

// item is one step of a pattern.
type item struct {
	set         *byteSet
	op          opcode
	capture     uint8
	left, right byte // of opBalanced
}

type captureKind uint8

const (
	unfinishedCapture captureKind = iota
	textCapture
	positionCapture
)

// Pattern is a compiled pattern. It never changes, so goroutines may share it.
type Pattern struct {
	items    []item
	captures []captureKind
	anchored bool
	flaw     error // that of a last item that is opMalformed
}

// Compile translates a pattern. It cannot fail, because Lua reports a flaw only
// when a match gets as far as the flaw. As in Lua 5.1, a NUL ends the pattern.
func Compile(source string) *Pattern {
	source, anchored := strings.CutPrefix(beforeNUL(source), "^")
	p := &Pattern{items: make([]item, 0, len(source)), anchored: anchored}
	for source != "" {
		length, err := p.compileItem(source)
		if err != nil {
			p.flaw = err
			p.add(item{op: opMalformed})
			break
		}
		source = source[length:]
	}
	return p
}

// Unanchored returns source as gmatch reads it, to which a leading ^ is an ordinary byte.
func Unanchored(source string) string {
	if strings.HasPrefix(source, "^") {
		return "%" + source
	}
	return source
}

// IsPlain reports whether string.find takes source for plain text.
func IsPlain(source string) bool { return !strings.ContainsAny(beforeNUL(source), "^$*+?.([%-") }

// Anchored reports whether the pattern matches only where the search starts.
func (p *Pattern) Anchored() bool { return p.anchored }

func beforeNUL(s string) string {
	s, _, _ = strings.Cut(s, "\x00")
	return s
}

func (p *Pattern) add(it item) { p.items = append(p.items, it) }

// compileItem adds the item with which source begins, and returns its length.
func (p *Pattern) compileItem(source string) (int, error) {
	switch {
	case strings.HasPrefix(source, "()"):
		return 2, p.openCapture(positionCapture)
	case source[0] == '(':
		return 1, p.openCapture(unfinishedCapture)
	case source[0] == ')':
		return 1, p.closeCapture()
	case source == "$":
		p.add(item{op: opEnd})
		return 1, nil
	case source[0] == '%':
		return p.compileEscape(source)
	case source[0] == '[':
		length := bracketLength(source)
		if length == 0 {
			return 0, errOpenBracket
		}
		return length + p.addRepeated(bracketSet(source[:length]), source[length:]), nil
	case source[0] == '.':
		return 1 + p.addRepeated(&anyByte, source[1:]), nil
	}
	return 1 + p.addRepeated(&literal[source[0]], source[1:]), nil
}

func (p *Pattern) compileEscape(source string) (int, error) {
	if len(source) < 2 {
		return 0, errTrailingEscape
	}
	switch c, rest := source[1], source[2:]; {
	case c == 'b':
		if len(rest) < 2 {
			return 0, errBalanceArguments
		}
		p.add(item{op: opBalanced, left: rest[0], right: rest[1]})
		return 4, nil
	case c == 'f':
		if !strings.HasPrefix(rest, "[") {
			return 0, errFrontierSet
		}
		length := bracketLength(rest)
		if length == 0 {
			return 0, errOpenBracket
		}
		p.add(item{op: opFrontier, set: bracketSet(rest[:length])})
		return 2 + length, nil
	case '0' <= c && c <= '9':
		index := c - '1' // %0 wraps round, out of range
		if int(index) >= len(p.captures) || p.captures[index] == unfinishedCapture {
			return 0, errCaptureIndex
		}
		p.add(item{op: opReference, capture: index})
		return 2, nil
	default:
		return 2 + p.addRepeated(&escaped[c], rest), nil
	}
}

// addRepeated adds a set under the quantifier with which rest may begin, and returns the quantifier's length.
func (p *Pattern) addRepeated(set *byteSet, rest string) int {
	var quantifier byte
	if rest != "" {
		quantifier = rest[0]
	}
	switch quantifier {
	case '?':
		p.add(item{op: opOptional, set: set})
	case '*':
		p.add(item{op: opLongest, set: set})
	case '+':
		p.add(item{op: opOne, set: set})
		p.add(item{op: opLongest, set: set})
	case '-':
		p.add(item{op: opShortest, set: set})
	default:
		p.add(item{op: opOne, set: set})
		return 0
	}
	return 1
}

func (p *Pattern) openCapture(kind captureKind) error {
	if len(p.captures) == MaxCaptures {
		return errTooManyCaptures
	}
	p.add(item{op: opOpen, capture: uint8(len(p.captures))})
	p.captures = append(p.captures, kind)
	return nil
}

func (p *Pattern) closeCapture() error {
	for i := len(p.captures) - 1; i >= 0; i-- {
		if p.captures[i] == unfinishedCapture {
			p.captures[i] = textCapture
			p.add(item{op: opClose, capture: uint8(i)})
			return nil
		}
	}
	return errNothingToClose
}
