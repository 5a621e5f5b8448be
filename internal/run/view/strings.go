package view

import (
	"math"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

var stringEntries = map[string]entry{
	"get":                     {wants: wantText, run: get},
	"getdel":                  {safe: isModern, wants: wantText, run: getDel},
	"getex":                   {wants: wantText, run: getEx},
	"getset":                  {safe: always, wants: wantText, run: getSet},
	"incr decr incrby decrby": {wants: wantText, run: incr},
	"incrbyfloat":             {wants: wantText, run: incrByFloat},
	"strlen":                  {wants: wantLength, run: strlen},
	"append setrange":         {wants: wantLength, run: overwrite},
	"getrange":                {wants: wantLength, run: getRange},
	"getbit setbit":           {safe: parses((*call).bit), wants: wantBit, run: accessBit},
}

// replacingEntries make or read strings, and take a key of any type.
var replacingEntries = map[string]entry{
	"set setex psetex": {safe: isBlindSet, leaves: setLeaves, wants: wantSet, run: set},
	"setnx msetnx":     {safe: pairsFrom(1), leaves: leaving(anyKind), wants: wantKinds, run: mset},
	"mset":             {safe: pairsFrom(1), leaves: leaving(stringKind), run: mset},
	"mget":             {wants: wantText, run: mget},
}

func isModern(c *call) bool { return c.Server.Modern }

// text is a string: a whole value, or that of the base, with some parts written over.
type text struct {
	whole   value // if the state has no base
	patches []patch
	reach   int // the end of the patch that ends last
}

type patch struct {
	offset int
	bytes  []byte
}

func (s *state) asText() *text {
	if s.text == nil {
		s.text = new(text)
	}
	return s.text
}

func wantText(c *call) {
	for _, k := range c.Keys {
		c.wantKind(k)
		c.want(k, "get")
	}
}

func wantLength(c *call) {
	c.wantKind(c.Keys[0])
	c.want(c.Keys[0], "strlen")
}

func (c *call) lengthOf(s *state) int {
	if s == nil {
		return 0
	}
	t := s.asText()
	return max(c.size(s.base, "strlen"), len(t.whole.text()), t.reach)
}

func (c *call) valueOf(s *state) value {
	t := s.asText()
	found := t.whole
	if s.base != nil {
		reply := c.get(s.base, "get")
		require(!reply.IsNull())
		found = value{bytes: reply.Bytes()}
	}
	if c.spend(len(t.patches)); t.patches != nil {
		found = value{bytes: t.patched(found.text(), 0, max(len(found.bytes), t.reach))}
	}
	return found
}

// part returns the bytes from lo up to hi, with zeros past the end.
func (c *call) part(s *state, lo, hi int) []byte {
	t := s.asText()
	if c.spend(len(t.patches)); s.base != nil {
		return t.patched(c.get(s.base, "getrange", decimal(lo), decimal(hi-1)).Bytes(), lo, hi)
	}
	whole := t.whole.text()
	return t.patched(whole[min(lo, len(whole)):], lo, hi)
}

// patched returns the bytes from lo up to hi, given those from lo on without the patches.
func (t *text) patched(plain []byte, lo, hi int) []byte {
	out := make([]byte, hi-lo)
	copy(out, plain)
	for _, p := range t.patches {
		if from, to := max(p.offset, lo), min(p.offset+len(p.bytes), hi); from < to {
			copy(out[from-lo:], p.bytes[from-p.offset:to-p.offset])
		}
	}
	return out
}

func (t *text) patch(offset int, bytes []byte) {
	t.patches, t.reach = append(t.patches, patch{offset, bytes}), max(t.reach, offset+len(bytes))
}

// store replaces a key's value, and with it the deadline unless keep says otherwise.
func (c *call) store(k *Key, v value, keepDeadline bool) *state {
	deadline, clock := int64(Never), (*Key)(nil)
	if keepDeadline {
		old := c.stateOf(k)
		deadline, clock = old.deadline, old.clock
	}
	s := create(k, stringKind)
	s.deadline, s.clock, s.text = deadline, clock, &text{whole: v}
	return s
}

func get(c *call) resp.Value {
	s := c.find(c.Keys[0], stringKind)
	if s == nil || !c.used {
		return null
	}
	return bulk(c.valueOf(s).text())
}

func mget(c *call) resp.Value {
	reply := resp.AppendArray(nil, len(c.Keys))
	for _, k := range c.Keys {
		if s := c.stateOf(k); s.kind == stringKind {
			reply = resp.AppendBulk(reply, c.valueOf(s).text())
		} else {
			reply = append(reply, null...)
		}
	}
	return reply
}

func getDel(c *call) resp.Value {
	require(c.Server.Modern)
	reply := get(c)
	c.Keys[0].state = gone
	return reply
}

func getEx(c *call) resp.Value {
	ttl, reply := c.futureTTL(), get(c)
	switch s := c.find(c.Keys[0], stringKind); {
	case s == nil:
	case ttl.Index != 0:
		s.deadline = ttl.Deadline(c.Made)
	case ttl.Options.Has(command.Persist):
		s.deadline = Never
	}
	return reply
}

func getSet(c *call) resp.Value {
	reply := get(c)
	c.store(c.Keys[0], value{bytes: c.Args[2]}, false)
	return reply
}

// futureTTL declines a deadline that has passed, which servers treat differently.
func (c *call) futureTTL() command.TTL {
	ttl := c.ttl()
	require(ttl.Index == 0 || ttl.Deadline(c.Made) > c.Made)
	return ttl
}

var hasFutureTTL = parses((*call).futureTTL)

func (op *Op) setOptions() command.Options {
	ttl, _ := op.Command.ParseTTL(op.Args)
	return ttl.Options
}

// isBlindSet reports whether a SET cannot fail, whatever its key holds.
func isBlindSet(c *call) bool {
	return len(c.Args) == 3 || hasFutureTTL(c) && !c.setOptions().Has(command.Get)
}

func setLeaves(op *Op) kind {
	if len(op.Args) > 3 && op.setOptions().Has(command.NX) {
		return anyKind
	}
	return stringKind
}

func wantSet(c *call) {
	if options := c.setOptions(); options.Has(command.Get) {
		wantText(c)
	} else if options != 0 {
		wantKinds(c)
	}
}

func set(c *call) resp.Value {
	ttl, k, text := c.futureTTL(), c.Keys[0], c.Args[2]
	if !c.named("set") {
		text = c.Args[3]
	}
	options := ttl.Options
	done, skipped := resp.OK, null
	if options.Has(command.Get) {
		done = get(c)
		skipped = done
	}
	if options.Has(command.NX|command.XX) && (c.kindOf(k) == missing) != options.Has(command.NX) {
		return skipped
	}
	if s := c.store(k, value{bytes: text}, options.Has(command.KeepTTL)); ttl.Index != 0 {
		s.deadline = ttl.Deadline(c.Made)
	}
	return done
}

func mset(c *call) resp.Value {
	require(len(c.Args)%2 == 1)
	onlyNew := !c.named("mset")
	for _, k := range c.Keys {
		if onlyNew && c.kindOf(k) != missing {
			return zero
		}
	}
	for i, k := range c.Keys {
		c.store(k, value{bytes: c.Args[2+2*i]}, false)
	}
	if onlyNew {
		return one
	}
	return resp.OK
}

// counter returns the value of a string, which is 0 if it is missing.
func (c *call) counter() value {
	if s := c.find(c.Keys[0], stringKind); s != nil {
		return c.valueOf(s)
	}
	return zeroValue
}

func incr(c *call) resp.Value {
	step := int64(1)
	if len(c.Args) > 2 {
		step = c.integerAt(2)
	}
	if c.named("decr") || c.named("decrby") {
		require(step != math.MinInt64)
		step = -step
	}
	sum := addInteger(c.counter(), step, errNotInteger)
	c.store(c.Keys[0], value{bytes: decimal(sum)}, true)
	return resp.NewInt(sum)
}

func incrByFloat(c *call) resp.Value {
	sum := addFloat(c.counter(), c.Args[2])
	reply := c.floatReply(sum)
	c.store(c.Keys[0], sum, true)
	return reply
}
