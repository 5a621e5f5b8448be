package view

import (
	"math"
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

var listEntries = map[string]entry{
	"lpush rpush lpushx rpushx": {safe: always, wants: wantList, run: push},
	"lpop rpop":                 {safe: parses((*call).popCount), wants: wantPop, run: pop},
	"rpoplpush lmove":           {wants: wantListMove, run: lmove},
	"lrem":                      {safe: parses((*call).removal), wants: wantSearch((*call).removal), run: lrem},
	"ltrim":                     {safe: parses((*call).startAndStop), wants: wantList, run: ltrim},
	"lset":                      {wants: wantList, run: lset},
	"linsert":                   {safe: parses((*call).pivot), wants: wantSearch((*call).pivot), run: linsert},
	"llen":                      {wants: wantList, run: llen},
	"lindex":                    {wants: wantList, run: lindex},
	"lrange":                    {wants: wantList, run: lrange},
	"lpos":                      {wants: wantList, run: lpos},
}

var errIndexOutOfRange = resp.NewError("ERR index out of range")

func wantList(c *call) {
	for _, k := range c.Keys {
		c.wantKind(k)
		c.want(k, "llen")
	}
}

func wantPop(c *call) {
	if wantList(c); c.used {
		c.wantEnd(c.Keys[0], false, c.atTail())
	}
}

func wantListMove(c *call) {
	wantList(c)
	c.wantEnd(c.Keys[0], false, len(c.Args) == 3 || command.Equal(c.Args[3], "right"))
}

func wantSearch(parse func(*call) search) func(*call) {
	isValid := parses(parse)
	return func(c *call) {
		wantList(c)
		if base := c.Keys[0].base(); base != nil && isValid(c) {
			c.Source.Want(parse(c).fact(base))
		}
	}
}

func (c *call) findList() *list { return c.asList(c.find(c.Keys[0], listKind)) }

func (c *call) atTail() bool { return c.Command.Name[0] == 'r' }

// dropIfEmpty deletes the first key once its last element has gone.
func (c *call) dropIfEmpty(size int) {
	if size == 0 {
		c.Keys[0].state = gone
	}
}

func push(c *call) resp.Value {
	if strings.HasSuffix(c.Command.Name, "x") && c.kindOf(c.Keys[0]) == missing {
		return zero
	}
	l := c.asList(c.open(c.Keys[0], listKind))
	for _, element := range c.Args[2:] {
		l.push(c.atTail(), element)
	}
	return count(l.length)
}

// end returns n elements from one end, the outermost first.
func (c *call) end(l *list, atTail bool, n int) [][]byte {
	if !atTail {
		return c.elements(l, 0, n)
	}
	found := c.elements(l, l.length-n, l.length)
	slices.Reverse(found)
	return found
}

func pop(c *call) resp.Value {
	n, l, counted := c.popCount(), c.findList(), len(c.Args) > 2
	switch {
	case l.length == 0 && counted:
		return nullArray
	case l.length == 0:
		return null
	}
	n = min(n, l.length)
	reply := resp.OK
	if c.used && counted {
		reply = resp.AppendCommand(nil, c.end(l, c.atTail(), n)...)
	} else if c.used {
		reply = bulk(c.end(l, c.atTail(), 1)[0])
	}
	for range n {
		l.drop(c.atTail())
	}
	c.dropIfEmpty(l.length)
	return reply
}

// isWord reports whether an argument is yes, and declines unless it is that or no.
func (c *call) isWord(i int, yes, no string) bool {
	require(command.Equal(c.Args[i], yes) || command.Equal(c.Args[i], no))
	return command.Equal(c.Args[i], yes)
}

func lmove(c *call) resp.Value {
	fromTail, toTail := true, false
	if c.named("lmove") {
		require(c.Server.Modern)
		fromTail, toTail = c.isWord(3, "right", "left"), c.isWord(4, "right", "left")
	}
	source := c.findList()
	if source.length == 0 {
		return null
	}
	target := c.asList(c.open(c.Keys[1], listKind))
	element := c.end(source, fromTail, 1)[0]
	source.drop(fromTail)
	target.push(toTail, element)
	c.dropIfEmpty(source.length)
	return bulk(element)
}

func (c *call) removal() search {
	n := c.integerAt(2)
	require(n != math.MinInt64) // later servers refuse it
	return search{element: c.Args[3], fromTail: n < 0, limit: int(min(max(n, -n), plenty))}
}

func lrem(c *call) resp.Value {
	wish, l := c.removal(), c.findList()
	found := c.indexes(l, wish)
	slices.Sort(found)
	c.spend(copying * len(l.spans))
	l.without(found)
	c.dropIfEmpty(l.length)
	return count(len(found))
}

func (c *call) startAndStop() [2]int64 { return [2]int64{c.integerAt(2), c.integerAt(3)} }

func ltrim(c *call) resp.Value {
	bounds, l := c.startAndStop(), c.findList()
	c.spend(copying * len(l.spans))
	l.become(l.cut(indexRange(bounds[0], bounds[1], l.length)))
	c.dropIfEmpty(l.length)
	return resp.OK
}

// index reads the argument that names one element.
func (c *call) index(l *list) (i int, ok bool) {
	n := c.integerAt(2)
	if n < 0 {
		n += int64(l.length)
	}
	return int(n), n >= 0 && n < int64(l.length)
}

func lset(c *call) resp.Value {
	l := c.findList()
	if l.length == 0 {
		return errNoSuchKey
	}
	i, ok := c.index(l)
	if !ok {
		n := c.integerAt(2)
		require(n == int64(int32(n))) // from 7.2 on, some servers drop the upper half
		return errIndexOutOfRange
	}
	c.spend(copying * len(l.spans))
	l.become(l.cut(0, i), []span{ownSpan(c.Args[3])}, l.cut(i+1, l.length))
	return resp.OK
}

func (c *call) pivot() search {
	c.isWord(2, "after", "before")
	return search{element: c.Args[3], limit: 1}
}

func linsert(c *call) resp.Value {
	pivot, l := c.pivot(), c.findList()
	if l.length == 0 {
		return zero
	}
	found := c.indexes(l, pivot)
	if len(found) == 0 {
		return count(-1)
	}
	at := found[0]
	if c.isWord(2, "after", "before") {
		at++
	}
	c.spend(copying * len(l.spans))
	l.become(l.cut(0, at), []span{ownSpan(c.Args[4])}, l.cut(at, l.length))
	return count(l.length)
}

func llen(c *call) resp.Value { return count(c.findList().length) }

func lindex(c *call) resp.Value {
	l := c.findList()
	if l.length == 0 {
		return null
	}
	if i, ok := c.index(l); ok {
		return bulk(c.elements(l, i, i+1)[0])
	}
	return null
}

func lrange(c *call) resp.Value {
	bounds, l := c.startAndStop(), c.findList()
	lo, hi := indexRange(bounds[0], bounds[1], l.length)
	return resp.AppendCommand(nil, c.elements(l, lo, hi)...)
}

func lpos(c *call) resp.Value {
	require(c.Server.Modern && len(c.Args)%2 == 1)
	rank, wanted, counted := int64(1), 1, false
	for i := 3; i < len(c.Args); i += 2 {
		if c.isWord(i, "count", "rank") {
			wanted, counted = c.countAt(i+1), true
		} else {
			rank = c.integerAt(i + 1)
			require(rank != 0 && -plenty < rank && rank < plenty)
		}
	}
	skipped, wish := int(max(rank, -rank))-1, search{element: c.Args[2], fromTail: rank < 0}
	if wanted > 0 {
		wish.limit = skipped + wanted
	}
	found := c.indexes(c.findList(), wish)
	found = found[min(skipped, len(found)):]
	switch {
	case !counted && len(found) == 0:
		return null
	case !counted:
		return count(found[0])
	}
	reply := resp.AppendArray(nil, len(found))
	for _, i := range found {
		reply = resp.AppendInt(reply, int64(i))
	}
	return reply
}
