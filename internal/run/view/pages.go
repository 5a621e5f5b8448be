package view

import "github.com/luagate/luagate/internal/redis/resp"

// pages reads a list or a sorted set by rank, and never whole. Pages are counted
// from the nearer end and grow with the distance, so a pop reads two elements,
// and asks for them in the same words whatever the key's size.
type pages struct {
	base *Key
	// scored means a sorted set, whose replies have two items for each element.
	scored bool
	size   int
}

// pageStarts has the distances at which the growing pages begin. All further ones have the last size.
var pageStarts = [...]int{0, 2, 8, 32, 128, 512}

const largePage = 512

// pageAt returns the bounds of the page that has an element at some distance from an end.
func pageAt(distance int) (start, end int) {
	for i := 1; i < len(pageStarts); i++ {
		if distance < pageStarts[i] {
			return pageStarts[i-1], pageStarts[i]
		}
	}
	start = distance - distance%largePage
	return start, start + largePage
}

var withScores = []byte("WITHSCORES")

func (p pages) fact(fromTail bool, distance int) (f *Fact) {
	start, end := pageAt(distance)
	first, last := decimal(start), decimal(end-1)
	if fromTail {
		first, last = decimal(-end), decimal(-start-1)
	}
	if p.scored {
		f = p.base.Fact("zrange", first, last, withScores)
	} else {
		f = p.base.Fact("lrange", first, last)
	}
	f.Fixed = len(f.Rest)
	return f
}

// wantEnd wants the page at one end of a key, whose size need not be known.
func (v *View) wantEnd(k *Key, scored, fromTail bool) {
	if base := k.base(); base != nil {
		p := pages{base: base, scored: scored}
		v.Source.Want(p.fact(fromTail, 0))
	}
}

// page is the elements from rank first up to end.
type page struct {
	*Fact
	first, end int
}

// locate returns the page of a rank. It prefers one that has been asked for:
// a short key is then read from one end only.
func (p pages) locate(rank int) page {
	fromTail := rank >= p.size/2 && rank >= pageStarts[1]
	if p.size <= largePage {
		if tail := p.page(true, rank); tail.isAsked() {
			return tail
		}
		if head := p.page(false, rank); head.isAsked() {
			return head
		}
	}
	return p.page(fromTail, rank)
}

func (f *Fact) isAsked() bool { return f.Reply != nil || f.Wanted }

func (p pages) page(fromTail bool, rank int) page {
	if !fromTail {
		start, end := pageAt(rank)
		return page{p.fact(false, rank), start, min(end, p.size)}
	}
	start, end := pageAt(p.size - 1 - rank)
	return page{p.fact(true, start), max(p.size-end, 0), p.size - start}
}

// wantRanks wants the elements from rank lo up to hi.
func (v *View) wantRanks(p pages, lo, hi int) {
	for lo < hi {
		found := p.locate(lo)
		v.Source.Want(found.Fact)
		lo = found.end
	}
}

// read returns the items of the elements from a rank to the end of its page.
func (v *View) read(p pages, rank int) []resp.Value {
	found, width := p.locate(rank), 1
	if p.scored {
		width = 2
	}
	items := v.items(found.Fact)
	if len(items) != width*(found.end-found.first) || rank >= found.end {
		decline() // the facts contradict each other, so one is a wrong guess
	}
	return items[width*(rank-found.first):]
}

// indexRange turns Redis's start and stop, which count from the end if negative, into lo and hi.
func indexRange(start, stop int64, size int) (lo, hi int) {
	n := int64(size)
	if start < 0 {
		start = max(start+n, 0)
	}
	if stop < 0 {
		stop += n
	}
	if start > stop || start >= n {
		return 0, 0
	}
	return int(start), int(min(stop, n-1) + 1)
}
