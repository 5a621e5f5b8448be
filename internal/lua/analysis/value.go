package analysis

import "strconv"

// kind is a class of Lua values. Nil and booleans have none: they cannot be
// sent, called or indexed, so an empty cell stands for them.
type kind uint8

const (
	// opaque is any value that the analysis does not follow.
	opaque kind = iota
	// literal is a string or a number whose text as an argument is known.
	literal
	// declaredKey is an entry of KEYS.
	declaredKey
	// closure is a function that the script defines.
	closure

	keysTable
	argvTable
	redisTable
	// library is a table of functions, some of which are in members.
	library

	redisCall
	redisPcall
	luaPcall
	luaAssert
	luaUnpack
	// luaPairs is pairs or ipairs, and luaNext the iterator of either.
	luaPairs
	luaNext
	// picker returns an element of its first argument. remover also takes it out.
	picker
	remover
	// inspector returns one plain value, and neither keeps nor changes its arguments.
	inspector

	// A library gets these while it loads, so they outlive its calls.
	lastingTable
	gmatch
	lastingIterator
)

// value stands for a set of Lua values.
type value struct {
	kind kind
	// text is a literal's text, a library's name, or an opaque value's origin.
	text string
	// line is where a literal, a table or an opaque value arose.
	line     int
	function *function
	contents *contents
}

// maxLiteral bounds the cost of comparing literals. No command's name is longer.
const maxLiteral = 64

// opaqueValue returns a value whose origin completes the words "it can be".
func opaqueValue(origin string, line int) value {
	return value{kind: opaque, text: origin, line: line}
}

func stringValue(text string, line int) value {
	if len(text) > maxLiteral {
		return opaqueValue("a long literal", line)
	}
	return value{kind: literal, text: text, line: line}
}

// numberValue knows only the numerals that are sent just as they are written.
func numberValue(numeral string, line int) value {
	if n, err := strconv.ParseInt(numeral, 10, 32); err == nil && strconv.FormatInt(n, 10) == numeral {
		return stringValue(numeral, line)
	}
	return opaqueValue("a number", line)
}

// same ignores where values arose, so that a cell keeps only the first origin.
func (v value) same(other value) bool {
	return v.kind == other.kind && v.function == other.function && v.contents == other.contents &&
		(v.kind == opaque || v.text == other.text)
}

// function is one function expression, with all its calls merged.
type function struct {
	line int
	// parameters includes what "..." receives.
	parameters list
	varargs    list
	results    list
	escaped    bool
	// walk is set in a library, where a function has a body for each stage.
	walk func() *function
}

// body returns the function whose cells serve a call that is made now.
func (f *function) body() *function {
	if f.walk == nil {
		return f
	}
	return f.walk()
}

// list is a sequence of values: arguments, parameters or results.
type list struct {
	fixed []*cell
	// rest merges all later positions.
	rest *cell
	// certain is the number of values that the list has at least.
	certain int
}

// tailWidth is how many positions are kept apart where only the run knows the
// length of a list, as with "..." and a function's results.
const tailWidth = 4

// newList returns a list of empty cells.
func newList(width int) list {
	cells := make([]cell, width+1)
	l := list{fixed: make([]*cell, width), rest: &cells[width]}
	for i := range l.fixed {
		l.fixed[i] = &cells[i]
	}
	return l
}

func (l list) at(i int) *cell {
	if i < len(l.fixed) {
		return l.fixed[i]
	}
	return l.rest
}

// from returns the list without its first n positions.
func (l list) from(n int) list {
	return list{fixed: l.fixed[min(n, len(l.fixed)):], rest: l.rest, certain: max(l.certain-n, 0)}
}

func (l list) cells(yield func(*cell) bool) {
	for _, c := range l.fixed {
		if !yield(c) {
			return
		}
	}
	yield(l.rest)
}
