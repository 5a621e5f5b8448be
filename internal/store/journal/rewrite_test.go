package journal

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

func joined(commands [][][]byte) string {
	lines := make([]string, len(commands))
	for i, args := range commands {
		lines[i] = string(bytes.Join(args, []byte(" ")))
	}
	return strings.Join(lines, "; ")
}

// shown lists effects, with the database in front unless it is 0.
func shown(effects []Effect) string {
	var commands [][][]byte
	for _, effect := range effects {
		args := effect.Args
		if effect.DB != 0 {
			args = request(fmt.Sprintf("(%d)", effect.DB), args...)
		}
		commands = append(commands, args)
	}
	return joined(commands)
}

const (
	group   = "XADD s 1-1 f v; XADD s 1-2 f v; XGROUP CREATE s g 0"
	pending = group + "; XREADGROUP GROUP g c STREAMS s >"
	sweep   = "XCLAIM s g c 9223372036854775807 "
)

// In rewrites, Now is 5000 and DEADLINE stands for the deadline that k is left with.
var rewrites = []struct{ setup, write, want string }{
	{"", "SET k v", "SET k v"},
	{"", "set k v nx get", "set k v"},
	{"SET k v", "SET k w NX", ""},
	{"", "SET k v XX", ""},
	{"", "SET k v KEEPTTL", "DEL k; SET k v KEEPTTL"},
	{"", "SET k v EX 100 GET", "SET k v PXAT DEADLINE"},
	{"", "SET k v EXAT 4000000000", "SET k v PXAT 4000000000000"},
	{"", "SET k v EX 0", ""},
	{"", "SETEX k 100 v", "SET k v PXAT DEADLINE"},
	{"", "MSETNX a 1 b 2", "MSET a 1 b 2"},
	{"SET k v", "GETDEL k", "DEL k"},
	{"SET k v", "GETEX k", ""},
	{"", "HSETNX k f v", "DEL k; HSET k f v"},
	{"SET k v", "GETEX k PX 100000", "PEXPIREAT k DEADLINE"},
	{"SET k v EX 100", "GETEX k PERSIST", "PERSIST k"},
	{"SET k v", "EXPIRE k 100 NX", "PEXPIREAT k DEADLINE"},
	{"SET k v", "EXPIRE k 100 XX", ""},
	{"SET k v", "EXPIRE k 0", "DEL k"},
	{"SET k v", "PEXPIREAT k -1", "DEL k"},
	{"SET k v", "PEXPIREAT k 9223372036854775807", "PEXPIREAT k 9223372036854775807"},
	{"", "DEL k", "DEL k"},
	{"", "INCR k", "DEL k; INCR k"},
	{"SET k 1", "INCR k", "INCR k"},
	{"SET k v", "INCR k", ""},
	{"SET k 1.5", "INCRBYFLOAT k 1e2", "SET k 101.5 KEEPTTL"},
	{"", "HINCRBYFLOAT k f 0.5", "DEL k; HSET k f 0.5"},
	{"", "BITFIELD k GET u4 0", ""},
	{"SADD a x", "SUNIONSTORE k a b", "DEL k; DEL b; SUNIONSTORE k a b"},
	{"SADD k x", "SADD k x", ""},
	{"SADD k x", "SPOP k", "SREM k x"},
	{"SADD k x", "SPOP k 5", "SREM k x"},
	{"", "SPOP k 5", ""},
	{"", "LPOP k", ""},
	{"", "LTRIM k 0 1", "DEL k; LTRIM k 0 1"},
	{"", "BLPOP k 0", ""},
	{"", "BLMOVE k b LEFT LEFT 0", ""},
	{"RPUSH k x", "BRPOP a k 0", "RPOP k"},
	{"RPUSH k x y", "BLMPOP 0 2 a k right COUNT 9", "RPOP k 2"},
	{"RPUSH k x", "BLMOVE k b LEFT RIGHT 0", "DEL b; LMOVE k b LEFT RIGHT"},
	{"RPUSH k x", "BRPOPLPUSH k k 0", "RPOPLPUSH k k"},
	{"ZADD k 1 x", "BZPOPMAX a k 0", "ZPOPMAX k"},
	{"ZADD k 1 x", "ZMPOP 2 a k MIN", "ZPOPMIN k 1"},
	{"SET k v", "MOVE k 2", "(2) DEL k; MOVE k 2"},
	{"SET k v", "COPY k replace DB 2", "COPY k replace DB 2 REPLACE"},
	{"RPUSH k 2 1", "SORT k", ""},
	{"RPUSH k 2 1; SET d v", "SORT k STORE d", "DEL d; RPUSH d 1 2"},
	{"GEOADD k 0 0 x", "GEORADIUS k 0 0 1 km", ""},
	{"PFADD k x", "PFCOUNT k", "PFCOUNT k"},
	{"PFADD k x; PFCOUNT k", "PFCOUNT k", ""},
	{"PFADD k x", "PFCOUNT k k", ""},
	{"", "PFCOUNT k", ""},
	{"", "FLUSHALL", "FLUSHALL"},

	{group, "XADD s 1-* maxlen ~", "XADD s 1-3 maxlen ~"},
	{group, "XADD s NOMKSTREAM MAXLEN ~ 1 LIMIT 5 1-* f v", "XADD s MAXLEN 3 1-3 f v"},
	{group, "XADD s MINID = 1-2 1-* f v", "XADD s MINID = 1-2 1-3 f v"},
	{"", "XADD s NOMKSTREAM * f v", ""},
	{group, "XTRIM s MINID ~ 9", "XTRIM s MAXLEN 0"},
	{group, "XTRIM s MAXLEN ~ 1", ""},
	{group, "XREADGROUP GROUP g c BLOCK 0 STREAMS s >", "XGROUP CREATECONSUMER s g c; " +
		"XCLAIM s g c 0 1-1 1-2 TIME 5000 RETRYCOUNT 1 FORCE JUSTID; XGROUP SETID s g 1-2 ENTRIESREAD 2"},
	{group, "XREADGROUP GROUP g c NOACK COUNT 1 STREAMS s " + greatestID,
		"XGROUP CREATECONSUMER s g c; XGROUP SETID s g 1-1 ENTRIESREAD 1"},
	{pending, "XREADGROUP GROUP g c STREAMS s >", ""},
	{pending, "XREADGROUP GROUP g d STREAMS s 0", "XGROUP CREATECONSUMER s g d"},
	{pending + "; XDEL s 1-1", "XREADGROUP GROUP g c STREAMS s s > 0", "XCLAIM s g c 0 1-2 TIME 5000"},
	{pending, "XCLAIM s g c 0 1-1 IDLE 300 RETRYCOUNT 7", "XCLAIM s g c 0 1-1 TIME 4700 RETRYCOUNT 7"},
	{pending, "XCLAIM s g c 0 1-1 TIME 9000 JUSTID", "XCLAIM s g c 0 1-1 TIME 5000 JUSTID"},
	{pending, "XCLAIM s g c 3600000 1-1 LASTID 5-0", sweep + "1-1 JUSTID LASTID 5-0"},
	{pending + "; XDEL s 1-1", "XAUTOCLAIM s g c 0 0 JUSTID", "XCLAIM s g c 0 1-2 TIME 5000 JUSTID; XACK s g 1-1"},
	{pending, "XAUTOCLAIM s g c 3600000 0", ""},
}

