package view

import (
	"bytes"
	"cmp"
	"math"
	"slices"
	"sort"
	"strconv"

	"github.com/luagate/luagate/internal/redis/resp"
)

// zset is a sorted set. Of the base's members it has those in kept, less those in
// hidden; and it has those in added. A range is removed by its ranks, unread.
type zset struct {
	pages
	kept []span
	// cuts are the ranges that have left kept, to tell a member of one by its score.
	cuts          []cut
	hidden, added sortedMembers
	// own has each member that a write has named; nil if it is removed.
	own map[string]*scored
}

type scored struct {
	name  []byte
	score float64
	text  []byte // of the score, if the upstream has written it
}

func (m *scored) compare(other *scored) int {
	return cmp.Or(cmp.Compare(m.score, other.score), bytes.Compare(m.name, other.name))
}

// place is a point in the order of members.
type place struct {
	// rank is how many of the base's members come before it.
	rank     int
	isBefore func(*scored) bool
}

type cut struct{ from, to place }

var firstPlace = place{0, func(*scored) bool { return false }}

func (z *zset) lastPlace() place { return place{z.size, func(*scored) bool { return true }} }

func placeOf(m *scored, rank int) place {
	return place{rank, func(other *scored) bool { return other.compare(m) < 0 }}
}

// sortedMembers sorts only when it is read, as most runs add many members and read none.
type sortedMembers struct{ sorted, fresh []*scored }

func (s *sortedMembers) len() int { return len(s.sorted) + len(s.fresh) }

func (s *sortedMembers) all() []*scored {
	const few = 8
	if len(s.fresh) > few {
		s.sorted = append(s.sorted, s.fresh...)
		slices.SortFunc(s.sorted, (*scored).compare)
	} else {
		for _, m := range s.fresh {
			at, _ := slices.BinarySearchFunc(s.sorted, m, (*scored).compare)
			s.sorted = slices.Insert(s.sorted, at, m)
		}
	}
	s.fresh = s.fresh[:0]
	return s.sorted
}

func (s *sortedMembers) before(p place) int {
	all := s.all()
	return sort.Search(len(all), func(i int) bool { return !p.isBefore(all[i]) })
}

func (s *sortedMembers) delete(lo, hi int) { s.sorted = slices.Delete(s.all(), lo, hi) }

// asZset takes a nil state for an empty one.
func (c *call) asZset(s *state) *zset {
	if s == nil {
		return new(zset)
	}
	if s.zset == nil {
		z := &zset{pages: pages{base: s.base, scored: true, size: c.size(s.base, "zcard")}, own: map[string]*scored{}}
		if s.base != nil {
			require(z.size > 0)
			z.kept = []span{{lo: 0, hi: z.size}}
		}
		s.zset = z
	}
	return s.zset
}

// keptBefore returns how many of the base's first members are in kept.
func (z *zset) keptBefore(rank int) (n int) {
	for _, s := range z.kept {
		n += max(min(s.hi, rank)-s.lo, 0)
	}
	return n
}

// rankOfKept is the reverse of keptBefore. Past the last it gives the base's size.
func (z *zset) rankOfKept(n int) int {
	for _, s := range z.kept {
		if n < s.size() {
			return s.lo + n
		}
		n -= s.size()
	}
	return z.size
}

func (z *zset) length() int { return z.keptBefore(z.size) - z.hidden.len() + z.added.len() }

// index returns how many members come before a place.
func (z *zset) index(p place) int {
	return z.keptBefore(p.rank) - z.hidden.before(p) + z.added.before(p)
}

func memberOf(items []resp.Value) *scored {
	return &scored{name: items[0].Bytes(), score: parseScore(items[1].Bytes()), text: items[1].Bytes()}
}

func (c *call) baseMember(z *zset, rank int) *scored { return memberOf(c.read(z.pages, rank)) }

// wantKept wants the members of kept from the lo-th up to the hi-th.
func (c *call) wantKept(z *zset, lo, hi int) {
	for _, s := range z.kept {
		c.wantRanks(z.pages, s.lo+max(lo, 0), s.lo+min(hi, s.size()))
		lo, hi = lo-s.size(), hi-s.size()
	}
}

// member returns nil if the set has none of that name.
func (c *call) member(z *zset, name []byte) *scored {
	if m, named := z.own[string(name)]; named || z.base == nil {
		return m
	}
	reply := c.get(z.base, "zscore", name)
	if reply.IsNull() {
		return nil
	}
	m := &scored{name: name, score: parseScore(reply.Bytes()), text: reply.Bytes()}
	if c.spend(len(z.cuts)); slices.ContainsFunc(z.cuts, func(r cut) bool { return !r.from.isBefore(m) && r.to.isBefore(m) }) {
		return nil
	}
	return m
}

// replace removes old, unless it is nil, and adds next, unless that is.
func (z *zset) replace(name []byte, old, next *scored) {
	if old != nil && z.own[string(name)] == old {
		at := z.added.before(placeOf(old, 0))
		z.added.delete(at, at+1)
	} else if old != nil {
		z.hidden.fresh = append(z.hidden.fresh, old)
	}
	if z.own[string(name)] = next; next != nil {
		z.added.fresh = append(z.added.fresh, next)
	}
}

