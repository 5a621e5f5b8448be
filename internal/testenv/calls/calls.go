// Package calls makes seeded starting data, and calls on it with edge values, for
// tests that compare luagate's own answers with a server's. It talks to no server.
package calls

import (
	"math/rand/v2"
	"strconv"
	"strings"
)

// Generator makes commands. It is for one goroutine.
type Generator struct {
	*rand.Rand
	// Timeless leaves out the calls whose reply or effect depends on the clock or on chance.
	Timeless bool
	// focus is the type that most calls are for, so that they build on each other.
	focus int
}

// New returns a generator whose commands follow from the seed.
func New(seed uint64) *Generator {
	g := &Generator{Rand: rand.New(rand.NewPCG(seed, 1))}
	g.focus = g.IntN(len(families))
	return g
}

// FarFuture is a Unix time in seconds that no test reaches.
const FarFuture = 4_000_000_000

// family is the calls for one type. In a form, a word in angle brackets is drawn
// from words, and one in square brackets may be left out.
type family struct {
	prefix string
	forms  []string
}

var families = []family{
	{"s", []string{
		"GET <key>", "SET <key> <value>", "SET <key> <value> [<nx>] [GET] [<expiry>]", "SETNX <key> <value>", "SETEX <key> <ttl> <value>",
		"PSETEX <key> <ttl> <value>", "GETSET <key> <value>", "GETDEL <key>", "GETEX <key> [<expiry>]", "GETEX <key> PERSIST",
		"MGET <key> <key>", "MSET <key> <value> <key> <value>", "MSETNX <key> <value> <key> [<value>]", "INCR <key>", "DECR <key>",
		"INCRBY <key> <number>", "DECRBY <key> <number>", "INCRBYFLOAT <key> <score>", "APPEND <key> <value>", "STRLEN <key>",
		"SETRANGE <key> <count> <value>", "GETRANGE <key> <index> <index>", "SETBIT <key> <count> <bit>", "GETBIT <key> <count>",
	}},
	{"h", []string{
		"HSET <key> <member> <value>", "HSET <key> <member> <value> <member> [<value>]", "HMSET <key> <member> <value> <member> <value>",
		"HSETNX <key> <member> <value>", "HDEL <key> <member> [<member>] [<member>]", "HINCRBY <key> <member> <number>",
		"HINCRBYFLOAT <key> <member> <score>", "HGET <key> <member>", "HMGET <key> <member> <member>", "HEXISTS <key> <member>",
		"HSTRLEN <key> <member>", "HLEN <key>", "HGETALL <key>", "HKEYS <key>", "HVALS <key>",
	}},
	{"t", []string{
		"SADD <key> <member> [<member>]", "SREM <key> <member> [<member>] [<member>]", "SMOVE <key> <key> <member>", "SPOP <key> [<count>]",
		"SISMEMBER <key> <member>", "SMISMEMBER <key> <member> <member>", "SCARD <key>", "SMEMBERS <key>",
	}},
	{"l", []string{
		"LPUSH <key> <member> [<member>]", "RPUSH <key> <member> [<member>]", "LPUSHX <key> <member>", "RPUSHX <key> <member>",
		"LPOP <key> [<count>]", "RPOP <key> [<count>]", "RPOPLPUSH <key> <key>", "LMOVE <key> <key> <end> <end>",
		"LREM <key> <index> <member>", "LTRIM <key> <index> <index>", "LSET <key> <index> <member>",
		"LINSERT <key> <side> <member> <member>", "LLEN <key>", "LINDEX <key> <index>", "LRANGE <key> <index> <index>",
		"LPOS <key> <member> [RANK_<index>] [COUNT_<count>]",
	}},
	{"z", []string{
		"ZADD <key> <score> <member>", "ZADD <key> <score> <member> <score> <member>", "ZADD <key> [<nx>] [<gt>] [CH] [INCR] <score> <member>",
		"ZINCRBY <key> <score> <member>", "ZREM <key> <member> [<member>]", "ZREMRANGEBYRANK <key> <index> <index>",
		"ZREMRANGEBYSCORE <key> <bound> <bound>", "ZPOPMIN <key> [<count>]", "ZPOPMAX <key> [<count>]", "ZCARD <key>",
		"ZSCORE <key> <member>", "ZMSCORE <key> <member> <member>", "ZRANK <key> <member>", "ZREVRANK <key> <member>",
		"ZCOUNT <key> <bound> <bound>", "ZRANGE <key> <index> <index> [REV] [WITHSCORES]", "ZREVRANGE <key> <index> <index> [WITHSCORES]",
		"ZRANGE <key> <bound> <bound> BYSCORE [REV] [LIMIT_<count>_<index>]",
		"ZRANGEBYSCORE <key> <bound> <bound> [WITHSCORES] [LIMIT_<count>_<index>]",
		"ZREVRANGEBYSCORE <key> <bound> <bound> [WITHSCORES] [LIMIT_<count>_<index>]",
	}},
	{"x", []string{
		"XADD <key> * <member> <value>", "XADD <key> [NOMKSTREAM] [<trim>] <id> <member> <value>", "XADD <key> [<trim>] * f v",
		"XTRIM <key> <trim>", "XLEN <key>", "XRANGE <key> <from> <to> [COUNT_<count>]", "XREVRANGE <key> <to> <from> [COUNT_<count>]",
	}},
}

