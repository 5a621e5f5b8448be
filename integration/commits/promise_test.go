package commits

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/luavm"
)

const ok = "+OK\r\n"

// rig is a luagate, its upstream, and a client of each.
type rig struct {
	t              *testing.T
	gate           *testenv.Gate
	redis          *testenv.Redis
	client, direct *testenv.Conn
}

func newRig(t *testing.T, flags ...string) *rig {
	t.Parallel()
	gate, redis := testenv.StartPair(t, flags...)
	return &rig{t, gate, redis, testenv.Dial(t, gate.Addr), testenv.Dial(t, redis.Addr)}
}

func eval(script string, keys ...string) []string {
	return append([]string{"EVAL", script, strconv.Itoa(len(keys))}, keys...)
}

// figure returns a field of LUAGATE SCRIPTS for one script.
func (r *rig) figure(script, name string) int64 {
	for _, figures := range r.client.Do("LUAGATE", "SCRIPTS").All() {
		if figures.Field("sha").Text() == luavm.SHA([]byte(script)) {
			n, _ := figures.Field(name).Int()
			return n
		}
	}
	r.t.Fatalf("there are no figures for %s", script)
	return 0
}

// writesOf returns the names of the commands that change data while work runs, with a commit's in brackets.
func (r *rig) writesOf(work func()) string {
	monitor := testenv.Dial(r.t, r.redis.Addr)
	defer monitor.Close()
	monitor.Want(ok, "MONITOR")
	work()
	r.direct.Do("ECHO", "end")
	var seen strings.Builder
	for {
		_, command, _ := strings.Cut(monitor.Receive().Text(), `] "`)
		switch name, _, _ := strings.Cut(command, `"`); {
		case name == "ECHO":
			// luagate also opens transactions that only try something out.
			return strings.ReplaceAll(strings.ReplaceAll(seen.String(), "[]", ""), "[[", "[")
		case name == "MULTI":
			seen.WriteString("[")
		case name == "EXEC":
			seen.WriteString("]")
		case slices.Contains(strings.Fields("SET INCR LPOP RPUSH XADD PUBLISH PFADD DEL"), name):
			seen.WriteString(" " + name)
		}
	}
}

func wantError(t *testing.T, reply resp.Value, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !reply.IsError() || !strings.Contains(reply.Text(), part) {
			t.Fatalf("got %v, want an error with %q", reply, part)
		}
	}
}

const move = `
	local n = redis.call('INCR', 'moves')
	local _, element = pcall(redis.call, 'LPOP', 'from')
	redis.call('PUBLISH', 'news', redis.call('XADD', 'events', '*', 'n', n))
	return redis.call('RPUSH', 'to', element or 'none')`

func TestWritesWhoseResultsAreUsedReachTheUpstreamInOneCommit(t *testing.T) {
	const moved = " INCR LPOP XADD PUBLISH RPUSH"
	for name, flags := range map[string][]string{
		"by default": nil, "on own connections": {"--multiplex=false"}, "journaled and recorded": {"--journal", "j.aof", "--record", "r.rec"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, flags...)
			r.client.Do("FUNCTION", "LOAD", "#!lua name=l\nredis.register_function('move', function() "+move+" end)")
			inTransaction := func(first ...string) [][]string {
				return [][]string{first, {"MULTI"}, {"SET", "k", "1"}, eval(move), {"PING"}, {"FCALL", "move", "0"}, {"DEL", "k"}, {"EXEC"}}
			}
			for _, c := range []struct {
				commands [][]string
				want     string
			}{
				{[][]string{eval(move)}, moved},
				{[][]string{{"FCALL", "move", "0"}}, moved},
				{[][]string{eval(strings.Replace(move, "return", "", 1) + " error('late')")}, moved}, // Redis keeps them too
				{inTransaction("WATCH", "k"), " SET" + moved + moved + " DEL"},
				{inTransaction("HELLO", "3"), " SET" + moved + moved + " DEL"},
			} {
				got := r.writesOf(func() {
					if _, err := pipeline(r.client, c.commands); err != nil {
						t.Fatal(err)
					}
				})
				if got != "["+c.want+"]" {
					t.Errorf("%q sent %s", c.commands, got)
				}
			}
			r.direct.Want(":7\r\n", "LLEN", "to")
		})
	}
}

