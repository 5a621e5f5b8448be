package operations

import (
	"strings"
	"syscall"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

const libraryHead = "#!lua name=l\nredis.register_function('f', function() return 1 end) "

func TestCompilingCountsAgainstBothLimits(t *testing.T) {
	source := smallFunctions(32 << 10)
	library := libraryHead + "local function unused() " + source + " end"
	dir := t.TempDir()
	roomy, redis := testenv.StartPair(t, "--state-dir", dir)
	c := testenv.Dial(t, roomy.Addr)
	c.Want("$1\r\nl\r\n", "FUNCTION", "LOAD", library)
	c.Want(one, "EVAL", source+"return 1", "0")
	payload := string(c.Do("FUNCTION", "DUMP").Bytes())
	roomy.Signal(syscall.SIGTERM)
	roomy.ExitCode(t)

	for flag, text := range map[string]string{"--script-memory": "memory limit", "--script-memory-total": "--script-memory-total"} {
		gate := testenv.StartGate(t, "--upstream", redis.Addr, "--state-dir", dir, flag, "4mb")
		c := testenv.Dial(t, gate.Addr)
		c.Want(one, "EVALSHA", sha(source+"return 1"), "0") // what was saved has loaded
		c.Want(one, "FCALL", "f", "0")
		for _, command := range [][]string{
			{"EVAL", source, "0"}, {"SCRIPT", "LOAD", source}, {"FUNCTION", "LOAD", "REPLACE", library}, {"FUNCTION", "RESTORE", payload, "FLUSH"},
		} {
			wantError(t, c.Do(command...), text)
		}
		awaitLog(t, gate, text+".*"+sha(source))
		awaitLog(t, gate, text+".*"+sha(library))
		gate.Signal(syscall.SIGTERM)
		gate.ExitCode(t)
	}
}

func TestACompileCanBeEnded(t *testing.T) {
	source := smallFunctions(mb)
	gate, _ := testenv.StartPair(t, "--busy-reply-threshold", "1")
	c, admin := testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
	for _, test := range []struct{ killer, loader, code, want string }{
		{"SCRIPT", "SCRIPT", source, "Script killed"},
		{"FUNCTION", "FUNCTION", libraryHead + source, "Script killed"},
		{"LUAGATE", "SCRIPT", source, "ended by LUAGATE KILL"},
	} {
		c.Send(test.loader, "LOAD", test.code)
		testenv.Eventually(t, test.killer+" KILL to find it", func() bool { return !admin.Do(test.killer, "KILL").IsError() })
		wantError(t, c.Receive(), test.want)
	}

	gate, _ = testenv.StartPair(t, "--script-timeout", "1ms")
	wantError(t, testenv.Dial(t, gate.Addr).Do("SCRIPT", "LOAD", source), "--script-timeout")
}

func TestTheTotalUndoesARunUnlessItHasSentAWrite(t *testing.T) {
	gate, _ := testenv.StartPair(t, "--script-memory-total", "8mb")
	c := testenv.Dial(t, gate.Addr)
	const greedy = " return #('x'):rep(1e7)"
	wantError(t, c.Do("EVAL", "redis.call('SET', 'k', 1)"+greedy, "0"), "(--script-memory-total), and was the largest; no write was applied")
	c.Want(":0\r\n", "EXISTS", "k")

	c.Want(ok, "MULTI")
	c.Do("EVAL", "redis.call('SET', 'k', 1) local n = redis.call('DBSIZE')"+greedy, "0")
	c.Do("INCR", "k")
	reply := c.Do("EXEC")
	if wantError(t, reply.At(0), "--script-memory-total"); string(reply.At(1)) != ":2\r\n" || strings.Contains(string(reply), "no write") {
		t.Errorf("got %q", reply)
	}
}

func TestARunThatFreesMemoryKeepsItsKeysFromExpiring(t *testing.T) {
	gate, _ := testenv.StartPair(t, "--script-memory", "1mb")
	c := testenv.Dial(t, gate.Addr)
	c.Want(one, "EVAL", `redis.call('SET', 'brief', 1, 'PX', 50)
		for i = 1, 5000 do redis.call('SET', 'k' .. i, i) end
		for i = 1, 5000, 50 do assert(redis.call('INCR', 'k' .. i) == i + 1) end
		for i = 1, 3e6 do end
		return redis.call('EXISTS', 'brief')`, "0")
	testenv.Eventually(t, "the key to expire", func() bool { return string(c.Do("DBSIZE")) == ":5000\r\n" })
}

func TestARecordingsTraceCountsAgainstTheLimit(t *testing.T) {
	gate, _ := testenv.StartPair(t, "--script-memory", "4mb", "--state-dir", t.TempDir())
	c := testenv.Dial(t, gate.Addr)
	const reader = "for i = 1, 50 do redis.call('GET', 'k') end return 1"
	c.Want(ok, "SET", "k", strings.Repeat("x", 100_000))
	c.Want(one, "EVAL", reader, "0")
	c.Want(ok, "LUAGATE", "RECORD", "START", "traffic")
	wantError(t, c.Do("EVAL", reader, "0"), "memory limit")
	awaitLog(t, gate, "memory limit.*"+sha(reader))
}

func TestAReplyPastTheTotalIsDroppedUnread(t *testing.T) {
	gate, _ := testenv.StartPair(t, "--script-memory-total", "16mb")
	c := testenv.Dial(t, gate.Addr)
	c.Do("SETRANGE", "piece", "1000000", "x")
	c.Do("SETRANGE", "whole", "20000000", "x")
	const pieces = "local names = {} for i = 1, 100 do names[i] = 'piece' end "
	for _, script := range []string{
		pieces + "redis.call('SET', 'mark', 1) return #redis.call('MGET', unpack(names))",
		pieces + "return redis.call('MGET', unpack(names))",
		"return #redis.pcall('GET', 'whole')",
	} {
		wantError(t, c.Do("EVAL", script, "0"), "larger than half of --script-memory-total; no write was applied")
		c.Want(":0\r\n", "EXISTS", "mark") // the lane is still in step
	}
	if got := len(c.Do("GET", "whole").Bytes()); got != 20000001 {
		t.Errorf("a plain GET has brought %d bytes", got)
	}
}
