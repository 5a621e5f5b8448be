package view

import (
	"bytes"
	"math"
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

var zsetEntries = map[string]entry{
	"zadd":             {safe: isSafeZadd, wants: wantAddition, run: zadd},
	"zincrby":          {wants: wantAddition, run: zadd},
	"zrem":             {safe: always, wants: wantScores, run: zrem},
	"zremrangebyrank":  {safe: parses((*call).startAndStop), wants: wantZset, run: zremRangeByRank},
	"zremrangebyscore": {safe: parses((*call).minAndMax), wants: wantBounds, run: zremRangeByScore},
	"zpopmin zpopmax":  {safe: parses((*call).popCount), wants: wantZpop, run: zpop},
	"zcard":            {wants: wantZset, run: zcard},
	"zscore zmscore":   {wants: wantScores, run: zscore},
	"zrank zrevrank":   {wants: wantScores, run: zrank},
	"zcount":           {wants: wantBounds, run: zcount},

	"zrange zrevrange zrangebyscore zrevrangebyscore": {wants: wantRange, run: zrange},
}

func wantZset(c *call) {
	c.wantKind(c.Keys[0])
	c.want(c.Keys[0], "zcard")
}

func wantScores(c *call) {
	wantZset(c)
	for _, name := range c.Args[2:] {
		c.want(c.Keys[0], "zscore", name)
	}
}

func wantZpop(c *call) {
	wantZset(c)
	c.wantEnd(c.Keys[0], true, c.named("zpopmax"))
}

func wantBounds(c *call) {
	wantZset(c)
	c.wantEnd(c.Keys[0], true, false)
}

func wantRange(c *call) {
	wantZset(c)
	c.wantEnd(c.Keys[0], true, c.named("zrevrange"))
}

func (c *call) findZset() *zset { return c.asZset(c.find(c.Keys[0], zsetKind)) }

func (c *call) scoreOf(m *scored) []byte {
	if m.text != nil {
		return m.text
	}
	return c.Server.scoreText(m.score)
}

// addition is a ZADD or a ZINCRBY.
type addition struct {
	options                  command.Options
	countsChanges, increases bool
	pairs                    [][]byte
}

var additionOptions = map[string]command.Options{"nx": command.NX, "xx": command.XX, "gt": command.GT, "lt": command.LT}

func (c *call) addition() addition {
	a := addition{pairs: c.Args[2:], increases: c.named("zincrby")}
	for ; c.named("zadd") && len(a.pairs) > 2; a.pairs = a.pairs[1:] {
		word := string(bytes.ToLower(a.pairs[0]))
		if additionOptions[word] == 0 && word != "ch" && word != "incr" {
			break
		}
		a.options |= additionOptions[word]
		a.countsChanges, a.increases = a.countsChanges || word == "ch", a.increases || word == "incr"
	}
	o := a.options
	require(len(a.pairs)%2 == 0 && (!a.increases || len(a.pairs) == 2) &&
		(o == command.NX || !o.Has(command.NX)) && (!o.Has(command.GT) || !o.Has(command.LT)) &&
		(c.Server.Modern || !o.Has(command.GT|command.LT)))
	for i := 0; i < len(a.pairs); i += 2 {
		parseScore(a.pairs[i])
	}
	return a
}

var (
	isAddition = parses((*call).addition)
	// A sum of two infinities fails.
	isSafeZadd = parses(func(c *call) bool {
		require(!c.addition().increases)
		return true
	})
)

func wantAddition(c *call) {
	if wantZset(c); isAddition(c) {
		for pair := range slices.Chunk(c.addition().pairs, 2) {
			c.want(c.Keys[0], "zscore", pair[1])
		}
	}
}

// score returns the score that an addition gives a member, or false if it leaves the member alone.
func (a addition) score(old *scored, given float64) (float64, bool) {
	if old == nil {
		return given, !a.options.Has(command.XX)
	}
	if a.options.Has(command.NX) {
		return 0, false
	}
	if a.increases {
		given += old.score
		require(!math.IsNaN(given))
	}
	return given, !(a.options.Has(command.GT) && given <= old.score || a.options.Has(command.LT) && given >= old.score)
}

func zadd(c *call) resp.Value {
	a, counted := c.addition(), 0
	var last *scored
	for pair := range slices.Chunk(a.pairs, 2) {
		old := c.member(c.findZset(), pair[1])
		score, applies := a.score(old, parseScore(pair[0]))
		if !applies {
			continue
		}
		if last = old; old == nil || old.score != score {
			last = &scored{name: pair[1], score: score}
			c.asZset(c.open(c.Keys[0], zsetKind)).replace(pair[1], old, last)
			if old == nil || a.countsChanges {
				counted++
			}
		}
	}
	switch {
	case !a.increases || !c.used:
		return count(counted)
	case last == nil:
		return null
	}
	return bulk(c.scoreOf(last))
}

func zrem(c *call) resp.Value {
	z, removed := c.findZset(), 0
	for _, name := range c.Args[2:] {
		if old := c.member(z, name); old != nil {
			z.replace(name, old, nil)
			removed++
		}
	}
	c.dropIfEmpty(z.length())
	return count(removed)
}

func (c *call) removeRange(z *zset, from, to place) resp.Value {
	removed := z.removeRange(from, to)
	c.dropIfEmpty(z.length())
	return count(removed)
}

func zremRangeByRank(c *call) resp.Value {
	bounds, z := c.startAndStop(), c.findZset()
	lo, hi := indexRange(bounds[0], bounds[1], z.length())
	return c.removeRange(z, c.placeAt(z, lo), c.placeAt(z, hi))
}

func parseBound(text []byte, isMax bool) bound {
	number, exclusive := bytes.CutPrefix(text, []byte("("))
	return bound{score: parseScore(number), behind: exclusive != isMax}
}

func (c *call) minAndMax() [2]bound {
	return [2]bound{parseBound(c.Args[2], false), parseBound(c.Args[3], true)}
}

func zremRangeByScore(c *call) resp.Value {
	bounds, z := c.minAndMax(), c.findZset()
	return c.removeRange(z, c.placeAtScore(z, bounds[0]), c.placeAtScore(z, bounds[1]))
}

func zcount(c *call) resp.Value {
	bounds, z := c.minAndMax(), c.findZset()
	return count(max(z.index(c.placeAtScore(z, bounds[1]))-z.index(c.placeAtScore(z, bounds[0])), 0))
}

// showRange returns the members from index lo up to hi as a reply.
func (c *call) showRange(z *zset, lo, hi int, reversed, withScores bool) resp.Value {
	if lo >= hi {
		return emptyArray
	}
	members := c.membersFrom(z, c.placeAt(z, lo), hi-lo)
	if reversed {
		slices.Reverse(members)
	}
	var items [][]byte
	for _, m := range members {
		if items = append(items, m.name); withScores {
			items = append(items, c.scoreOf(m))
		}
	}
	return resp.AppendCommand(nil, items...)
}

func zpop(c *call) resp.Value {
	n, z, highest := c.popCount(), c.findZset(), c.named("zpopmax")
	lo, hi := 0, min(n, z.length())
	if highest {
		lo, hi = z.length()-hi, z.length()
	}
	reply := resp.OK
	if c.used {
		reply = c.showRange(z, lo, hi, highest, true)
	}
	c.removeRange(z, c.placeAt(z, lo), c.placeAt(z, hi))
	return reply
}

func zcard(c *call) resp.Value { return count(c.findZset().length()) }

func zscore(c *call) (reply resp.Value) {
	z := c.findZset()
	if c.named("zmscore") {
		require(c.Server.Modern)
		reply = resp.AppendArray(nil, len(c.Args)-2)
	}
	for _, name := range c.Args[2:] {
		if m := c.member(z, name); m != nil {
			reply = resp.AppendBulk(reply, c.scoreOf(m))
		} else {
			reply = append(reply, null...)
		}
	}
	return reply
}

func zrank(c *call) resp.Value {
	require(len(c.Args) == 3)
	z := c.findZset()
	m := c.member(z, c.Args[2])
	if m == nil {
		return null
	}
	rank := z.index(c.placeOfMember(z, m))
	if c.named("zrevrank") {
		rank = z.length() - 1 - rank
	}
	return count(rank)
}

// rangeOptions are those of ZRANGE, or what one of its older forms stands for.
type rangeOptions struct {
	byScore, reversed, withScores bool
	offset, limit                 int64 // limit is negative for none
}

func (c *call) rangeOptions() rangeOptions {
	name, limited := c.Command.Name, false
	o := rangeOptions{byScore: strings.HasSuffix(name, "byscore"), reversed: strings.HasPrefix(name, "zrev"), limit: -1}
	general := name == "zrange" && c.Server.Modern
	for i := 4; i < len(c.Args); i++ {
		switch word := c.Args[i]; {
		case command.Equal(word, "withscores"):
			o.withScores = true
		case command.Equal(word, "limit") && i+2 < len(c.Args):
			o.offset, o.limit, limited = int64(c.countAt(i+1)), c.integerAt(i+2), true
			i += 2
		case command.Equal(word, "rev") && general && !o.reversed:
			o.reversed = true
		case command.Equal(word, "byscore") && general && !o.byScore:
			o.byScore = true
		default:
			decline()
		}
	}
	require(o.byScore || !limited)
	return o
}

func zrange(c *call) resp.Value {
	o := c.rangeOptions()
	if !o.byScore {
		bounds, z := c.startAndStop(), c.findZset()
		lo, hi := indexRange(bounds[0], bounds[1], z.length())
		if o.reversed {
			lo, hi = z.length()-hi, z.length()-lo
		}
		return c.showRange(z, lo, hi, o.reversed, o.withScores)
	}
	least, most := c.Args[2], c.Args[3]
	if o.reversed {
		least, most = most, least
	}
	from, to := parseBound(least, false), parseBound(most, true)
	z := c.findZset()
	lo, hi := z.index(c.placeAtScore(z, from)), z.index(c.placeAtScore(z, to))
	n := hi - lo - int(o.offset)
	if o.limit >= 0 {
		n = int(min(int64(n), o.limit))
	}
	if o.reversed {
		return c.showRange(z, hi-int(o.offset)-n, hi-int(o.offset), true, o.withScores)
	}
	return c.showRange(z, lo+int(o.offset), lo+int(o.offset)+n, false, o.withScores)
}