func TestEarlyWritesAreCountedByTheirCause(t *testing.T) {
	r := newRig(t)
	for _, c := range []struct{ cause, script string }{
		{"uncovered", "local _ = redis.call('PFADD', 'h', 1)"},
		{"uncovered", "redis.call('SADD', 's', 1) local _ = redis.call('SRANDMEMBER', 's')"},
		{"may_fail", "redis.call('PFADD', 'h', 2) redis.call('SET', 'k', 1)"},
		{"keyspace", "redis.call('SET', 'k', 1) local _ = redis.call('DBSIZE')"},
		{"keyspace", "redis.call('FLUSHDB') redis.call('SET', 'k', 1)"},
		{"connection", "redis.call('SET', 'k', 1) redis.call('SELECT', 1) redis.call('SET', 'k', 1)"},
		{"size", "local v = string.rep('x', 2^20) for i = 1, 33 do redis.call('SET', 'k', v) end"},
		{"", "redis.call('SET', 'k', 1) redis.call('PFADD', 'h', 3)"},
		{"", "redis.pcall('PFADD', 'h', 4) redis.call('SET', 'k', 1) return redis.call('DBSIZE')"},
		{"", "redis.call('SELECT', 2) redis.call('SET', 'k', redis.call('INCR', 'n')) redis.call('SELECT', 0) local _ = redis.call('GET', 'k')"},
	} {
		if reply := r.client.Do(eval(c.script)...); reply.IsError() {
			t.Fatalf("%s: %v", c.script, reply)
		}
		want := int64(min(len(c.cause), 1))
		if all, one := r.figure(c.script, "early_writes"), r.figure(c.script, "early_writes_"+c.cause); all != want || one != want {
			t.Errorf("%s: %d early writes, and %d for %q", c.script, all, one, c.cause)
		}
	}
}

func TestWithoutBufferingEachWriteIsSentByItself(t *testing.T) {
	r := newRig(t, "--buffer-writes=false")
	r.direct.Do("RPUSH", "from", "x")
	if got := r.writesOf(func() { r.client.Want(":1\r\n", eval(move)...) }); got != "[ INCR][ LPOP][ XADD] PUBLISH RPUSH" {
		t.Errorf("it sent %s", got)
	}
	if n := r.figure(move, "early_writes_unbuffered"); n != 1 {
		t.Errorf("%d runs were counted", n)
	}
}

const (
	runaway = "redis.call('SET', 'k', redis.call('INCR', 'n')) "
	spin    = " while true do end"
	early   = " local _ = redis.call('PFADD', 'h', 1) "
	// untilOpen waits for a write that bypasses luagate.
	untilOpen = " while redis.call('EXISTS', 'open') == 0 do end "
)

func (r *rig) start(args ...string) *testenv.Conn {
	c := testenv.Dial(r.t, r.gate.Addr)
	c.Send(args...)
	r.gate.AwaitInfo(r.t, "luagate_scripts_running", "1")
	return c
}

func TestTheTimeoutEndsARunWithNothingApplied(t *testing.T) {
	r := newRig(t, "--script-timeout", "300ms")
	wantError(t, r.client.Do(eval(runaway+spin)...), "--script-timeout", "no write was applied")
	replies, _ := pipeline(r.client, [][]string{{"MULTI"}, {"SET", "plain", "1"}, eval(runaway + "pcall(function()" + spin + " end)"), {"EXEC"}})
	wantError(t, resp.Value(replies[3]), "no write was applied")
	r.direct.Want(":0\r\n", "DBSIZE")

	c := r.start(eval(early + untilOpen + "return 'finished'")...)
	testenv.Eventually(t, "the timeout", func() bool { return strings.Contains(r.gate.Output(), "goes on, as it has sent a write") })
	r.direct.Do("SET", "open", "1")
	if reply := c.Receive(); reply.Text() != "finished" {
		t.Errorf("a script that had written got %v", reply)
	}
}

func TestLuagateKillEndsARunThatScriptKillCannot(t *testing.T) {
	r := newRig(t, "--busy-reply-threshold", "10ms")
	wantError(t, r.client.Do("LUAGATE", "KILL"), "NOTBUSY")
	c := r.start(eval(runaway + spin)...)
	testenv.Eventually(t, "a write", func() bool { return r.client.Do("GET", "k").HasCode("BUSY") })
	wantError(t, r.client.Do("SCRIPT", "KILL"), "UNKILLABLE")
	r.client.Want(ok, "LUAGATE", "KILL")
	wantError(t, c.Receive(), "LUAGATE KILL", "no write was applied")
	r.client.Want(":0\r\n", "DBSIZE")

	c = r.start(eval(early + untilOpen)...)
	testenv.Eventually(t, "a write", func() bool { return r.direct.Do("EXISTS", "h").Text() == "1" })
	r.gate.AwaitInfo(t, "luagate_scripts_busy", "1")
	wantError(t, r.client.Do("LUAGATE", "KILL"), "UNKILLABLE")
	r.direct.Do("SET", "open", "1")
	c.Receive()
}

func TestTheMemoryLimitEndsARunWithNothingApplied(t *testing.T) {
	r := newRig(t, "--script-memory", "8mb")
	wantError(t, r.client.Do(eval(runaway+"local t = {} for i = 1, 1e9 do t[i] = {} end")...), "memory limit", "no write was applied")
	r.direct.Want(":0\r\n", "DBSIZE")
}

