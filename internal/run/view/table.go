package view

import (
	"maps"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// entry is what the view knows of one command.
type entry struct {
	// kind is the type that its first key must have, unless that is missing.
	kind kind
	// safe reports whether nothing but a wrong type can make a call fail. It is
	// nil for reads, and for writes that fail on some values, such as INCR.
	safe func(*call) bool
	// leaves is set for a command that takes any type, and may leave another.
	leaves func(*Op) kind
	// wants names the facts that run is likely to need, so that they take one
	// trip. If it is nil, that is the type.
	wants func(*call)
	// run returns the reply, and changes the keys' states.
	run   func(*call) resp.Value
	match match
}

// entries is filled by init, as its functions lead back to it.
var entries = map[string]*entry{}

func init() {
	all := map[string]entry{}
	for of, group := range map[kind]map[string]entry{
		anyKind: keyEntries, stringKind: stringEntries, hashKind: hashEntries, setKind: setEntries,
		listKind: listEntries, zsetKind: zsetEntries, streamKind: streamEntries,
	} {
		for names, e := range group {
			e.kind = of
			all[names] = e
		}
	}
	maps.Copy(all, replacingEntries)
	for names, e := range all {
		for name := range strings.FieldsSeq(names) {
			entries[name] = &e
		}
	}
}

// Replies that every Redis words alike. For any other failure an entry declines.
var (
	errWrongType  = resp.NewError("WRONGTYPE Operation against a key holding the wrong kind of value")
	errNotInteger = resp.NewError("ERR value is not an integer or out of range")
	errOverflow   = resp.NewError("ERR increment or decrement would overflow")
	errNoSuchKey  = resp.NewError("ERR no such key")

	null       = resp.RESP2.NullBulk()
	nullArray  = resp.RESP2.NullArray()
	emptyArray = resp.Value(resp.AppendArray(nil, 0))
	zero, one  = resp.NewInt(0), resp.NewInt(1)
)

func count(n int) resp.Value {
	if n == 0 || n == 1 {
		return boolean(n == 1)
	}
	return resp.NewInt(int64(n))
}

func boolean(yes bool) resp.Value {
	if yes {
		return one
	}
	return zero
}

func bulk(text []byte) resp.Value {
	return resp.AppendBulk(make([]byte, 0, len(text)+len("$1234567\r\n\r\n")), text)
}

func (c *call) writes() bool { return c.Command.Is(command.Write) }

func (c *call) named(name string) bool { return c.Command.Name == name }

// integerAt reads an argument, or fails the call as Redis does.
func (c *call) integerAt(i int) int64 {
	n, ok := resp.ParseInt(c.Args[i])
	if !ok {
		refuse(errNotInteger)
	}
	return n
}

// countAt reads an argument that must not be negative.
func (c *call) countAt(i int) int {
	n, ok := resp.ParseInt(c.Args[i])
	if !ok || n < 0 {
		decline()
	}
	return int(min(n, plenty))
}

// plenty is more than any key holds, and far from an overflow.
const plenty = 1 << 48

// require declines a form of a command that the entry does not know.
func require(known bool) {
	if !known {
		decline()
	}
}

func always(*call) bool { return true }

func pairsFrom(first int) func(*call) bool {
	return func(c *call) bool { return (len(c.Args)-first)%2 == 0 }
}

// parses makes the safe function of a command from the one that reads its arguments.
func parses[T any](parse func(*call) T) func(*call) bool {
	return func(c *call) (ok bool) {
		defer func() {
			if !ok {
				switch thrown := recover(); thrown.(type) {
				case doubt, refusal:
				default:
					panic(thrown)
				}
			}
		}()
		parse(c)
		return true
	}
}
