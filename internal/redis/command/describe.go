package command

import (
	"maps"
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/redis/resp"
)

// All returns the commands by name, subcommands aside.
func (t *Table) All() []*Command { return sortedByName(t.commands) }

func sortedByName(commands map[string]*Command) []*Command {
	return slices.SortedFunc(maps.Values(commands), func(a, b *Command) int { return strings.Compare(a.Name, b.Name) })
}

// AppendDescription appends the command's entry in a reply to COMMAND. It has
// Redis 7's shape, with the flags and key positions that the table keeps.
func (c *Command) AppendDescription(dst []byte, p resp.Protocol) []byte {
	var flags []string
	for name, flag := range flagNames {
		if c.Is(flag) {
			flags = append(flags, name)
		}
	}
	slices.Sort(flags)
	if !c.HasFixedKeys() {
		flags = append(flags, "movablekeys")
	}
	dst = resp.AppendInt(resp.AppendBulk(resp.AppendArray(dst, 10), c.Name), int64(c.Arity))
	dst = appendWords(dst, p, flags)
	for _, n := range c.legacyRange() {
		dst = resp.AppendInt(dst, int64(n))
	}
	dst = appendWords(dst, p, c.Categories())
	dst = appendWords(dst, p, nil) // tips
	dst = resp.AppendSet(dst, p, len(c.Keys))
	for _, spec := range c.Keys {
		dst = spec.appendDescription(dst, p, c.KeyFlags())
	}
	if !c.IsContainer() {
		return resp.AppendSet(dst, p, 0) // as Redis has it, though a list that is not empty is an array
	}
	dst = resp.AppendArray(dst, len(c.subcommands))
	for _, sub := range sortedByName(c.subcommands) {
		dst = sub.AppendDescription(dst, p)
	}
	return dst
}

// Categories returns the ACL categories of a scripting command. The table keeps no others.
func (c *Command) Categories() []string {
	switch {
	case !c.Is(Scripting):
		return nil
	case c.IsContainer():
		return []string{"@slow"}
	}
	return []string{"@slow", "@scripting"}
}

// PromisesMissingKeys reports whether a count of keys is larger than what follows it.
func (c *Command) PromisesMissingKeys(args [][]byte) bool {
	return slices.ContainsFunc(c.Keys, func(spec KeySpec) bool {
		if !spec.Counted || spec.Keyword != "" || spec.Start >= len(args) {
			return false
		}
		count, _ := resp.ParseInt(args[spec.Start])
		return count >= int64(len(args)-spec.Start)
	})
}

// KeyFlags returns the broadest access that the command may have to its keys.
func (c *Command) KeyFlags() []string {
	if c.Is(ReadOnly) {
		return []string{"RO", "access"}
	}
	return []string{"RW", "access", "update"}
}

// legacyRange returns the first key, the last and the step, for the keys at fixed places.
func (c *Command) legacyRange() (r [3]int) {
	for _, spec := range c.Keys {
		if spec.Counted || spec.Keyword != "" {
			break
		}
		if r[0] == 0 {
			r[0] = spec.Start
		}
		if r[1], r[2] = spec.Last, spec.Step; spec.Last >= 0 {
			r[1] += spec.Start
		}
	}
	return r
}

func appendWords(dst []byte, p resp.Protocol, words []string) []byte {
	dst = resp.AppendSet(dst, p, len(words))
	for _, word := range words {
		dst = resp.AppendLine(dst, resp.Status, word)
	}
	return dst
}

func (s KeySpec) appendDescription(dst []byte, p resp.Protocol, flags []string) []byte {
	part := func(name, kind string, fields int) {
		dst = resp.AppendMap(resp.AppendBulk(dst, name), p, 2)
		dst = resp.AppendBulk(resp.AppendBulk(resp.AppendBulk(dst, "type"), kind), "spec")
		dst = resp.AppendMap(dst, p, fields)
	}
	field := func(name string, n int) { dst = resp.AppendInt(resp.AppendBulk(dst, name), int64(n)) }

	dst = appendWords(resp.AppendBulk(resp.AppendMap(dst, p, 3), "flags"), p, flags)
	if s.Keyword == "" {
		part("begin_search", "index", 1)
		field("index", s.Start)
	} else {
		part("begin_search", "keyword", 2)
		dst = resp.AppendBulk(resp.AppendBulk(dst, "keyword"), strings.ToUpper(s.Keyword))
		field("startfrom", s.Start)
	}
	if s.Counted {
		part("find_keys", "keynum", 3)
		field("keynumidx", 0)
		field("firstkey", 1)
		field("keystep", s.Step)
	} else {
		part("find_keys", "range", 3)
		field("lastkey", s.Last)
		field("keystep", s.Step)
		field("limit", 0)
	}
	return dst
}

// WithSubcommands returns the command, and then its subcommands by name.
func (c *Command) WithSubcommands() []*Command {
	return append([]*Command{c}, sortedByName(c.subcommands)...)
}
