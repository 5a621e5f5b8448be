package view

import (
	"github.com/luagate/luagate/internal/redis/resp"
)

var hashEntries = map[string]entry{
	"hset":                                  {safe: pairsFrom(2), wants: wantMembers(2, false), run: addMembers},
	"hmset":                                 {safe: pairsFrom(2), run: addMembers},
	"hsetnx":                                {safe: always, wants: wantMembers(2, true), run: hsetnx},
	"hdel":                                  {safe: always, wants: wantRemoval, run: removeMembers},
	"hincrby":                               {wants: wantFields(1), run: hincrBy},
	"hincrbyfloat":                          {wants: wantFields(1), run: hincrByFloat},
	"hexpire hpexpire hexpireat hpexpireat": {safe: isPlainFieldExpiry, run: func(*call) resp.Value { decline(); return nil }},
	"hget":                                  {wants: wantFields(1), run: hget},
	"hmget":                                 {wants: wantFields(plenty), run: hget},
	"hstrlen":                               {wants: wantFields(1), run: hstrlen},
	"hexists":                               {wants: wantMembers(1, true), run: hasMember},
	"hlen":                                  {wants: wantSize, run: countMembers},
	"hgetall":                               {wants: wantAll, run: hgetAll, match: pairsInAnyOrder},
	"hkeys hvals":                           {wants: wantAll, run: hgetAll, match: inAnyOrder},
}

var errHashNotInteger = resp.NewError("ERR hash value is not an integer")

// isPlainFieldExpiry reports whether every server takes the arguments: a time, at most one condition, and the fields.
func isPlainFieldExpiry(c *call) bool {
	const farOff = 1 << 45 // in milliseconds
	ttl, ok := c.Command.ParseFieldTTL(c.Args)
	return ok && ttl.First <= 6 && ttl.First+ttl.Count == len(c.Args) && ttl.Value >= 0 && ttl.Deadline(c.Made) < farOff
}

// wantFields makes an entry's wants: the values of its first n fields.
func wantFields(n int) func(*call) {
	return func(c *call) {
		c.wantKind(c.Keys[0])
		for _, name := range c.Args[2:min(2+n, len(c.Args))] {
			c.want(c.Keys[0], "hget", name)
		}
	}
}

func (c *call) field(m *members, name []byte) (v value, ok bool) {
	if changed := m.changes[string(name)]; changed != nil {
		return changed.value, changed.present
	}
	if m.base == nil {
		return value{}, false
	}
	reply := c.get(m.base, "hget", name)
	return value{bytes: reply.Bytes()}, !reply.IsNull()
}

func (c *call) setField(v value) { c.open(c.Keys[0], hashKind).asMembers().put(c.Args[2], v) }

func hsetnx(c *call) resp.Value {
	if c.has(c.findMembers(), c.Args[2]) {
		return zero
	}
	c.setField(value{bytes: c.Args[3]})
	return one
}

func (c *call) fieldCounter() value {
	if v, ok := c.field(c.findMembers(), c.Args[2]); ok {
		return v
	}
	return zeroValue
}

func hincrBy(c *call) resp.Value {
	step := c.integerAt(3)
	sum := addInteger(c.fieldCounter(), step, errHashNotInteger)
	c.setField(value{bytes: decimal(sum)})
	return resp.NewInt(sum)
}

func hincrByFloat(c *call) resp.Value {
	require(isPlainNumber(c.Args[3])) // which Redis checks before the type
	sum := addFloat(c.fieldCounter(), c.Args[3])
	reply := c.floatReply(sum)
	c.setField(sum)
	return reply
}

func hget(c *call) (reply resp.Value) {
	m := c.findMembers()
	if c.named("hmget") {
		reply = resp.AppendArray(nil, len(c.Args)-2)
	}
	for _, name := range c.Args[2:] {
		if v, ok := c.field(m, name); ok {
			reply = resp.AppendBulk(reply, v.text())
		} else {
			reply = append(reply, null...)
		}
	}
	return reply
}

func hstrlen(c *call) resp.Value {
	v, _ := c.field(c.findMembers(), c.Args[2])
	return count(len(v.text()))
}

func hgetAll(c *call) resp.Value {
	all := c.list(c.findMembers())
	names, values, width := !c.named("hvals"), !c.named("hkeys"), 1
	if names && values {
		width = 2
	}
	reply := resp.AppendArray(nil, width*len(all))
	for _, field := range all {
		if names {
			reply = resp.AppendBulk(reply, field.name)
		}
		if values {
			reply = resp.AppendBulk(reply, field.value.text())
		}
	}
	return reply
}