func TestWritesAreRewritten(t *testing.T) {
	t.Parallel()
	c := client{Conn: testenv.Dial(t, testenv.StartRedis(t).Addr)}
	for _, protocol := range []string{"2", "3"} {
		c.Do("HELLO", protocol)
		for _, test := range rewrites {
			for line := range strings.SplitSeq(strings.TrimSuffix("FLUSHALL; "+test.setup, "; "), "; ") {
				if reply := c.Do(strings.Fields(line)...); reply.IsError() {
					t.Fatalf("%s: %s", line, reply)
				}
			}
			w := c.write(words(test.write))
			w.Now = 5000
			effects := w.AppendEffects(nil)
			for _, reply := range slices.Concat(w.Before, []resp.Value{w.Reply}, w.After) {
				clear(reply) // as when its buffer is used again
			}
			want := strings.ReplaceAll(test.want, "DEADLINE", c.Do("PEXPIRETIME", "k").Text())
			if got := shown(effects); got != want {
				t.Errorf("RESP%s: %s:\n got %q\nwant %q", protocol, test.write, got, want)
			}
			if given := joined([][][]byte{w.Args}); given != test.write {
				t.Errorf("%s was changed to %s", test.write, given)
			}
		}
	}
}

func unobserved(line, reply string) Write {
	args := words(line)
	return Write{Command: command.Builtin().Lookup(args), Args: args, Reply: resp.Value(reply), Now: 5000, Targets: ToAll}
}