var anyType = []string{
	"DEL <key> [<key>]", "UNLINK <key>", "EXISTS <key> [<key>]", "TYPE <key>", "RENAME <key> <key>", "RENAMENX <key> <key>",
	"EXPIRE <key> <ttl> [<nx>]", "PEXPIRE <key> <ttl> [<nx>]", "EXPIREAT <key> <at> [<nx>] [<gt>]", "PEXPIREAT <key> <at>000 [<gt>]",
	"PERSIST <key>", "TTL <key>", "PTTL <key>", "EXPIRETIME <key>", "PEXPIRETIME <key>", "PUBLISH news <value>",
}

// words has the usual values, and after "|" the rare ones.
var words = map[string]string{
	"value":  "a 1 10 -3 2.5 text | <empty> 9223372036854775807 -9223372036854775808 007 +1 1e3 0.1 \x00\r\n",
	"member": "0 1 2 3 5 7 a b | <empty> 40 299 700 -1 01",
	"number": "1 -1 5 0 | 9223372036854775807 -9223372036854775808 1.5 x <empty>",
	"score":  "0 1 2 3 5 -1 1.5 0.25 100 | inf -inf +inf 0.1 1e2 7363887625633791 1e17 -0 1e-7 3.0 nan x <empty> 0x10 1e400",
	"bound":  "-inf +inf 0 1 2 3 (1 (2 (5 5 100 | 1.5 (0 (inf (-inf inf 170 (340 x (",
	"index":  "0 1 2 -1 -2 -1 0 5 -5 | 40 -40 300 -300 9999 -9999 9223372036854775807 -9223372036854775808 x",
	"count":  "1 2 3 0 10 | 33 600 -1 x",
	"bit":    "0 1 | 2",
	"ttl":    "1000000 2000000 | 0 -5 x 1.5 9223372036854775807",
	"at":     "4000000000 4000000001 3999999999 | 1 0",
	"expiry": "EX_<ttl> PX_<ttl> EXAT_<at> PXAT_<at>000 KEEPTTL | EX",
	"nx":     "NX XX | nx",
	"gt":     "GT LT | gt",
	"end":    "LEFT RIGHT | up",
	"side":   "BEFORE AFTER | under",
	"trim":   "MAXLEN_<count> MAXLEN_=_<count> MAXLEN_~_1000 MINID_<id> | MAXLEN_~_<count> MINID_~_<id> MAXLEN_~_5_LIMIT_10 MAXLEN_5_LIMIT_10",
	"id":     "2-0 3-1 5 900-0 2000-1 2001 | 0-0 5000000000000-0 18446744073709551615-18446744073709551615 7-* x",
	"from":   "- - 2 3-1 | 650 (2-0",
	"to":     "+ + 5 2000-1 | 3 x",
}