func TestAWrongGuessLeavesNoTrace(t *testing.T) {
	r := newRig(t)
	const script = `
		redis.log(redis.LOG_WARNING, 'began ' .. ARGV[1])
		if redis.call('EXISTS', 'paused') == 1 then return 'paused' end
		redis.log(redis.LOG_WARNING, 'went on ' .. ARGV[1])
		redis.call('INCR', 'n')
		if ARGV[1] == 'loop' then while true do end elseif ARGV[1] == 'error' then error('wrong') end`
	const quiet = 20 // more than it takes to trust a site after one wrong guess
	for _, way := range []string{"loop", "error"} {
		r.direct.Do("DEL", "paused")
		for range quiet {
			r.client.Do("EVAL", script, "0", "usual")
		}
		r.direct.Do("SET", "paused", "1")
		r.client.Want("$6\r\npaused\r\n", "EVAL", script, "0", way)
		testenv.Eventually(t, "the log", func() bool { return strings.Contains(r.gate.Output(), "began "+way) })
		if log := r.gate.Output(); strings.Count(log, "began "+way) != 1 || strings.Contains(log, "went on "+way) {
			t.Errorf("the log shows the run that was undone")
		}
	}
	r.direct.Want("$2\r\n40\r\n", "GET", "n")
	if runs, restarts := r.figure(script, "runs"), r.figure(script, "restarts"); runs != 2*quiet+2 || restarts != 2 {
		t.Errorf("%d runs, with %d restarts", runs, restarts)
	}
}

func TestALoopOfReadsTakesFewTrips(t *testing.T) {
	r := newRig(t)
	const search = "for i = 1, 20000 do if redis.call('EXISTS', 'a' .. i) == 1 then return i end end"
	r.direct.Do("SET", "a15000", "1")
	r.client.Want(":15000\r\n", eval(search)...)
	// The timer checks the guesses too, more often on a slow machine.
	if trips := r.figure(search, "round_trips"); trips > 1500 {
		t.Errorf("it took %d round trips", trips)
	}
}

func TestPipelinedScriptsShareTheirReads(t *testing.T) {
	r := newRig(t)
	const runs = 600
	const script = "local v = redis.call('GET', KEYS[1] .. ':from') redis.call('SET', KEYS[1], v) return v"
	var requests [][]string
	for i := range runs {
		name := "k" + strconv.Itoa(i)
		r.direct.Do("SET", name+":from", name)
		requests = append(requests, eval(script, name))
	}
	replies, err := pipeline(r.client, requests)
	if err != nil {
		t.Fatal(err)
	}
	for i, reply := range replies {
		if want := "k" + strconv.Itoa(i); !strings.Contains(reply, "\n"+want+"\r") {
			t.Fatalf("got %s, want %s", reply, want)
		}
	}
	// A read for each and a commit for each group would be more.
	if trips := r.figure(script, "round_trips"); trips >= runs {
		t.Errorf("%d runs took %d round trips", runs, trips)
	}
}

func TestNoTwoRunsGetTheSameTime(t *testing.T) {
	r := newRig(t)
	const runs = 500
	add := eval("local t = redis.call('TIME') redis.call('SADD', KEYS[1], t[1] .. '.' .. t[2])", "times")
	if _, err := pipeline(r.client, slices.Repeat([][]string{add}, runs)); err != nil {
		t.Fatal(err)
	}
	r.direct.Want(":500\r\n", "SCARD", "times")
}

func TestAMismatchIsReported(t *testing.T) {
	r := newRig(t)
	r.gate.ExpectsMismatch = true
	const script = "local n = redis.call('INCR', 'n') redis.call('SET', 'copy', n)" + untilOpen
	r.client.Do("SET", "n", "1")
	c := r.start(eval(script)...)
	testenv.Eventually(t, "the read", func() bool { return r.direct.InfoField("commandstats", "cmdstat_get") != "" })
	r.direct.Do("MSET", "n", "50", "open", "1")
	wantError(t, c.Receive(), "writes may have been applied")
	r.direct.Want("$2\r\n51\r\n", "GET", "n")
	if n := r.figure(script, "mismatches"); n != 1 {
		t.Errorf("%d mismatches were counted", n)
	}
	testenv.Eventually(t, "the log to name the flag", func() bool { return strings.Contains(r.gate.Output(), "--buffer-writes=false") })
}

func TestOnAFullUpstreamAScriptIsAppliedWholeOrNotAtAll(t *testing.T) {
	r := newRig(t)
	r.direct.Do("RPUSH", "from", "a", "b", "c")
	r.direct.Want(ok, "CONFIG", "SET", "maxmemory", "1")
	wantError(t, r.client.Do(eval("return redis.call('RPUSH', 'to', redis.call('LPOP', 'from'))")...), "OOM ", "no write was applied")
	r.direct.Want(":3\r\n", "LLEN", "from")
	// A first write that needs memory gets the error, as in Redis.
	wantError(t, r.client.Do(eval("redis.call('SET', 'k', 1)\nredis.call('LPOP', 'from')")...), "OOM ", "@user_script:1.")
	r.client.Want("$1\r\na\r\n", eval("if redis.pcall('SET', 'k', 1).err then local e = redis.call('LPOP', 'from') return e end")...)
	r.client.Want(":0\r\n", eval("redis.call('LPOP', 'from') redis.call('LPOP', 'from') return redis.call('LLEN', 'from') + 0")...)
	r.direct.Want(":0\r\n", "DBSIZE")
}
