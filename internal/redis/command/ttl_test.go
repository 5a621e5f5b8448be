package command_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

func TestParseTTLAcceptsWhatRedisDoes(t *testing.T) {
	c := testenv.Dial(t, testenv.StartRedis(t).Addr)
	starts := []string{"SET k v", "GETEX k", "EXPIRE k 8000", "PEXPIREAT k -1"}
	if !c.Do("MSETEX", "1", "k", "v").IsError() {
		starts = append(starts, "MSETEX 2 j EX k v")
	}
	options := []string{"", "NX", "XX", "GT", "LT", "GET", "KEEPTTL", "PERSIST", "EX 9000", "EX 0", "PX 9000000", "PX x", "EXAT 4102444800", "EX"}
	for _, condition := range []string{"IFEQ v", "IFEQ w", "IFNE v", "IFNE w"} {
		if !c.Do(strings.Fields("SET k v " + condition)...).IsError() {
			options = append(options, condition, condition+" GET")
		}
	}
	for _, start := range starts {
		for _, first := range options {
			for _, second := range options {
				if strings.HasPrefix(first, "IF") && (second == "NX" || second == "XX") {
					continue // Redis 8.4 lets this pass, against its documentation
				}
				line := strings.Join([]string{start, first, second}, " ")
				cmd, args := lookup(line)
				c.Do("SET", "k", "v")
				reply := c.Do(strings.Fields(line)...)
				ttl, ok := cmd.ParseTTL(args)
				if ok == reply.IsError() {
					t.Errorf("%s: accepted %v, and Redis says %v", line, ok, reply)
				}
				left, _ := c.Do("TTL", "k").Int()
				if ok && ttl.Index != 0 && ttl.Applied(reply) != (left != -1) {
					t.Errorf("%s: applied %v, and the TTL is %d", line, ttl.Applied(reply), left)
				}
			}
		}
	}
}

func TestTheReplyTellsWhetherANewerWriteSetItsDeadline(t *testing.T) {
	const ok, null, me = "+OK\r\n", "$-1\r\n", "$2\r\nme\r\n"
	for _, test := range []struct {
		line, reply string
		applied     bool
	}{
		{"SET k v IFEQ me PX 30000", ok, true},
		{"SET k v IFEQ me PX 30000", null, false},
		{"SET k v PX 30000 IFEQ EX", ok, true},
		{"SET k v IFDNE 0123456789abcdef PX 30000", ok, true},
		{"SET k v IFEQ me GET PX 30000", me, true},
		{"SET k v IFEQ you GET PX 30000", me, false},
		{`SET k v IFEQ "" GET PX 30000`, null, false},
		{"SET k v IFNE me GET PX 30000", me, false},
		{"SET k v IFNE you GET PX 30000", me, true},
		{`SET k v IFNE "" GET PX 30000`, null, true},
		{"MSETEX 2 a EX b 1 NX EX 30", ":1\r\n", true},
		{"MSETEX 2 a EX b 1 NX EX 30", ":0\r\n", false},
	} {
		cmd, args := lookup(test.line)
		if ttl, ok := cmd.ParseTTL(args); !ok || ttl.Deadline(1) != 30001 || ttl.Applied(resp.Value(test.reply)) != test.applied {
			t.Errorf("%s answered with %q: got %+v, %t", test.line, test.reply, ttl, ok)
		}
	}
}

func TestFieldsAndTheirDeadlineAreFound(t *testing.T) {
	for line, want := range map[string]string{
		"HEXPIRE h 2 GT FIELDS 2 a nx":            "[a nx] 2001",
		"HPEXPIREAT h 7 FIELDS 1 a NX":            "[a] 7",
		"HGETEX h PX 0 FIELDS 1 fields":           "[fields] 1",
		"HGETEX h PERSIST FIELDS 1 a":             "[a]",
		"HSETEX h XX FNX EXAT 3 FIELDS 2 a 1 b 2": "[a b] 3000",
		"HSETEX h KEEPTTL FIELDS 1 ex 5":          "[ex]",
		"HPERSIST h FIELDS 1 a":                   "[a]",
		"HGETDEL h FIELDS 2 a b":                  "[a b]",
	} {
		cmd, args := lookup(line)
		fields, ok := cmd.ParseFieldTTL(args)
		got := fmt.Sprintf("%s", fields.Names(args))
		if fields.Index != 0 {
			got += fmt.Sprint(" ", fields.Deadline(1))
		}
		if !ok || got != want {
			t.Errorf("%s: got %s, %t", line, got, ok)
		}
	}
}

