// Package resp frames, reads and writes RESP2 and RESP3. It knows nothing of
// commands, connections or Lua.
package resp

import (
	"bytes"
	"errors"
	"iter"
	"strconv"
)

// Protocol is a RESP version.
type Protocol int

// The versions that HELLO can select.
const (
	RESP2 Protocol = 2
	RESP3 Protocol = 3
)

// Kind is the first byte of a frame.
type Kind byte

// The kinds of RESP2, then those that RESP3 adds.
const (
	Status  Kind = '+'
	Error   Kind = '-'
	Integer Kind = ':'
	Bulk    Kind = '$'
	Array   Kind = '*'

	Null      Kind = '_'
	Boolean   Kind = '#'
	Double    Kind = ','
	BigNumber Kind = '('
	BulkError Kind = '!'
	Verbatim  Kind = '='
	Map       Kind = '%'
	Set       Kind = '~'
	Push      Kind = '>'
	Attribute Kind = '|'
)

func (k Kind) isBlob() bool { return k == Bulk || k == BulkError || k == Verbatim }

func (k Kind) isAggregate() bool {
	return k == Array || k == Map || k == Set || k == Push || k == Attribute
}

// ErrMalformed means that a peer sent something other than RESP.
var ErrMalformed = errors.New("malformed RESP reply")

// Value is one whole frame as it stands on the wire. Its methods read it in
// place, and expect a frame that a Reader or an Append function produced.
// Those that read a frame look past an attribute in front of it.
type Value []byte

// header splits v into its kind, the rest of its first line, and what follows.
func (v Value) header() (kind Kind, line, rest []byte) {
	for len(v) > 0 {
		end := bytes.IndexByte(v, '\n')
		if end < 2 {
			break
		}
		kind, line, rest = Kind(v[0]), v[1:end-1], v[end+1:]
		if kind != Attribute {
			return kind, line, rest
		}
		pairs, _ := ParseInt(line)
		for range 2 * pairs {
			rest = rest[frameLen(rest):]
		}
		v = rest
	}
	return 0, nil, nil
}

// Kind returns the frame's kind, or 0 for an empty Value.
func (v Value) Kind() Kind {
	if len(v) > 0 && Kind(v[0]) != Attribute {
		return Kind(v[0])
	}
	kind, _, _ := v.header()
	return kind
}

// IsNull reports whether v is RESP3's null or one of RESP2's two.
func (v Value) IsNull() bool {
	kind, line, _ := v.header()
	return kind == Null || (kind == Bulk || kind == Array) && len(line) > 0 && line[0] == '-'
}

// IsError reports whether v is an error reply.
func (v Value) IsError() bool {
	kind := v.Kind()
	return kind == Error || kind == BulkError
}

// HasCode reports whether v is an error whose first word is code.
func (v Value) HasCode(code string) bool {
	if !v.IsError() {
		return false
	}
	word, _, _ := bytes.Cut(v.Bytes(), []byte{' '})
	return string(word) == code
}

// IsStatus reports whether v is the status reply text.
func (v Value) IsStatus(text string) bool {
	return v.Kind() == Status && string(v.Bytes()) == text
}

// Bytes returns the payload of a scalar, and nil for a null or an aggregate.
// That of a verbatim string begins with its format, such as "txt:".
func (v Value) Bytes() []byte {
	kind, line, rest := v.header()
	switch {
	case kind.isAggregate() || kind == Null:
		return nil
	case !kind.isBlob():
		return line
	}
	n, _ := ParseInt(line)
	if n < 0 {
		return nil
	}
	return rest[:n:n]
}

// Text returns the payload of a scalar, less a verbatim string's format.
func (v Value) Text() string {
	b := v.Bytes()
	if v.Kind() == Verbatim && len(b) >= len("txt:") {
		b = b[len("txt:"):]
	}
	return string(b)
}

// Int returns the value of an integer reply.
func (v Value) Int() (int64, bool) {
	if v.Kind() != Integer {
		return 0, false
	}
	return ParseInt(v.Bytes())
}

// Len returns how many frames an aggregate holds: two for each pair of a map.
func (v Value) Len() int {
	kind, line, _ := v.header()
	if !kind.isAggregate() {
		return 0
	}
	n, _ := ParseInt(line)
	if kind == Map {
		n *= 2
	}
	return int(max(n, 0))
}

// All yields the frames of an aggregate, keys and values in turn for a map.
func (v Value) All() iter.Seq2[int, Value] {
	return func(yield func(int, Value) bool) {
		_, _, rest := v.header()
		for i := range v.Len() {
			n := frameLen(rest)
			if !yield(i, Value(rest[:n:n])) {
				return
			}
			rest = rest[n:]
		}
	}
}

// Items returns what All yields.
func (v Value) Items() []Value {
	items := make([]Value, 0, v.Len())
	for _, item := range v.All() {
		items = append(items, item)
	}
	return items
}

// At returns frame i of an aggregate, or nil if there is none.
func (v Value) At(i int) Value {
	for at, item := range v.All() {
		if at == i {
			return item
		}
	}
	return nil
}

// Field returns the value for name in a map or in its flat RESP2 form.
func (v Value) Field(name string) Value {
	found := false
	for i, item := range v.All() {
		if found {
			return item
		}
		found = i%2 == 0 && string(item.Bytes()) == name
	}
	return nil
}

// Clone returns a copy that outlives the buffer under v.
func (v Value) Clone() Value { return bytes.Clone(v) }

// String quotes the frame, for logs and test failures.
func (v Value) String() string { return strconv.Quote(string(v)) }

// ParseInt reads an integer as strictly as Redis does: no plus sign, no
// leading zero, no spaces, and within 64 bits.
func ParseInt(b []byte) (int64, bool) {
	digits, negative := b, len(b) > 0 && b[0] == '-'
	if negative {
		digits = b[1:]
	}
	if len(digits) == 0 || len(digits) > 19 || digits[0] == '0' && len(b) > 1 {
		return 0, false
	}
	var n uint64
	for _, c := range digits {
		if c < '0' || c > '9' {
			return 0, false
		}
		n = n*10 + uint64(c-'0')
	}
	switch {
	case negative && n <= 1<<63:
		return -int64(n), true
	case !negative && n < 1<<63:
		return int64(n), true
	}
	return 0, false
}
