package view

import (
	"bytes"
	"cmp"
	"math"
	"slices"
	"sort"
	"strconv"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

var streamEntries = map[string]entry{
	"xadd":             {wants: wantStream, run: xadd},
	"xtrim":            {safe: parses((*call).soleTrim), wants: wantStream, run: xtrim},
	"xlen":             {wants: wantStream, run: xlen},
	"xrange xrevrange": {wants: wantStream, run: xrange},
}

var errIDTooSmall = resp.NewError("ERR The ID specified in XADD is equal or smaller than the target stream top item")

type streamID struct{ ms, sequence uint64 }

var lastID = streamID{math.MaxUint64, math.MaxUint64}

func (id streamID) compare(other streamID) int {
	return cmp.Or(cmp.Compare(id.ms, other.ms), cmp.Compare(id.sequence, other.sequence))
}

func (id streamID) text() []byte {
	return strconv.AppendUint(append(strconv.AppendUint(nil, id.ms, 10), '-'), id.sequence, 10)
}

// parseID reads "ms-sequence", or "ms" with a given sequence.
func parseID(text []byte, sequence uint64) streamID {
	first, second, isWhole := bytes.Cut(text, []byte("-"))
	ms, err := strconv.ParseUint(string(first), 10, 64)
	if err == nil && isWhole {
		sequence, err = strconv.ParseUint(string(second), 10, 64)
	}
	require(err == nil && len(text) <= 41)
	return streamID{ms, sequence}
}

// stream is the base's entries but for the first few, and then those in added.
type stream struct {
	*state
	size, trimmed int // of the base
	added         []streamEntry
	last          streamID
	// unpinned are the XADDs whose id the upstream is still free to choose.
	unpinned []streamEntry
	// blurred means that a trim has left a number of entries that only the upstream knows.
	blurred bool
}

type streamEntry struct {
	op *Op
	at int // the index of the id in its arguments
}

func wantStream(c *call) {
	c.wantKind(c.Keys[0])
	c.want(c.Keys[0], "xinfo|stream")
}

// asStream takes a nil state for an empty one. The last id may be past the last entry's.
func (c *call) asStream(s *state) *stream {
	if s == nil {
		return &stream{state: gone}
	}
	if s.stream == nil {
		found := &stream{state: s}
		if s.base != nil {
			info := c.get(s.base, "xinfo|stream")
			size, ok := info.Field("length").Int()
			require(ok)
			found.size, found.last = int(size), parseID(info.Field("last-generated-id").Bytes(), 0)
		}
		s.stream = found
	}
	return s.stream
}

func (c *call) findStream() *stream { return c.asStream(c.find(c.Keys[0], streamKind)) }

func (s *stream) length() int {
	require(!s.blurred)
	return s.size - s.trimmed + len(s.added)
}

// pin has the ids that the view chose committed, as something now depends on them.
func (s *stream) pin() {
	for _, e := range s.unpinned {
		e.op.final = slices.Clone(e.op.Args)
		e.op.final[e.at] = e.op.id.text()
	}
	s.unpinned = nil
}

// trim is the options of an XADD or XTRIM.
type trim struct {
	given, approximate, byID bool
	length                   int
	least                    streamID
	onlyExisting             bool
	end                      int // the index behind them
}

func (c *call) trim() trim {
	t := trim{end: 2}
	for limited := false; t.end+1 < len(c.Args); {
		switch word, next := c.Args[t.end], string(c.Args[t.end+1]); {
		case command.Equal(word, "nomkstream") && c.named("xadd"):
			require(c.Server.Modern)
			t.onlyExisting, t.end = true, t.end+1
		case command.Equal(word, "limit"):
			require(c.Server.Modern && t.approximate && !limited && c.countAt(t.end+1) <= 1e6)
			limited, t.end = true, t.end+2
		case command.Equal(word, "maxlen") || command.Equal(word, "minid"):
			t.byID = command.Equal(word, "minid")
			if t.approximate = next == "~"; t.approximate || next == "=" {
				t.end++
			}
			require(!t.given && t.end+1 < len(c.Args) && (c.Server.Modern || !t.byID))
			if t.byID {
				t.least = parseID(c.Args[t.end+1], 0)
			} else {
				t.length = c.countAt(t.end + 1)
			}
			t.given, t.end = true, t.end+2
		default:
			return t
		}
	}
	return t
}

func (c *call) soleTrim() trim {
	t := c.trim()
	require(t.given && t.end == len(c.Args))
	return t
}

// mostEntriesRead bounds the entries that are read only to be counted or skipped.
const mostEntriesRead = 1000

// applyTrim returns how many entries go, unless it blurs the stream.
func (c *call) applyTrim(s *stream, t trim) (removed int) {
	switch {
	case !t.given || s.blurred || !t.byID && s.length() <= t.length:
		return 0
	case t.approximate: // by whole nodes, whose bounds only the upstream knows
		s.blurred = true
		return 0
	case t.byID:
		s.pin()
		if t.least != (streamID{}) {
			removed = len(c.entries(s, streamID{}, t.least.previous(), mostEntriesRead, false))
		}
		if s.blurred = removed == mostEntriesRead; s.blurred {
			return 0
		}
	default:
		removed = s.length() - t.length
	}
	fromBase := min(removed, s.size-s.trimmed)
	s.trimmed, s.added = s.trimmed+fromBase, s.added[removed-fromBase:]
	return removed
}

func (id streamID) previous() streamID {
	if id.sequence == 0 {
		return streamID{id.ms - 1, math.MaxUint64}
	}
	return streamID{id.ms, id.sequence - 1}
}

func xadd(c *call) resp.Value {
	t := c.trim()
	fields := len(c.Args) - t.end - 1
	require(fields >= 2 && fields%2 == 0)
	id, chosen := streamID{ms: uint64(c.Made)}, string(c.Args[t.end]) == "*"
	if !chosen {
		id = parseID(c.Args[t.end], 0)
		require(id != streamID{})
	}
	s := c.findStream()
	if s.kind == missing && t.onlyExisting {
		return null
	}
	require(s.last.ms < math.MaxInt64 && s.last.sequence < math.MaxInt64) // far from running out
	if !chosen {
		s.pin()
	}
	if id.compare(s.last) <= 0 {
		if !chosen {
			return errIDTooSmall
		}
		id = streamID{s.last.ms, s.last.sequence + 1}
	}
	s = c.asStream(c.open(c.Keys[0], streamKind))
	added := streamEntry{c.Op, t.end}
	c.id, s.last, s.added = id, id, append(s.added, added)
	if chosen {
		s.unpinned = append(s.unpinned, added)
	}
	c.applyTrim(s, t)
	if !c.used {
		return resp.OK
	}
	s.pin()
	return bulk(id.text())
}

func xtrim(c *call) resp.Value {
	t, s := c.soleTrim(), c.findStream()
	if s.kind == missing {
		return zero
	}
	removed := c.applyTrim(s, t)
	require(!c.used || !s.blurred)
	return count(removed)
}

func xlen(c *call) resp.Value { return count(c.findStream().length()) }

// entries returns up to limit entries with ids from first to last, as replies.
func (c *call) entries(s *stream, first, last streamID, limit int, reversed bool) []resp.Value {
	require(!s.blurred)
	var found []resp.Value
	lo := sort.Search(len(s.added), func(i int) bool { return s.added[i].op.id.compare(first) >= 0 })
	hi := max(lo, sort.Search(len(s.added), func(i int) bool { return s.added[i].op.id.compare(last) > 0 }))
	if reversed {
		lo = max(lo, hi-limit)
	} else {
		hi = min(hi, lo+limit)
	}
	for _, e := range s.added[lo:hi] {
		found = append(found, resp.AppendCommand(resp.AppendBulk(resp.AppendArray(nil, 2), e.op.id.text()), e.op.Args[e.at+1:]...))
	}
	if reversed {
		slices.Reverse(found)
	}
	if s.trimmed < s.size && (!reversed || len(found) < limit) {
		if s.trimmed > 0 {
			require(s.trimmed < mostEntriesRead)
			head := c.items(s.base.Fact("xrange", []byte("-"), []byte("+"), countWord, decimal(s.trimmed+1)))
			require(len(head) > s.trimmed)
			if oldest := parseID(head[s.trimmed].At(0).Bytes(), 0); oldest.compare(first) > 0 {
				first = oldest
			}
		}
		if reversed {
			found = append(found, c.items(s.base.Fact("xrevrange", last.text(), first.text(), countWord, decimal(limit)))...)
		} else {
			found = slices.Concat(c.items(s.base.Fact("xrange", first.text(), last.text(), countWord, decimal(limit))), found)
		}
	}
	return found[:min(len(found), limit)]
}

func parseRangeEnd(text []byte, sequence uint64) streamID {
	switch string(text) {
	case "-":
		return streamID{}
	case "+":
		return lastID
	}
	return parseID(text, sequence)
}

func xrange(c *call) resp.Value {
	first, last, limit, reversed := c.Args[2], c.Args[3], plenty, c.named("xrevrange")
	if reversed {
		first, last = last, first
	}
	from, to := parseRangeEnd(first, 0), parseRangeEnd(last, math.MaxUint64)
	if len(c.Args) > 4 {
		require(len(c.Args) == 6 && command.Equal(c.Args[4], "count"))
		limit = c.countAt(5)
		require(limit > 0)
	}
	s := c.findStream()
	found := c.entries(s, from, to, limit, reversed)
	s.pin()
	return slices.Concat(append([]resp.Value{resp.AppendArray(nil, len(found))}, found...)...)
}
