package view

import (
	"cmp"
	"slices"

	"github.com/luagate/luagate/internal/redis/resp"
)

var setEntries = map[string]entry{
	"sadd":       {safe: always, wants: wantMembers(1, false), run: addMembers},
	"srem":       {safe: always, wants: wantRemoval, run: removeMembers},
	"smove":      {wants: wantMove, run: smove},
	"spop":       {safe: parses((*call).popCount), wants: wantSize, run: spop, match: inAnyOrder},
	"sismember":  {wants: wantMembers(1, true), run: hasMember},
	"smismember": {wants: wantMembers(1, true), run: smismember},
	"scard":      {wants: wantSize, run: countMembers},
	"smembers":   {wants: wantAll, run: smembers, match: inAnyOrder},
}

func wantMove(c *call) {
	wantSize(c)
	c.wantKind(c.Keys[1])
	c.want(c.Keys[0], "sismember", c.Args[3])
}

func smove(c *call) resp.Value {
	source, target, member := c.Keys[0], c.Keys[1], c.Args[3]
	if c.kindOf(source) == missing {
		return zero
	}
	m := c.findMembers()
	c.find(target, setKind)
	if source == target {
		return boolean(c.has(m, member))
	}
	if !c.remove(source, m, member) {
		return zero
	}
	c.open(target, setKind).asMembers().put(member, value{})
	return one
}

// popCount returns how many elements a pop asks for.
func (c *call) popCount() int {
	if len(c.Args) == 2 {
		return 1
	}
	require(len(c.Args) == 3 && c.Server.Modern)
	return c.countAt(2)
}

// spop is certain only if it takes all members: which of several is the upstream's choice.
func spop(c *call) resp.Value {
	n, m := c.popCount(), c.findMembers()
	require(n >= c.sizeOf(m))
	reply := smembers(c)
	c.Keys[0].state = gone
	if len(c.Args) > 2 {
		return reply
	} else if reply.Len() == 0 {
		return null
	}
	return reply.At(0)
}

func smismember(c *call) resp.Value {
	require(c.Server.Modern)
	m, reply := c.findMembers(), resp.AppendArray(nil, len(c.Args)-2)
	for _, name := range c.Args[2:] {
		reply = append(reply, boolean(c.has(m, name))...)
	}
	return reply
}

// smembers sorts the integers that came before any other member, as Redis keeps a set of those in order.
func smembers(c *call) resp.Value {
	all := c.list(c.findMembers())
	integers := slices.IndexFunc(all, func(member *change) bool {
		_, ok := resp.ParseInt(member.name)
		return !ok
	})
	if integers < 0 {
		integers = len(all)
	}
	slices.SortFunc(all[:integers], func(a, b *change) int {
		x, _ := resp.ParseInt(a.name)
		y, _ := resp.ParseInt(b.name)
		return cmp.Compare(x, y)
	})
	reply := resp.AppendArray(nil, len(all))
	for _, member := range all {
		reply = resp.AppendBulk(reply, member.name)
	}
	return reply
}
