package txn

import (
	"slices"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// lateness is how long a relative TTL may be put off before it is corrected.
const lateness = 10 * time.Millisecond

// displace returns the arguments to send for a call. A deadline that is near
// is held as it is sent, since the key could expire before a hold arrived.
func (t *Txn) displace(c *call, now time.Time, sealed bool) [][]byte {
	c.displaced = nil
	if c.blocks {
		return withBriefTimeout(c)
	}
	if !c.timed || c.ttl.Index == 0 {
		return c.Args
	}
	clock := t.pool
	made := clock.UnixMilli(c.made)
	unix := c.ttl.Deadline(made)
	wanted := deadline{local: after(c.made, unix-made), unix: unix, exact: c.ttl.Absolute}
	c.lifetime = wanted.local.Sub(c.made)
	if c.ttl.Absolute {
		c.lifetime = wanted.local.Sub(now)
	}

	args := c.Args
	late := !c.ttl.Absolute && now.Sub(c.made) > lateness
	near := wanted.local.Sub(now) < margin
	// A deadline that had passed when the call was made deletes the key, in Redis too.
	if unix <= made || t.guard.powerless || !late && (!near || sealed) || !t.client.MayHold(c.keys[0].name) {
		near = false
	} else {
		c.displaced = new(wanted)
	}
	if near {
		span := holdSpan.Milliseconds()
		if c.ttl.Absolute {
			span += clock.UnixMilli(now) + c.ttl.Unit.Milliseconds()
		}
		args = slices.Clone(args)
		args[c.ttl.Index], c.lifetime = number(span/c.ttl.Unit.Milliseconds()), holdSpan
	}
	if held := c.keys[0].held; c.ttl.Options.Has(command.GT|command.LT) && (near || held != nil) {
		return decideCondition(c, args, wanted, held)
	}
	return args
}

// decideCondition compares true deadlines for GT or LT, where the upstream
// would compare displaced ones. A key that is not held has none that is near.
func decideCondition(c *call, args [][]byte, wanted deadline, held *deadline) [][]byte {
	passes := c.ttl.Options.Has(command.LT)
	if held != nil {
		passes = passes && wanted.unix < held.unix || !passes && wanted.unix > held.unix
	}
	args = slices.Clone(args[:c.ttl.Index+1])
	switch {
	case !passes && held == nil:
		return c.Args
	case !passes:
		return append(args, []byte("NX")) // fails, as a held key has a deadline
	case c.ttl.Options.Has(command.XX):
		return append(args, []byte("XX"))
	}
	return args
}

// refreshForCondition makes sure that GT or LT is not decided on a hold that is gone.
func (t *Txn) refreshForCondition(c *call) error {
	if c.timed && c.ttl.Options.Has(command.GT|command.LT) && c.keys[0].held != nil && c.keys[0].stale {
		return t.refresh(c.keys[:1])
	}
	return nil
}

// noteWrite updates what is known of the keys after a write that succeeded.
func (t *Txn) noteWrite(c *call, reply resp.Value, sent time.Time) {
	for _, k := range c.keys {
		t.noteWritten(k)
		k.kind = c.kindAfter(k.kind)
		if mortal := !k.due.IsZero(); !c.keepsDeadline() {
			k.stale = mortal
			t.guard.suspects = slices.DeleteFunc(t.guard.suspects, func(s *key) bool { return s == k })
		} else if mortal && !k.stale && time.Now().After(k.due) {
			t.guard.suspects = append(t.guard.suspects, k)
		}
		if c.behaviour != nil && c.behaviour.replaces {
			k.learned, k.due, k.stale, k.held = true, time.Time{}, false, nil
		}
	}
	switch {
	case c.timed && c.ttl.Index != 0 && c.ttl.Applied(reply):
		k := c.keys[0]
		k.due, k.stale, k.held = time.Time{}, false, c.displaced
		t.guard.holds = t.guard.holds || k.held != nil
		if c.lifetime > 0 || k.held != nil {
			t.setDue(k, sent.Add(c.lifetime))
		}
	case c.allSlots:
		t.noteKeyspaceWrite(c)
	default:
		if target := t.carriedTo(c, reply); target != nil {
			t.carry(c.keys[0], target, c.Command.Name != "copy")
		}
	}
}

// carriedTo returns the key to which a call has moved or copied its first
// key, deadline and all.
func (t *Txn) carriedTo(c *call, reply resp.Value) *key {
	if n, ok := reply.Int(); ok && n == 0 {
		return nil
	}
	switch c.Command.Name {
	case "rename", "renamenx":
		return c.keys[1]
	case "move":
		db, _ := resp.ParseInt(c.Args[2])
		return t.keys.get(int(db), c.Args[1])
	case "copy":
		db := int64(c.DB)
		for i := 3; i+1 < len(c.Args); i++ {
			if command.Equal(c.Args[i], "db") {
				db, _ = resp.ParseInt(c.Args[i+1])
			}
		}
		return t.keys.get(int(db), c.Args[2])
	}
	return nil
}

func (t *Txn) carry(source, target *key, moved bool) {
	if source == target {
		return
	}
	t.noteWritten(target)
	target.learned, target.seen, target.kind = true, true, unknown
	target.due, target.stale, target.held = source.due, source.stale, source.held
	if moved {
		source.due, source.stale, source.held, source.kind = time.Time{}, false, nil, missing
	}
}

// noteKeyspaceWrite covers FLUSHALL, SWAPDB and commands with hidden keys.
func (t *Txn) noteKeyspaceWrite(c *call) {
	swapped := map[int]int{}
	if c.Command.Name == "swapdb" {
		a, _ := resp.ParseInt(c.Args[1])
		b, _ := resp.ParseInt(c.Args[2])
		swapped[int(a)], swapped[int(b)] = int(b), int(a)
	}
	for _, k := range t.keys.all {
		k.kind, k.stale = unknown, !k.due.IsZero()
		if db, ok := swapped[k.db]; ok {
			k.db = db
		}
	}
	if len(swapped) == 0 {
		return
	}
	t.keys.reindex()
	for i := 1; i < len(t.pending); i++ { // c went alone, and the rest name keys as they are now
		for j, k := range t.pending[i].keys {
			t.pending[i].keys[j] = t.keys.get(t.pending[i].DB, k.name)
		}
	}
}
