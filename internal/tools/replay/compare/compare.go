// Package compare decides whether a replayed reply agrees with a recorded one,
// allowing for what two faithful servers need not share.
package compare

import (
	"bytes"
	"regexp"
	"slices"
	"strconv"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/store/capture"
)

// Rule says how closely two replies must agree.
type Rule uint8

// The rules. Under each, a RESP3 set or map has no order, and an error agrees only with the same error.
const (
	Exact Rule = iota
	// Scores lets a fraction be spelled in another way.
	Scores
	// AnyOrder and AnyPairOrder are for sets and hashes that come as arrays.
	AnyOrder
	AnyPairOrder
	// SameItems wants the same scalars, in any order and nesting.
	SameItems
	// SameTexts wants the same scalars in the same order, in whichever protocol.
	SameTexts
	// WholeScan and WholePairScan are for a scan that began at 0. If both ended at once, their items must agree.
	WholeScan
	WholePairScan
	// Deadline lets any two times agree, but not with "none" or "no such key".
	Deadline
	// Pending lets the idle times of XPENDING differ.
	Pending
	// Pick wants as many items, or a null for a null.
	Pick
	// Success wants only that neither is an error.
	Success
)

// maxDepth bounds the nesting that is followed. What lies deeper must be identical.
const maxDepth = 64

// Agree reports whether two replies agree under the rule.
func (rule Rule) Agree(recorded, replayed resp.Value) bool {
	switch {
	case bytes.Equal(recorded, replayed):
		return true
	case capture.IsRedacted(recorded):
		return recorded.IsError() == replayed.IsError()
	case recorded.IsError() || replayed.IsError():
		return false
	}
	switch rule {
	case AnyOrder, AnyPairOrder:
		return agreeUnordered(recorded, replayed, rule == AnyPairOrder)
	case SameItems, SameTexts:
		return agreeFlat(recorded, replayed, rule == SameItems)
	case WholeScan, WholePairScan:
		ended := recorded.At(0).Text() == "0" && replayed.At(0).Text() == "0"
		return recorded.Len() == replayed.Len() && (!ended || agreeUnordered(recorded.At(1), replayed.At(1), rule == WholePairScan))
	case Deadline:
		return agreeInItems(recorded, replayed, func(a, b resp.Value) bool { return bytes.Equal(a, b) || isTime(a) && isTime(b) })
	case Pending:
		return agreeInItems(recorded, replayed, agreeButForIdleTime)
	case Pick:
		return recorded.Kind() == replayed.Kind() && recorded.IsNull() == replayed.IsNull() && recorded.Len() == replayed.Len()
	case Success:
		return true
	}
	form := canon{fractions: rule == Scores}
	return bytes.Equal(form.append(nil, recorded, 0), form.append(nil, replayed, 0))
}

// place is what a script's error says of where it arose, which any edit changes.
var place = regexp.MustCompile(`script: [0-9a-f]{40}|user_(script|function):\d+`)

// SameErrorButForPlace is for the replies of a script and of its replacement.
func SameErrorButForPlace(recorded, replayed resp.Value) bool {
	return recorded.IsError() && bytes.Equal(place.ReplaceAll(recorded, nil), place.ReplaceAll(replayed, nil))
}

func isTime(v resp.Value) bool {
	n, ok := v.Int()
	return ok && n >= 0
}

// agreeInItems applies agree to two scalars, or to the items of two arrays.
func agreeInItems(a, b resp.Value, agree func(a, b resp.Value) bool) bool {
	if a.Len() == 0 {
		return agree(a, b)
	}
	return slices.EqualFunc(a.Items(), b.Items(), agree)
}

func agreeButForIdleTime(a, b resp.Value) bool {
	const fields, idle = 4, 2
	if a.Len() != fields || b.Len() != fields {
		return bytes.Equal(a, b)
	}
	others := func(v resp.Value) []byte { return slices.Concat(slices.Delete(v.Items(), idle, idle+1)...) }
	return bytes.Equal(others(a), others(b))
}

func agreeUnordered(a, b resp.Value, inPairs bool) bool {
	if a.Kind() != b.Kind() || a.Len() == 0 {
		return false
	}
	var form canon
	return bytes.Equal(form.appendSorted(nil, a, inPairs, 0), form.appendSorted(nil, b, inPairs, 0))
}

func agreeFlat(a, b resp.Value, anyOrder bool) bool {
	left, right := appendScalars(nil, a, 0), appendScalars(nil, b, 0)
	if anyOrder {
		slices.Sort(left)
		slices.Sort(right)
	}
	return slices.Equal(left, right)
}

func appendScalars(scalars []string, v resp.Value, depth int) []string {
	switch {
	case v.IsNull():
		return append(scalars, "null")
	case depth == maxDepth:
		return append(scalars, string(v))
	case v.Bytes() != nil:
		return append(scalars, "="+v.Text())
	}
	for _, item := range v.All() {
		scalars = appendScalars(scalars, item, depth+1)
	}
	return scalars
}

// canon gives replies that mean the same thing the same bytes.
type canon struct{ fractions bool }

func (c canon) append(out []byte, v resp.Value, depth int) []byte {
	kind := v.Kind()
	if kind == resp.Double || kind == resp.Bulk && c.fractions && bytes.ContainsAny(v.Bytes(), ".+") {
		if n, err := strconv.ParseFloat(v.Text(), 64); err == nil {
			return resp.AppendLine(append(out, byte(kind)), resp.Double, strconv.FormatFloat(n, 'g', -1, 64))
		}
	}
	if v.Len() == 0 || depth == maxDepth {
		return append(out, v...)
	}
	out = resp.AppendHeader(out, kind, int64(v.Len()))
	if kind == resp.Set || kind == resp.Map {
		return c.appendSorted(out, v, kind == resp.Map, depth)
	}
	for _, item := range v.All() {
		out = c.append(out, item, depth+1)
	}
	return out
}

func (c canon) appendSorted(out []byte, v resp.Value, inPairs bool, depth int) []byte {
	var groups [][]byte
	for i, item := range v.All() {
		if !inPairs || i%2 == 0 {
			groups = append(groups, nil)
		}
		last := &groups[len(groups)-1]
		*last = c.append(*last, item, depth+1)
	}
	slices.SortFunc(groups, bytes.Compare)
	return append(out, slices.Concat(groups...)...)
}

// AcrossProtocols returns the rule for replies of which one may be in RESP2 and the other in RESP3.
func (rule Rule) AcrossProtocols(a, b resp.Value) Rule {
	switch kinds := []resp.Kind{a.Kind(), b.Kind()}; {
	case rule == Pick && a.IsNull() == b.IsNull() && a.Kind() != b.Kind():
		return Success
	case slices.Contains(kinds, resp.Set) || slices.Contains(kinds, resp.Map):
		return SameItems
	case rule == Exact || rule == Scores || rule == Pick && a.IsNull():
		return SameTexts
	}
	return rule
}