func TestRewritesDoWithoutObservationsThatFailed(t *testing.T) {
	for _, test := range []struct{ write, reply, want string }{
		{"SET k v EX 2", "+OK\r\n", "SET k v PXAT 7000"},
		{"PEXPIRE k 2", ":1\r\n", "PEXPIREAT k 5002"},
		{"RESTORE k 2 payload", "+OK\r\n", "RESTORE k 5002 payload REPLACE ABSTTL"},
		{"INCR k", ":1\r\n", "INCR k"},
		{"SORT k STORE d", ":1\r\n", "SORT k STORE d"},
		{"PFCOUNT k", ":1\r\n", "PFCOUNT k"},
		{"XADD s MAXLEN ~ 5 * f v", "$3\r\n7-0\r\n", "XADD s MAXLEN ~ 5 7-0 f v"},
		{"XREADGROUP GROUP g c NOACK STREAMS s >", "*1\r\n*2\r\n$1\r\ns\r\n*1\r\n*2\r\n$3\r\n7-0\r\n*0\r\n",
			"XGROUP CREATECONSUMER s g c; XGROUP SETID s g 7-0"},
		{"MIGRATE host 1 k 0 5", "+OK\r\n", "DEL k"},
	} {
		refused := slices.Repeat([]resp.Value{resp.NewError("NOPERM no")}, 2)
		for _, replies := range [][]resp.Value{nil, {nil, nil}, refused} {
			w := unobserved(test.write, test.reply)
			w.Before, w.After = replies, replies
			if got := shown(w.AppendEffects(nil)); got != test.want {
				t.Errorf("%s with %v:\n got %q\nwant %q", test.write, replies, got, test.want)
			}
		}
	}
}

func TestOnlyWhatMattersIsObserved(t *testing.T) {
	for _, test := range []struct{ write, before, after string }{
		{"SET k v", "", ""}, {"SET k v NX", "", ""}, {"SET k v PXAT 5", "", ""}, {"DEL a b", "", ""},
		{"MSET a 1 b 2", "", ""}, {"PUBLISH c m", "", ""}, {"BLPOP a b 0", "", ""}, {"SORT k", "", ""},
		{"MIGRATE host 1 k 0 5 COPY", "", ""},
		{"SET k v EX 5", "", "PEXPIRETIME k"},
		{"SMOVE a b m", "EXISTS a; EXISTS b", ""},
		{"XADD s * f v", "EXISTS s", ""},
		{"XADD s MAXLEN ~ 5 * f v", "EXISTS s", "XLEN s"},
	} {
		w := unobserved(test.write, "")
		if before, after := Observations(w.Command, w.Args); joined(before) != test.before || joined(after) != test.after {
			t.Errorf("%s: got %q and %q", test.write, joined(before), joined(after))
		}
	}
}

func TestAModulesWritePassesAsItIs(t *testing.T) {
	table := command.NewTable([]command.Spec{
		{Name: "json.set", Arity: -4, Flags: command.Write | command.Module, Keys: []command.KeySpec{{Start: 1, Step: 1}}},
	})
	w := unobserved("JSON.SET k $ 1", "+OK\r\n")
	w.Command, w.Before = table.Lookup(w.Args), []resp.Value{resp.NewInt(0)}
	if got := shown(w.AppendEffects(effectsIn(0, "SET earlier 1"))); got != "SET earlier 1; DEL k; JSON.SET k $ 1" {
		t.Errorf("got %q", got)
	}
	if Repeatable(w.Command, w.Args) {
		t.Error("a module's command counts as repeatable")
	}
}

func TestTargetsGovernTheWriteButNotExpiry(t *testing.T) {
	for _, test := range []struct {
		write   string
		targets Targets
		want    []Targets
	}{
		{"INCR k", ToFile, []Targets{ToAll, ToFile}},
		{"INCR k", 0, []Targets{ToAll}},
		{"PUBLISH c m", ToAll, []Targets{ToMirrors}},
		{"SPUBLISH c m", ToFile, nil},
	} {
		w := unobserved(test.write, ":1\r\n")
		w.Targets, w.Before = test.targets, []resp.Value{resp.NewInt(0)}
		var got []Targets
		for _, effect := range w.AppendEffects(nil) {
			got = append(got, effect.Targets)
		}
		if !slices.Equal(got, test.want) {
			t.Errorf("%s for %d: got %v, want %v", test.write, test.targets, got, test.want)
		}
	}
}

