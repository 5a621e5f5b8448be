package journal

import (
	"slices"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

// newerRewrites has writes that Redis 7.0 lacks. The replies are those of the
// observations and the write, in order, as Redis 8.4 gives them. Those of DELIFEQ
// and of HSETEX with NX follow Valkey's documentation. Now is 5000.
var newerRewrites = []struct{ write, replies, want string }{
	{"SET k v IFEQ old PX 9", "+OK; :7009", "SET k v PXAT 7009"},
	{"SET k v IFEQ old PX 9", "_; :-1", ""},
	{"SET k v IFNE old GET", "$3 old", ""},
	{"SET k v IFDNE 0123456789abcdef KEEPTTL", ":0; +OK", "DEL k; SET k v KEEPTTL"},
	{"DELEX k IFEQ v", ":1", "DEL k"},
	{"DELEX k IFNE v", ":0", ""},
	{"DELIFEQ k v", ":1", "DEL k"},
	{"MSETEX 2 a 1 b 2 NX EX 2", ":1; :7001", "SET a 1 PXAT 7001; SET b 2 PXAT 7001"},
	{"MSETEX 2 a 1 b 2 XX EX 2", ":0; :-2", ""},
	{"MSETEX 2 a 1 b 2 KEEPTTL", ":1; :0; :1", "DEL b; SET a 1 KEEPTTL; SET b 2 KEEPTTL"},
	{"MSETEX 2 a 1 b 2 XX", ":1", "MSET a 1 b 2"},
	{"BITOP ONE d a", ":0; :1; :1", "DEL d; BITOP ONE d a"},

	{"HEXPIRE h 2 NX FIELDS 3 a b c", "*3 :0 :1 :-2; *3 :9000 :7001 :-2", "HPEXPIREAT h 7001 FIELDS 1 b"},
	{"HEXPIRE h 2 FIELDS 1 a", "*1 :1; -NOPERM", "HPEXPIREAT h 7000 FIELDS 1 a"},
	{"HEXPIRE h 2 FIELDS 1 a", "*1 :-2; *1 :-2", ""},
	{"HEXPIREAT h 9 FIELDS 1 a", "*1 :1", "HPEXPIREAT h 9000 FIELDS 1 a"},
	{"HPEXPIRE h 0 FIELDS 2 a b", "*2 :2 :-2", "HDEL h a"},
	{"HPERSIST h FIELDS 2 a b", "*2 :-1 :1", "HPEXPIREAT h 35184372088832 FIELDS 1 b; HPERSIST h FIELDS 1 b"},
	{"HGETEX h PX 2 FIELDS 2 a b", "*2 _ $1 2; *2 :-2 :5003", "HPEXPIREAT h 5003 FIELDS 1 b"},
	{"HGETEX h EX 0 FIELDS 1 a", "*1 $1 2", "HDEL h a"},
	{"HGETEX h FIELDS 1 a", "*1 $1 2", ""},
	{"HGETDEL h FIELDS 2 a b", "*2 $1 2 _", "HDEL h a"},
	{"HSETEX h FNX EX 2 FIELDS 2 a 1 b 2", ":0; :1; *2 :7001 :7001", "DEL h; HSET h a 1 b 2; HPEXPIREAT h 7001 FIELDS 2 a b"},
	{"HSETEX h FXX FIELDS 1 a 1", ":1; :0", ""},
	{"HSETEX h NX FIELDS 1 a 1", ":0; :1", "DEL h; HSET h a 1"},
	{"HSETEX h KEEPTTL FIELDS 2 a 1 b 2", ":1; :1; *2 :-1 :9000", "HSET h a 1 b 2; HPEXPIREAT h 9000 FIELDS 1 b"},
	{"HSETEX h FXX KEEPTTL FIELDS 1 a 1", ":1; :1; -NOPERM", "HSETEX h KEEPTTL FIELDS 1 a 1"},
	{"HINCRBYFLOAT h a 0.5", ":1; :1; $3 1.5; *1 :9000", "HSET h a 1.5; HPEXPIREAT h 9000 FIELDS 1 a"},
	{"HINCRBYFLOAT h a 0.5", ":1; :1; $3 1.5; -NOPERM", "HINCRBYFLOAT h a 0.5"},
	{"HINCRBY h a 1", ":0; :1; :1; *1 :-1", "HSET h a 1"},
	{"HINCRBY h a 1", ":0; :0; :1; *1 :-1", "DEL h; HSET h a 1"},
	{"HINCRBY h a 1", ":1; :1; :2; *1 :-2", "HSET h a 2; HPEXPIREAT h 1 FIELDS 1 a"},

	{"XADD s KEEPREF MAXLEN 100 * f v", ":1; $3 7-0", "XADD s KEEPREF MAXLEN 100 7-0 f v"},
	{"XADD s MAXLEN ~ 1 DELREF * f v", ":1; $3 7-0; :3", "XADD s MAXLEN 3 DELREF 7-0 f v"},
	{"XTRIM s MINID ~ 9 KEEPREF", ":2; :0", "XTRIM s MAXLEN 0 KEEPREF"},
	{"XDELEX s DELREF IDS 1 1-1", "*1 :-1", "XDELEX s DELREF IDS 1 1-1"}, // it has still dropped the references
	{"XACKDEL s g ACKED IDS 1 1-1", "*1 :2", "XACKDEL s g ACKED IDS 1 1-1"},
	{"XREADGROUP GROUP g c CLAIM 0 STREAMS s >",
		"*0; *1 *2 $1 s *2 *4 $3 1-1 *2 $1 f $1 v :0 :2 *4 $3 1-2 *2 $1 f $1 v :0 :0; *0; -NOPERM",
		"XCLAIM s g c 0 1-1 TIME 5000; XCLAIM s g c 0 1-2 TIME 5000 RETRYCOUNT 1 FORCE JUSTID; XGROUP SETID s g 1-2"},
	{"XREADGROUP GROUP g c NOACK CLAIM 5 STREAMS s >",
		"*0; *1 *2 $1 s *1 *4 $3 1-1 *2 $1 f $1 v :8 :0; *0; -NOPERM", "XCLAIM s g c 0 1-1 TIME 5000"},
}

// answered returns a write whose replies are given with spaces for their line ends.
func answered(t *testing.T, table *command.Table, line, replies string) Write {
	t.Helper()
	var values []resp.Value
	for reply := range strings.SplitSeq(replies, "; ") {
		values = append(values, resp.Value(strings.ReplaceAll(reply+" ", " ", "\r\n")))
	}
	w := unobserved(line, "")
	w.Command = table.Lookup(w.Args)
	before, after := Observations(w.Command, w.Args)
	if len(values) != len(before)+1+len(after) {
		t.Fatalf("%s is observed with %q and %q", line, joined(before), joined(after))
	}
	w.Before, w.Reply, w.After = values[:len(before)], values[len(before)], values[len(before)+1:]
	return w
}

func isDoubted(effect Effect) bool { return effect.doubted != nil }

func TestNewerWritesAreRewritten(t *testing.T) {
	for _, test := range newerRewrites {
		effects := answered(t, command.Known(), test.write, test.replies).AppendEffects(nil)
		if got := shown(effects); got != test.want || slices.ContainsFunc(effects, isDoubted) {
			t.Errorf("%s with %s:\n got %q\nwant %q", test.write, test.replies, got, test.want)
		}
	}
}

func TestAScriptThatUsesAHashIsNotRepeatedWhereFieldsExpire(t *testing.T) {
	if args := words("HGET h f"); Repeatable(command.Known().Lookup(args), args) {
		t.Error("HGET counts as repeatable")
	}
}

func TestAWriteThatIsNotUnderstoodIsDoubted(t *testing.T) {
	module := command.Spec{Arity: -2, Flags: command.Write | command.Module, Keys: []command.KeySpec{{Start: 1, Step: 1}}}
	var specs []command.Spec
	for _, module.Name = range []string{"other.set", "ts.add", "topk.add", "json.del"} {
		specs = append(specs, module)
	}
	for _, test := range []struct {
		write, replies string
		doubted        bool
	}{
		{"SET k v NEWER 5", ":1; +OK", true},
		{"SET k v NEWER 5", ":1; -ERR", false},
		{"SET k v IFDEQ 0123456789abcdef GET", ":1; $1 v", true},
		{"XADD s NEWER 5 * f v", ":1; $3 7-0", true},
		{"GETEX k NEWER", "$1 v", true},
		{"GETEX k EX 0", "_", false},
		{"OTHER.SET k", ":1; +OK", true},
		{"TS.ADD k * 1", ":1; :5000", true},
		{"TOPK.ADD k x", ":1; *1 _", true},
		{"JSON.DEL k", ":1; :1", false},
	} {
		effects := answered(t, command.NewTable(specs), test.write, test.replies).AppendEffects(nil)
		if slices.ContainsFunc(effects, isDoubted) != test.doubted || test.doubted && shown(effects) != test.write {
			t.Errorf("%s with %s: got %+v", test.write, test.replies, effects)
		}
	}
}

func TestADoubtedWriteIsReportedWhereItGoes(t *testing.T) {
	t.Parallel()
	const reason = "luagate cannot repeat a call of SET exactly"
	mirror := testenv.StartRedis(t)
	for targets, want := range map[Targets][2]string{ToFile: {reason, ""}, ToMirrors: {"", reason}} {
		path := tempPath(t)
		j := open(t, Options{Path: path, Mirrors: endpoints(mirror)})
		w := answered(t, command.Builtin(), "SET k secret NEWER", ":1; +OK")
		w.Targets = targets
		mustAppend(t, j, Entry{Effects: w.AppendEffects(nil)})
		if status := j.Status(); [2]string{status.File.Uncertain, status.Mirrors[0].Reason} != want {
			t.Errorf("for targets %d: got %+v", targets, status)
		}
		if mustClose(t, j); targets == ToFile {
			wantFile(t, path, onWire("SELECT 0", "SET k secret NEWER"))
		}
	}
}