// removeRange takes away the members between two places, and returns how many.
func (z *zset) removeRange(from, to place) int {
	n := z.index(to) - z.index(from)
	if n <= 0 {
		return 0
	}
	lo, hi := z.added.before(from), z.added.before(to)
	for _, m := range z.added.all()[lo:hi] {
		z.own[string(m.name)] = nil
	}
	z.added.delete(lo, hi)
	if from.rank >= to.rank {
		return n
	}
	z.hidden.delete(z.hidden.before(from), z.hidden.before(to))
	z.dropRanks(from.rank, to.rank)
	z.cuts = append(z.cuts, cut{from, to})
	return n
}

func (z *zset) dropRanks(lo, hi int) {
	var kept []span
	for _, s := range z.kept {
		kept = append(kept, span{lo: s.lo, hi: min(s.hi, lo)}, span{lo: max(s.lo, hi), hi: s.hi})
	}
	z.kept = slices.DeleteFunc(kept, func(s span) bool { return s.size() <= 0 })
}

// skip moves a hidden member out of kept, now that its rank is known, so that no later read has to pass it.
func (z *zset) skip(m *scored, rank int) {
	at := z.hidden.before(placeOf(m, rank))
	require(at < z.hidden.len())
	z.hidden.delete(at, at+1)
	z.dropRanks(rank, rank+1)
}

// placeAt returns the place in front of the i-th member.
func (c *call) placeAt(z *zset, i int) place {
	if i == 0 {
		return firstPlace
	} else if i == z.length() {
		return z.lastPlace()
	}
	kept := func(n int) place {
		if rank := z.rankOfKept(n); rank < z.size {
			return placeOf(c.baseMember(z, rank), rank)
		}
		return z.lastPlace()
	}
	// The writes have moved each member of the base by no more than their number.
	lo, hi := max(i-z.added.len(), 0), min(i+z.hidden.len(), z.keptBefore(z.size))
	c.wantKept(z, lo, hi+1)
	p := kept(lo + sort.Search(hi-lo, func(n int) bool { return z.index(kept(lo+n)) >= i }))
	if past := z.index(p) - i; past != 0 {
		require(past > 0 && past <= z.added.before(p))
		return placeOf(z.added.all()[z.added.before(p)-past], p.rank)
	}
	return p
}

// membersFrom returns the n members behind a place.
func (c *call) membersFrom(z *zset, p place, n int) []*scored {
	next, added := z.keptBefore(p.rank), z.added.all()[z.added.before(p):]
	c.wantKept(z, next, next+n+min(z.hidden.len(), largePage))
	c.spend(len(z.kept) * n)
	var out []*scored
	for len(out) < n {
		rank := z.rankOfKept(next)
		if rank == z.size {
			require(n-len(out) <= len(added))
			return append(out, added[:n-len(out)]...)
		}
		m := c.baseMember(z, rank)
		for ; len(added) > 0 && added[0].compare(m) < 0; added = added[1:] {
			out = append(out, added[0])
		}
		if _, isHidden := z.own[string(m.name)]; !isHidden {
			out, next = append(out, m), next+1
		} else {
			z.skip(m, rank)
		}
	}
	return out[:n]
}

// bound is a point between scores: in front of one, or behind it.
type bound struct {
	score  float64
	behind bool
}

func (b bound) isAbove(m *scored) bool { return m.score < b.score || b.behind && m.score == b.score }

func (b bound) isOutermost() bool {
	return math.IsInf(b.score, 0) && b.behind == (b.score > 0)
}

func (b bound) fact(base *Key) *Fact {
	text := bytes.ToLower(strconv.AppendFloat(nil, b.score, 'g', -1, 64))
	if !b.behind {
		text = append([]byte("("), text...)
	}
	return base.Fact("zcount", []byte("-inf"), text)
}

// placeAtScore looks at the base's lowest members first. A limiter's bound moves
// with each run, but those members serve many.
func (c *call) placeAtScore(z *zset, b bound) place {
	switch {
	case b.isOutermost() && b.behind:
		return z.lastPlace()
	case b.isOutermost():
		return firstPlace
	}
	for rank := 0; rank < z.size; {
		head := z.page(false, rank)
		if rank > 0 && head.Reply == nil && (!head.isAsked() || rank >= largePage) {
			if rank < largePage {
				c.Source.Want(head.Fact)
			}
			counted, ok := c.need(b.fact(z.base)).Int()
			require(ok && int(counted) <= z.size)
			return place{int(counted), b.isAbove}
		}
		items := c.items(head.Fact)
		require(len(items) == 2*(head.end-head.first))
		below := sort.Search(len(items)/2, func(i int) bool { return !b.isAbove(memberOf(items[2*i:])) })
		if rank += below; rank < head.end {
			return place{rank, b.isAbove}
		}
	}
	return place{z.size, b.isAbove}
}

// placeOfMember returns the place in front of a member that the set has.
func (c *call) placeOfMember(z *zset, m *scored) place {
	if z.own[string(m.name)] == nil {
		return placeOf(m, int(c.integer(z.base, "zrank", m.name)))
	}
	lo, hi := c.placeAtScore(z, bound{m.score, false}).rank, c.placeAtScore(z, bound{m.score, true}).rank
	return placeOf(m, lo+sort.Search(hi-lo, func(i int) bool { return c.baseMember(z, lo+i).compare(m) >= 0 }))
}