func TestMigrateDeletesTheKeysThatLeft(t *testing.T) {
	t.Parallel()
	c := client{Conn: testenv.Dial(t, testenv.StartRedis(t).Addr)}
	target := testenv.StartRedis(t, "--requirepass", "copy")
	c.Do("MSET", "a", "1", "b", "2", "c", "3")
	for _, test := range []struct{ key, options, want string }{
		{"b", "AUTH wrong", ""},
		{"a", "COPY AUTH copy", ""},
		{"missing", "AUTH copy", ""},
		{"", "AUTH2 default copy KEYS a b", "DEL b"}, // fails, since the target has a
		{"c", "AUTH copy", "DEL c"},
	} {
		args := command.Args("MIGRATE", "127.0.0.1", strconv.Itoa(target.Port), test.key, "0", "30000")
		if got := shown(c.write(append(args, words(test.options)...)).AppendEffects(nil)); got != test.want {
			t.Errorf("%s %s: got %q, want %q", test.key, test.options, got, test.want)
		}
	}
}

func TestAKeyThatExpiredUnseenDoesNotComeBack(t *testing.T) {
	t.Parallel()
	source, path := testenv.StartRedis(t), tempPath(t)
	c, j := client{Conn: testenv.Dial(t, source.Addr)}, open(t, Options{Path: path})
	run := func(lines ...string) {
		for _, line := range lines {
			mustAppend(t, j, Entry{Effects: c.write(words(line)).AppendEffects(nil)})
		}
	}
	run("SET counter 5 PX 20", "SET weight1 9 PX 20", "SET taken x PX 20", "RPUSH first x", "PEXPIRE first 20")
	outlive(t, 20*time.Millisecond)
	run("INCR counter", "RPUSH second 2 1 3", "BRPOP first second 0", "SORT second GET weight* STORE sorted", "COPY counter taken")
	testenv.SameData(t, loadedData(t, path), testenv.Dataset(t, source.Addr))
}

func TestLongListsAreSplit(t *testing.T) {
	members := slices.Repeat([]string{"m"}, maxItems+1)
	effects := unobserved("SPOP k 9999", string(resp.AppendCommand(nil, members...))).AppendEffects(nil)
	if len(effects) != 2 || len(effects[0].Args) != 2+maxItems || shown(effects[1:]) != "SREM k m" {
		t.Errorf("got %.100q in %d commands", shown(effects), len(effects))
	}
}

// Observations and Repeatable see a call before the upstream has judged it.
func FuzzUncheckedArguments(f *testing.F) {
	for _, test := range rewrites {
		f.Add(test.write)
	}
	for _, test := range newerRewrites {
		f.Add(test.write)
	}
	f.Fuzz(func(t *testing.T, line string) {
		all := words(line)
		for n := 1; n <= len(all); n++ {
			args := all[:n:n]
			cmd := command.Known().Lookup(args)
			if cmd == nil {
				return
			}
			Repeatable(cmd, args)
			before, after := Observations(cmd, args)
			for _, question := range slices.Concat(before, after) {
				if asked := command.Known().Lookup(question); !asked.Is(command.ReadOnly) || !asked.Accepts(len(question)) {
					t.Fatalf("%q is observed with %q", args, question)
				}
			}
		}
	})
}

func TestRepeatable(t *testing.T) {
	for want, lines := range map[bool][]string{
		true: {
			"GET k", "SET k v NX", "SET k v KEEPTTL", "GETEX k", "INCR k", "HSET k f v", "ZRANGE k 0 -1", "LMPOP 1 k LEFT",
			"XADD s MAXLEN 5 1-1 f *", "XTRIM s MINID = 5", "XRANGE s - +", "RESTORE k 0 payload", "PING", "SELECT 1",
		},
		false: {
			"SET k v EX 1", "SET k v PXAT 1", "SETEX k 1 v", "GETEX k PX 1", "EXPIRE k 1", "RESTORE k 1 payload", "PTTL k",
			"XADD s * f v", "XADD s NOMKSTREAM MAXLEN 5 1-* f v", "XADD s MAXLEN ~ 5 1-1 f v", "XTRIM s MAXLEN ~ 5",
			"XREADGROUP GROUP g c STREAMS s >", "XCLAIM s g c 0 1", "XPENDING s g", "XINFO STREAM s", "XGROUP CREATE s g 0",
			"SPOP k", "SMEMBERS k", "HGETALL k", "TIME", "INFO", "DBSIZE", "OBJECT ENCODING k", "DUMP k", "MEMORY USAGE k",
			"SORT k", "INCRBYFLOAT k 1", "PUBLISH c m", "SPUBLISH c m", "MOVE k 1", "OBJECT NEWER k",
			"SET k v IFEQ w", "ZADD k NEWER 1 m", "XADD s KEEPREF * f v", "XTRIM s ACKED MAXLEN ~ 5",
		},
	} {
		for _, line := range lines {
			if w := unobserved(line, ""); Repeatable(w.Command, w.Args) != want {
				t.Errorf("%s: want %t", line, want)
			}
		}
	}
}
