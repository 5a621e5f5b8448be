package commits

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestCallsShareRoundTrips(t *testing.T) {
	gate, _ := testenv.StartPair(t)
	c := testenv.Dial(t, gate.Addr)
	trips := func() int {
		n, _ := strconv.Atoi(gate.Info(t)["luagate_script_round_trips"])
		return n
	}
	for script, want := range map[string]int{
		"return 1":                           0,
		"return redis.call('INCR', KEYS[1])": 1,
		"local v = redis.call('GET', KEYS[1]) redis.call('SET', KEYS[1], (v or 0) + 1)": 2,
		"for i = 1, 10 do redis.call('HSET', KEYS[1], i, i) end":                        2,
		"redis.call('SET', KEYS[1], 1, 'EX', 60) redis.call('DEL', KEYS[2])":            1,
		"redis.call('RPUSH', KEYS[1], 1) return {redis.call('LLEN', KEYS[1])}":          2,
		// The last write needs no proof that it succeeds, and all others share one trip for theirs.
		"local _ = redis.call('GET', KEYS[1]) redis.call('INCR', KEYS[1]) redis.call('INCR', KEYS[1] .. 'x')": 2,
		"for i = 1, 50 do redis.call('INCR', KEYS[1] .. i) end":                                               2,
	} {
		c.Do("FLUSHALL")
		before := trips()
		if reply := c.Do("EVAL", script, "2", "a", "b"); reply.IsError() {
			t.Fatalf("%s: %v", script, reply)
		}
		if got := trips() - before; got != want {
			t.Errorf("%s: %d round trips, want %d", script, got, want)
		}
	}
}

func TestPipelinedScriptsOnOneKeyAnswerInOrder(t *testing.T) {
	gate, _ := testenv.StartPair(t)
	c := testenv.Dial(t, gate.Addr)
	forms := [][]string{
		{"EVAL", "return redis.call('INCR', KEYS[1])", "1", "n"},
		{"INCR", "n"},
		{"EVAL", "local n = redis.call('GET', KEYS[1]) + 1 redis.call('SET', KEYS[1], n) return n", "1", "n"},
		{"EVAL", "redis.call('SET', KEYS[2], 1) return redis.call('INCR', KEYS[1])", "2", "n", "other"},
	}
	const requests = 2000
	for i := range requests {
		c.Send(forms[i%len(forms)]...)
	}
	for want := int64(1); want <= requests; want++ {
		if got, _ := c.Receive().Int(); got != want {
			t.Fatalf("reply %d is %d", want, got)
		}
	}
}

func TestLateErrorEndsAScriptThatWouldRunForEver(t *testing.T) {
	gate, _ := testenv.StartPair(t, "--busy-reply-threshold", "50ms")
	c := testenv.Dial(t, gate.Addr)
	c.Do("SET", "k", "text")
	for _, script := range []string{
		"redis.call('INCR', KEYS[1])\nwhile true do end",
		"while true do redis.call('INCR', KEYS[1]) end",
	} {
		reply := c.Do("EVAL", script, "1", "k").Text()
		if !strings.HasPrefix(reply, "ERR value is not an integer") || !strings.HasSuffix(reply, "@user_script:1.") {
			t.Errorf("%s: got %q", script, reply)
		}
	}
}

func TestLogAfterAFailedCallIsNotWritten(t *testing.T) {
	gate, _ := testenv.StartPair(t)
	c := testenv.Dial(t, gate.Addr)
	const script = "redis.call('INCR', KEYS[1]) redis.log(redis.LOG_WARNING, 'reached ' .. KEYS[1])"
	c.Do("SET", "text", "x")
	c.Do("EVAL", script, "1", "text")
	c.Do("EVAL", script, "1", "number")
	testenv.Eventually(t, "the log", func() bool { return strings.Contains(gate.Output(), "reached number") })
	if strings.Contains(gate.Output(), "reached text") {
		t.Error("the script logged after a call that ends it")
	}
}

func TestReadThenWriteIsAllOrNothingWhenLuagateIsKilled(t *testing.T) {
	const transfer = `
		local from, to = tonumber(redis.call('GET', KEYS[1])), tonumber(redis.call('GET', KEYS[2]))
		redis.call('SET', KEYS[1], from - 1)
		redis.call('RPUSH', KEYS[3], 'moved')
		redis.call('SET', KEYS[2], to + 1)`
	const accounts, kills = 16, 8
	redis := testenv.StartRedis(t, testenv.NoScripting()...)
	direct := testenv.Dial(t, redis.Addr)
	keysOf := func(i int) []string { n := strconv.Itoa(i); return []string{"from" + n, "to" + n, "log" + n} }
	for i := range accounts {
		direct.Do("MSET", keysOf(i)[0], "0", keysOf(i)[1], "0")
	}
	for round := range kills {
		gate := testenv.StartGate(t, "--upstream", redis.Addr)
		var load sync.WaitGroup
		for i := range accounts {
			c := testenv.Dial(t, gate.Addr)
			load.Go(func() {
				for range 100_000 {
					if _, err := c.TryDo(append([]string{"EVAL", transfer, "3"}, keysOf(i)...)...); err != nil {
						return
					}
				}
			})
		}
		start, _ := direct.Do("LLEN", "log0").Int()
		testenv.Eventually(t, "transfers", func() bool { n, _ := direct.Do("LLEN", "log0").Int(); return n > start+20 })
		gate.Kill()
		load.Wait()
		testenv.Eventually(t, "the upstream to drop luagate", func() bool {
			return strings.Contains(direct.Do("INFO", "clients").Text(), "connected_clients:1\r")
		})
		for i := range accounts {
			keys := keysOf(i)
			moved, _ := direct.Do("LLEN", keys[2]).Int()
			from, to := direct.Do("GET", keys[0]).Text(), direct.Do("GET", keys[1]).Text()
			if from != strconv.FormatInt(-moved, 10) || to != strconv.FormatInt(moved, 10) {
				t.Fatalf("kill %d left half a transfer: from %s, to %s, %d logged", round, from, to, moved)
			}
		}
	}
}

func TestCheckPrintsNotesAndExitCodes(t *testing.T) {
	for source, want := range map[string]struct {
		code  int
		texts []string
	}{
		"local t = redis.call('TIME')\nredis.call('SET', ARGV[1], t[1])": {0, []string{
			"s.lua:1: round trip: ", "s.lua:2: roams: ", "s.lua:2: strict: SET is refused", "1 of 2 calls",
		}},
		"local n = redis.call('PFADD', KEYS[1], 1)\nredis.call('INCR', KEYS[2])": {0, []string{
			"s.lua:1: early write: PFADD is sent at once", "1 may write early",
		}},
		"return 1\nend":        {1, []string{"s.lua:2: error: '<eof>' expected near 'end'"}},
		"return 'a\x1b[2J\nb'": {1, []string{`\x1b[2J`}},
		"":                     {2, []string{"no such file"}},
	} {
		cmd := testenv.Command(t, "check", "s.lua")
		if source != "" {
			if err := os.WriteFile(filepath.Join(cmd.Dir, "s.lua"), []byte(source), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		output, err := cmd.CombinedOutput()
		if _, exited := errors.AsType[*exec.ExitError](err); err != nil && !exited {
			t.Fatal(err)
		}
		if code := cmd.ProcessState.ExitCode(); code != want.code {
			t.Errorf("%q: exit code %d, want %d", source, code, want.code)
		}
		for _, text := range want.texts {
			if !strings.Contains(string(output), text) {
				t.Errorf("%q: the output lacks %q:\n%s", source, text, output)
			}
		}
	}
}
