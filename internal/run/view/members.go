package view

import "github.com/luagate/luagate/internal/redis/resp"

// members is a hash or a set: those of the base, and the changes to them.
type members struct {
	*state
	changes map[string]*change
	order   []*change // by the time of their adding
	// growth is how many more it has than the base, but for the changes in uncounted.
	growth    int
	uncounted []*change
}

// change is the last that was done to one member.
type change struct {
	name    []byte
	value   value
	present bool
	// moved means that it has been removed, so that it has lost its place in the order.
	moved bool
}

// The commands that tell a base's size, one member, and all of them.
var memberReads = map[kind]struct{ size, one, all string }{
	hashKind: {"hlen", "hexists", "hgetall"},
	setKind:  {"scard", "sismember", "smembers"},
}

// asMembers takes a nil state for an empty one.
func (s *state) asMembers() *members {
	if s == nil {
		return &members{state: gone}
	}
	if s.members == nil {
		s.members = &members{state: s, changes: map[string]*change{}}
	}
	return s.members
}

// wantMembers makes an entry's wants: whether the key has every step-th argument from the third on.
func wantMembers(step int, evenIfUnused bool) func(*call) {
	return func(c *call) {
		c.wantKind(c.Keys[0])
		for i := 2; i < len(c.Args) && (c.used || evenIfUnused); i += step {
			c.want(c.Keys[0], memberReads[c.entry.kind].one, c.Args[i])
		}
	}
}

func wantSize(c *call) {
	c.wantKind(c.Keys[0])
	c.want(c.Keys[0], memberReads[c.entry.kind].size)
}

func wantRemoval(c *call) {
	wantMembers(1, true)(c)
	wantSize(c)
}

func wantAll(c *call) {
	c.wantKind(c.Keys[0])
	c.want(c.Keys[0], memberReads[c.entry.kind].all)
}

func (c *call) findMembers() *members { return c.find(c.Keys[0], c.entry.kind).asMembers() }

func (c *call) baseHas(m *members, name []byte) bool {
	return m.base != nil && c.integer(m.base, memberReads[m.kind].one, name) == 1
}

func (c *call) has(m *members, name []byte) bool {
	if found := m.changes[string(name)]; found != nil {
		return found.present
	}
	return c.baseHas(m, name)
}

func (c *call) sizeOf(m *members) int {
	for _, changed := range m.uncounted {
		if m.base != nil {
			c.Source.Want(m.base.Fact(memberReads[m.kind].one, changed.name))
		}
	}
	size := c.size(m.base, memberReads[m.kind].size)
	for ; len(m.uncounted) > 0; m.uncounted = m.uncounted[1:] {
		if !c.baseHas(m, m.uncounted[0].name) {
			m.growth++
		}
	}
	return size + m.growth
}

// put adds or changes a member. It needs no fact: whether the member is new is found out later, if ever.
func (m *members) put(name []byte, v value) {
	old := m.changes[string(name)]
	if old != nil && old.present {
		old.value = v
		return
	}
	added := &change{name: name, value: v, present: true, moved: old != nil}
	if added.moved {
		m.growth++
	} else {
		m.uncounted = append(m.uncounted, added)
	}
	m.changes[string(name)], m.order = added, append(m.order, added)
}

// remove takes a member from a key, which goes with its last one.
func (c *call) remove(k *Key, m *members, name []byte) bool {
	if !c.has(m, name) {
		return false
	}
	if c.sizeOf(m) <= 1 {
		k.state = gone
	}
	if old := m.changes[string(name)]; old != nil {
		old.present = false
	}
	m.changes[string(name)] = &change{name: name, moved: true}
	m.growth--
	return true
}

// list returns all members in the order of a small hash: that of their adding.
func (c *call) list(m *members) []*change {
	var all []*change
	kept := map[*change]bool{}
	if m.base != nil {
		items, width := c.items(m.base.Fact(memberReads[m.kind].all)), 1
		if m.kind == hashKind {
			width = 2
		}
		for ; len(items) >= width; items = items[width:] {
			switch changed := m.changes[string(items[0].Bytes())]; {
			case changed == nil:
				all = append(all, &change{name: items[0].Bytes(), value: value{bytes: items[width-1].Bytes()}})
			case !changed.moved:
				all, kept[changed] = append(all, changed), true
			}
		}
	}
	for _, changed := range m.order {
		if changed.present && !kept[changed] {
			all = append(all, changed)
		}
	}
	return all
}

func countMembers(c *call) resp.Value { return count(c.sizeOf(c.findMembers())) }

func hasMember(c *call) resp.Value { return boolean(c.has(c.findMembers(), c.Args[2])) }

// addMembers serves SADD, and HSET with its pairs.
func addMembers(c *call) resp.Value {
	step, added := 1, 0
	if c.entry.kind == hashKind {
		step = 2
		require(len(c.Args)%2 == 0)
	}
	m := c.open(c.Keys[0], c.entry.kind).asMembers()
	counts := c.used && !c.named("hmset")
	for i := 2; i < len(c.Args); i += step {
		if counts && !c.has(m, c.Args[i]) {
			added++
		}
		m.put(c.Args[i], value{bytes: c.Args[i+step-1]})
	}
	if !counts {
		return resp.OK
	}
	return count(added)
}

func removeMembers(c *call) resp.Value {
	m, removed := c.findMembers(), 0
	for _, name := range c.Args[2:] {
		if c.remove(c.Keys[0], m, name) {
			removed++
		}
	}
	return count(removed)
}