var understood = map[bool][]string{
	true: {
		"GET k", "HSET k newer word", "COMMAND", "CLIENT NO-TOUCH on", "SET k v IFEQ me", "DELEX k IFDEQ abc", "DELIFEQ k v",
		"XADD s NOMKSTREAM KEEPREF MAXLEN ~ 5 LIMIT 2 * newer word", "XTRIM s MINID = 5 ACKED", "XACKDEL s g DELREF IDS 1 1-1",
		"XREADGROUP GROUP g c CLAIM 5 STREAMS newer >", "BITOP ANDOR d a b", "ZADD k GT inf newer", "SORT k BY w GET # ALPHA",
		"ZUNIONSTORE d 2 a b WEIGHTS inf 1 AGGREGATE MAX", "BLMPOP 0 1 k LEFT COUNT 2", "VADD k VALUES 1 1 e",
		"GEOSEARCHSTORE d k FROMMEMBER m BYBOX 1 1 km ASC", `MIGRATE h 1 "" 0 5 AUTH2 u p KEYS a`,
	},
	false: {
		"GET k NEWER", "CLIENT NEWER", "SET k v NEWER", "SET k v IFDEQ abc GET", "SET k v IFEQ", "DELEX k NEWER v",
		"MSETEX 1 k v NEWER", "MSETEX 2 k v", "MSETEX 9223372036854775807 k v", "RESTORE k 0 v NEWER", "COPY a b NEWER",
		"XADD s NEWER 5 * f v", "XADD s MAXLEN ~ 5 NEWER * f v", "XTRIM s MAXLEN 5 NEWER", "XREADGROUP GROUP g c NEWER STREAMS s >",
		"BITOP NEWER d a", "ZADD k EX 5 1 m", "LMPOP 1 k LEFT NEWER", "HEXPIRE h 1 NEWER FIELDS 1 a", "HEXPIRE h 1 FIELDS 2 a",
		"HSETEX h EX 1 KEEPTTL FIELDS 1 a 1", "HGETEX h EX 1 PERSIST", "HGETDEL h EX 1 FIELDS 1 a",
	},
}

func TestAnUnknownOptionIsNotUnderstood(t *testing.T) {
	for want, lines := range understood {
		for _, line := range lines {
			if cmd, args := lookup(line); cmd.Understands(args) != want {
				t.Errorf("%s: want %t", line, want)
			}
		}
	}
}

func TestWhatOnlyTheUpstreamKnowsIsNotUnderstood(t *testing.T) {
	table := command.NewTable([]command.Spec{{Name: "newer", Arity: 2, Flags: command.Write}, {Name: "incr", Arity: -2}})
	for line, want := range map[string]bool{"NEWER k": false, "INCR k EX 5": false, "INCR k": true} {
		if args := command.Args(strings.Fields(line)...); table.Lookup(args).Understands(args) != want {
			t.Errorf("%s: want %t", line, want)
		}
	}
}

func FuzzAnUnderstoodCallHasItsParts(f *testing.F) {
	for _, line := range slices.Concat(understood[true], understood[false]) {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, line string) {
		for args := command.Args(strings.Fields(line)...); len(args) > 0; args = args[:len(args)-1] {
			if cmd := command.Known().Lookup(args); cmd != nil && cmd.Understands(args) {
				ttl, _ := cmd.ParseTTL(args)
				fields, _ := cmd.ParseFieldTTL(args)
				if max(ttl.Index, fields.Index) >= len(args) || fields.First+fields.Count*fields.Step > len(args) {
					t.Fatalf("%q: %+v, %+v", args, ttl, fields)
				}
			}
		}
	})
}
