package txn

import (
	"bytes"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// kind is a key's type. Any but missing means "that type, or missing", since
// taking the last member away deletes a key.
type kind uint8

const (
	unknown kind = iota
	missing
	stringKind
	listKind
	setKind
	zsetKind
	hashKind
	streamKind
)

var kindNames = map[string]kind{
	"none": missing, "string": stringKind, "list": listKind, "set": setKind,
	"zset": zsetKind, "hash": hashKind, "stream": streamKind,
}

func kindNamed(reply resp.Value) kind { return kindNames[string(reply.Bytes())] }

// behaviour is what a command needs of its keys, and what it leaves.
type behaviour struct {
	// needs is the type that it fails without; unknown if any will do.
	needs kind
	// leaves is the type of its keys after a success; unknown if it keeps the type.
	leaves kind
	// replaces means that nothing of its keys' earlier state survives, TTL included.
	replaces bool
	// grows means that it never takes a key's last member away.
	grows bool
	// certain reports whether a call on the right type cannot fail when it
	// runs. It is nil for commands that can, such as INCR on a word.
	certain func(args [][]byte) bool
}

func on(k kind, certain func([][]byte) bool) behaviour {
	return behaviour{needs: k, leaves: k, certain: certain}
}

func onto(k kind, certain func([][]byte) bool) behaviour {
	return behaviour{needs: k, leaves: k, grows: true, certain: certain}
}

// behaviours lists the commands that may have a write behind them in one
// batch, and others whose success tells a key's type. SET has behaviourOfSet.
var behaviours = func() map[string]*behaviour {
	byName := map[string]*behaviour{}
	for _, group := range []struct {
		behaviour
		names []string
	}{
		{behaviour{leaves: missing, replaces: true, certain: always}, []string{"del", "unlink"}},
		{behaviour{leaves: stringKind, replaces: true, certain: pairsFrom(1)}, []string{"mset"}},
		{behaviour{leaves: stringKind, replaces: true, certain: always}, []string{"setex", "psetex"}},
		{behaviour{certain: always}, []string{
			"expire", "pexpire", "expireat", "pexpireat", "persist", "exists", "publish", "spublish",
		}},
		{onto(stringKind, nil), []string{"incr", "decr", "incrby", "decrby", "incrbyfloat", "append", "setbit"}},
		{onto(hashKind, pairsFrom(2)), []string{"hset", "hmset"}},
		{onto(hashKind, always), []string{"hsetnx"}},
		{on(hashKind, always), []string{"hdel"}},
		{onto(hashKind, nil), []string{"hincrby", "hincrbyfloat"}},
		{onto(setKind, always), []string{"sadd"}},
		{on(setKind, always), []string{"srem"}},
		{on(setKind, nil), []string{"spop"}},
		{onto(listKind, always), []string{"lpush", "rpush", "lpushx", "rpushx"}},
		{on(listKind, func(args [][]byte) bool { return len(args) == 2 }), []string{"lpop", "rpop"}},
		{on(listKind, integersAt(2)), []string{"lrem"}},
		{on(listKind, integersAt(2, 3)), []string{"ltrim"}},
		{onto(listKind, nil), []string{"lset", "linsert"}},
		{onto(zsetKind, plainZadd), []string{"zadd"}},
		{on(zsetKind, always), []string{"zrem"}},
		{on(zsetKind, integersAt(2, 3)), []string{"zremrangebyrank"}},
		{on(zsetKind, scoreRange), []string{"zremrangebyscore"}},
		{onto(zsetKind, nil), []string{"zincrby"}},
		{on(zsetKind, nil), []string{"zpopmin", "zpopmax"}},
		{onto(streamKind, trimByLength), []string{"xtrim"}},
		{onto(streamKind, nil), []string{"xadd", "xdel"}}, // XADD fails once a stream has the highest id
	} {
		for _, name := range group.names {
			byName[name] = &group.behaviour
		}
	}
	return byName
}()

var (
	plainSet = &behaviour{leaves: stringKind, replaces: true, certain: always}
	// With KEEPTTL or XX, the key is a string afterwards or is missing.
	partialSet = &behaviour{leaves: stringKind, certain: always}
)

// behaviourOf returns nil for a call of which nothing is known.
func behaviourOf(c *call) *behaviour {
	if c.Command.Name != "set" {
		return behaviours[c.Command.Name]
	}
	switch options := c.ttl.Options; {
	case !c.timed || options.Has(command.NX|command.Get):
		return nil
	case options.Has(command.XX | command.KeepTTL):
		return partialSet
	}
	return plainSet
}

// isCertain reports whether the call cannot fail when it runs, given the kinds
// that are forecast. modern means that the upstream has Redis 7's TTL options.
func (c *call) isCertain(modern bool) bool {
	b := c.behaviour
	if b == nil || b.certain == nil || !b.certain(c.Args) {
		return false
	}
	if c.Command.TakesTTL() {
		const farOff = 1 << 43 // in either unit, well short of an overflow
		if !c.timed || c.ttl.Value > farOff || c.ttl.Value < -farOff {
			return false
		}
		if !modern && (c.ttl.Options != 0 || c.ttl.Absolute) {
			return false
		}
	}
	return b.needs == unknown || c.keys[0].forecast == missing || c.keys[0].forecast == b.needs
}

// keepsDeadline reports whether the call can neither delete its key nor change its deadline.
func (c *call) keepsDeadline() bool {
	if c.Command.Name == "set" {
		return c.timed && c.ttl.Options.Has(command.KeepTTL)
	}
	return c.behaviour != nil && c.behaviour.grows
}

// kindAfter returns the kind of one of the call's keys after it has succeeded.
func (c *call) kindAfter(before kind) kind {
	switch {
	case c.behaviour == nil && c.Command.Is(command.Write):
		return unknown
	case c.behaviour == nil || c.behaviour.leaves == unknown:
		return before
	}
	return c.behaviour.leaves
}

func always([][]byte) bool { return true }

func pairsFrom(first int) func([][]byte) bool {
	return func(args [][]byte) bool { return (len(args)-first)%2 == 0 }
}

func integersAt(indexes ...int) func([][]byte) bool {
	return func(args [][]byte) bool {
		for _, i := range indexes {
			if _, ok := resp.ParseInt(args[i]); !ok {
				return false
			}
		}
		return true
	}
}

// isDecimal accepts only the plainest numbers, which every server does.
func isDecimal(text []byte) bool {
	whole, fraction, _ := bytes.Cut(bytes.TrimPrefix(text, []byte("-")), []byte("."))
	const digits = "0123456789"
	return len(whole) > 0 && len(text) <= 40 && len(bytes.Trim(whole, digits)) == 0 && len(bytes.Trim(fraction, digits)) == 0
}

func plainZadd(args [][]byte) bool {
	pairs := args[2:]
	if command.Equal(pairs[0], "nx") || command.Equal(pairs[0], "xx") {
		pairs = pairs[1:]
	}
	for i := 0; i < len(pairs); i += 2 {
		if !isDecimal(pairs[i]) {
			return false
		}
	}
	return len(pairs)%2 == 0
}

func scoreRange(args [][]byte) bool {
	for _, bound := range args[2:] {
		if !isDecimal(bytes.TrimPrefix(bound, []byte("("))) && string(bound) != "-inf" && string(bound) != "+inf" {
			return false
		}
	}
	return true
}

func trimByLength(args [][]byte) bool {
	length, ok := resp.ParseInt(args[len(args)-1])
	return ok && length >= 0 && command.Equal(args[2], "maxlen") &&
		(len(args) == 4 || len(args) == 5 && string(args[3]) == "~")
}

// MayPrecedeWrite reports whether some calls of a command are certain enough to
// have a write behind them in one round trip.
func MayPrecedeWrite(cmd *command.Command) bool {
	b := behaviours[cmd.Name]
	return cmd.Name == "set" || b != nil && b.certain != nil
}