// timed marks what Timeless leaves out.
var timed = []string{"<ttl>", "<expiry>", "TTL ", " * ", "SPOP", "~"}

func (g *Generator) pick(choices []string) string { return choices[g.IntN(len(choices))] }

// Keys returns the names that the calls use.
func Keys() (keys []string) {
	for _, f := range families {
		keys = append(keys, f.prefix+"1", f.prefix+"2")
	}
	return keys
}

// Next returns a call whose arity is right. Some fail, and some change nothing.
func (g *Generator) Next() []string {
	f := families[g.focus]
	if g.IntN(10) == 0 {
		f = families[g.IntN(len(families))]
	}
	form := g.pick(f.forms)
	if g.IntN(8) == 0 {
		form = g.pick(anyType)
	}
	for _, mark := range timed {
		if g.Timeless && strings.Contains(form, mark) {
			return g.Next()
		}
	}
	return g.expand(form, f.prefix)
}

func (g *Generator) expand(form, prefix string) (args []string) {
	for word := range strings.SplitSeq(form, " ") {
		if optional, ok := strings.CutPrefix(word, "["); ok {
			if g.IntN(2) == 0 {
				continue
			}
			word = strings.TrimSuffix(optional, "]")
		}
		name, suffix, isDrawn := strings.Cut(strings.TrimPrefix(word, "<"), ">")
		switch {
		case strings.Contains(word, "_"):
			args = append(args, g.expand(strings.ReplaceAll(word, "_", " "), prefix)...)
		case !isDrawn:
			args = append(args, word)
		case name == "empty":
			args = append(args, "")
		case name == "key" && g.IntN(25) == 0:
			args = append(args, g.pick(Keys()))
		case name == "key":
			args = append(args, prefix+g.pick([]string{"1", "1", "2"}))
		default:
			choices, rare, _ := strings.Cut(words[name], " | ")
			if g.IntN(7) == 0 {
				choices = rare
			}
			args = append(args, g.expand(g.pick(strings.Split(choices, " "))+suffix, prefix)...)
		}
	}
	return args
}

// Data returns commands that fill an empty database. A key is missing, small, or past every compact encoding.
func (g *Generator) Data() (commands [][]string) {
	for i, key := range Keys() {
		size := []int{0, 1, 2, 4, 9}[g.IntN(5)]
		if i/2 == g.focus && g.IntN(3) == 0 {
			size = []int{40, 700, 1500}[g.IntN(3)]
		}
		if size == 0 {
			continue
		}
		commands = append(commands, g.fill(key, size)...)
		if g.IntN(3) == 0 {
			commands = append(commands, []string{"EXPIREAT", key, strconv.Itoa(FarFuture)})
		}
	}
	return commands
}

func (g *Generator) fill(key string, size int) (commands [][]string) {
	if key[0] == 's' {
		return [][]string{{"SET", key, strings.Repeat(g.expand("<value>", "")[0], (size+3)/4)}}
	}
	command := []string{map[byte]string{'h': "HSET", 't': "SADD", 'l': "RPUSH", 'z': "ZADD"}[key[0]], key}
	ties := 1 + g.IntN(size) // how many members share a score
	for i, n := range g.Perm(size) {
		member := strconv.Itoa(n)
		if g.IntN(8) == 0 {
			member = g.expand("<member>", "")[0]
		}
		switch key[0] {
		case 'h':
			command = append(command, member, g.expand("<value>", "")[0])
		case 'z':
			command = append(command, strconv.FormatFloat(float64(i/ties)/2, 'f', -1, 64), member)
		case 'x':
			commands = append(commands, []string{"XADD", key, strconv.Itoa(i+1) + "-0", "f", member})
		default:
			command = append(command, member)
		}
	}
	if commands == nil {
		commands = append(commands, command)
	}
	return commands
}
