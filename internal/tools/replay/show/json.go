package show

import (
	"encoding/base64"
	"fmt"
	"strconv"
	"unicode"
	"unicode/utf8"

	"github.com/luagate/luagate/internal/redis/resp"
)

// Bytes is a JSON string if it is UTF-8, and else {"base64": "..."}.
type Bytes []byte

// MarshalJSON loses nothing.
func (b Bytes) MarshalJSON() ([]byte, error) { return appendBytes(nil, b), nil }

// List is a JSON array of Bytes.
type List [][]byte

// MarshalJSON gives an empty array for a nil List.
func (l List) MarshalJSON() ([]byte, error) {
	out := []byte{'['}
	for i, item := range l {
		if i > 0 {
			out = append(out, ',')
		}
		out = appendBytes(out, item)
	}
	return append(out, ']'), nil
}

// Value is a reply in JSON. Nulls, integers, booleans, bulk strings and arrays
// are JSON's own. Any other kind is an object with one member that names it.
type Value resp.Value

// MarshalJSON gives a map as its pairs, whose keys need not be strings.
func (v Value) MarshalJSON() ([]byte, error) { return appendValue(nil, resp.Value(v), 0), nil }

var kindNames = map[resp.Kind]string{
	resp.Status: "status", resp.Error: "error", resp.BulkError: "error", resp.Double: "double", resp.BigNumber: "big_number",
	resp.Verbatim: "verbatim", resp.Map: "map", resp.Set: "set", resp.Push: "push",
}

func appendValue(out []byte, v resp.Value, depth int) []byte {
	kind := v.Kind()
	switch n, isInteger := v.Int(); {
	case kind == 0 || v.IsNull():
		return append(out, "null"...)
	case isInteger:
		return strconv.AppendInt(out, n, 10)
	case kind == resp.Boolean:
		return strconv.AppendBool(out, v.Text() == "t")
	case kind == resp.Bulk:
		return appendBytes(out, v.Bytes())
	case depth == maxDepth || kind == resp.Integer:
		return append(appendBytes(append(out, `{"resp":`...), v), '}')
	case kind == resp.Array:
		return appendItems(out, v, depth)
	}
	out = append(append(append(out, `{"`...), kindNames[kind]...), `":`...)
	if brackets[kind][0] != "" {
		return append(appendItems(out, v, depth), '}')
	}
	return append(appendBytes(out, v.Bytes()), '}')
}

func appendItems(out []byte, v resp.Value, depth int) []byte {
	inPairs := v.Kind() == resp.Map
	out = append(out, '[')
	for i, item := range v.All() {
		if i > 0 {
			out = append(out, ',')
		}
		if inPairs && i%2 == 0 {
			out = append(out, '[')
		}
		out = appendValue(out, item, depth+1)
		if inPairs && i%2 == 1 {
			out = append(out, ']')
		}
	}
	return append(out, ']')
}

func appendBytes(out, data []byte) []byte {
	if !utf8.Valid(data) {
		return append(base64.StdEncoding.AppendEncode(append(out, `{"base64":"`...), data), `"}`...)
	}
	out = append(out, '"')
	for _, r := range string(data) {
		switch {
		case r != '"' && r != '\\' && !unicode.IsControl(r):
			out = utf8.AppendRune(out, r)
		case escapes[r] != "":
			out = append(out, escapes[r]...)
		default:
			out = fmt.Appendf(out, `\u%04x`, r)
		}
	}
	return append(out, '"')
}
