package view

import (
	"bytes"
	"slices"
)

// list is a sequence of spans. It never holds more of the base than was asked for.
type list struct {
	pages
	// spans has room in front of head, for pushes.
	spans  []span
	head   int
	length int
}

// span is the base's elements from rank lo up to hi or, if lo is own, one new element.
type span struct {
	lo, hi  int
	element []byte
}

const own = -1

func ownSpan(element []byte) span { return span{own, own + 1, element} }

func (s span) size() int { return s.hi - s.lo }

// asList takes a nil state for an empty one.
func (c *call) asList(s *state) *list {
	if s == nil {
		return new(list)
	}
	if s.list == nil {
		l := &list{pages: pages{base: s.base, size: c.size(s.base, "llen")}}
		if l.length = l.size; s.base != nil {
			require(l.size > 0)
			l.spans = []span{{lo: 0, hi: l.size}}
		}
		s.list = l
	}
	return s.list
}

func (l *list) push(atTail bool, element []byte) {
	l.length++
	if atTail {
		l.spans = append(l.spans, ownSpan(element))
		return
	}
	if l.head == 0 {
		l.head = len(l.spans) + 1
		l.spans = append(make([]span, l.head, 2*l.head), l.spans...)
	}
	l.head--
	l.spans[l.head] = ownSpan(element)
}

// drop takes the element at one end away.
func (l *list) drop(atTail bool) {
	l.length--
	switch first, last := &l.spans[l.head], &l.spans[len(l.spans)-1]; {
	case atTail && last.size() == 1:
		l.spans = l.spans[:len(l.spans)-1]
	case atTail:
		last.hi--
	case first.size() == 1:
		l.head++
	default:
		first.lo++
	}
}

// cut returns the spans of the elements from index lo up to hi, walking from the nearer end.
func (l *list) cut(lo, hi int) []span {
	spans, at := l.spans[l.head:], 0
	if lo > l.length-hi {
		first := len(spans)
		for at = l.length; at > lo; at -= spans[first].size() {
			first--
		}
		spans = spans[first:]
	}
	var out []span
	for ; len(spans) > 0 && at < hi; at, spans = at+spans[0].size(), spans[1:] {
		s := spans[0]
		if from, to := max(lo-at, 0), min(hi-at, s.size()); from < to {
			out = append(out, span{s.lo + from, s.lo + to, s.element})
		}
	}
	return out
}

func (l *list) become(parts ...[]span) {
	l.spans, l.head, l.length = slices.Concat(parts...), 0, 0
	for _, s := range l.spans {
		l.length += s.size()
	}
}

// without takes the elements at some indexes away, which are in rising order.
func (l *list) without(indexes []int) {
	var kept []span
	at := 0
	for _, s := range l.spans[l.head:] {
		end := at + s.size()
		for ; len(indexes) > 0 && indexes[0] < end; indexes = indexes[1:] {
			before := indexes[0] - at
			if before > 0 {
				kept = append(kept, span{lo: s.lo, hi: s.lo + before})
			}
			s.lo, at = s.lo+before+1, indexes[0]+1
		}
		if at = end; s.size() > 0 {
			kept = append(kept, s)
		}
	}
	l.become(kept)
}

func (c *call) elements(l *list, lo, hi int) [][]byte {
	spans := l.cut(lo, hi)
	for _, s := range spans {
		if s.lo != own {
			c.wantRanks(l.pages, s.lo, s.hi)
		}
	}
	var out [][]byte
	for _, s := range spans {
		if s.lo == own {
			out = append(out, s.element)
			continue
		}
		for s.size() > 0 {
			items := c.read(l.pages, s.lo)
			for _, item := range items[:min(len(items), s.size())] {
				out, s.lo = append(out, item.Bytes()), s.lo+1
			}
		}
	}
	return out
}

// search is a wish for the indexes of an element: the first few from one end, or all if limit is 0.
type search struct {
	element  []byte
	fromTail bool
	limit    int
}

var rankWord, countWord = []byte("RANK"), []byte("COUNT")

func (s search) fact(base *Key) *Fact {
	rank := 1
	if s.fromTail {
		rank = -1
	}
	f := base.Fact("lpos", s.element, rankWord, decimal(rank), countWord, decimal(s.limit))
	f.Fixed = len(f.Rest) - 1
	return f
}

// indexes returns what a search finds, in the order of its finding.
func (c *call) indexes(l *list, s search) []int {
	var ranks []int
	if l.base != nil {
		for _, item := range c.items(s.fact(l.base)) {
			rank, _ := item.Int()
			ranks = append(ranks, int(rank))
		}
		slices.Sort(ranks)
	}
	var found []int
	at, kept := 0, 0
	c.spend(len(l.spans))
	for _, part := range l.spans[l.head:] {
		if part.lo == own && bytes.Equal(part.element, s.element) {
			found = append(found, at)
		} else if part.lo != own {
			i, _ := slices.BinarySearch(ranks, part.lo)
			for ; i < len(ranks) && ranks[i] < part.hi; i++ {
				found, kept = append(found, at+ranks[i]-part.lo), kept+1
			}
		}
		at += part.size()
	}
	if s.limit > 0 && len(ranks) == s.limit && kept < s.limit { // some are gone, so further ones count
		found = c.indexes(l, search{s.element, s.fromTail, 2 * s.limit})
	} else if s.fromTail {
		slices.Reverse(found)
	}
	if s.limit > 0 {
		found = found[:min(len(found), s.limit)]
	}
	return found
}
