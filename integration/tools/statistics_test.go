package tools

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestInfoCountsScriptingAndItsErrors(t *testing.T) {
	t.Parallel()
	gate, _ := testenv.StartPair(t)
	wantSame(t, gate, func(addr string) string {
		c := testenv.Dial(t, addr)
		run(t, c, `EVAL "return 1" 0`, "CONFIG RESETSTAT", "SET s text",
			`EVAL "return 1" 0`, `EVAL "error('x')" 0`, `EVAL "return redis.error_reply('MINE own')" 0`, `EVAL "syntax error" 0`, "EVAL",
			`EVAL "redis.call('LPUSH', 's', 1) return 1" 0`, `EVAL "return redis.call('LPUSH', 's', 1)" 0`,
			`EVAL "local n = redis.call('LLEN', 's') return n" 0`, `EVAL "redis.pcall('NOPE') return 1" 0`, `EVAL "redis.call('NOPE')" 0`,
			"EVALSHA "+strings.Repeat("0", 40)+" 0", `SCRIPT LOAD "return 2"`, "FCALL none 0", "FUNCTION LIST",
			"MULTI", `EVAL_RO "return 1" 0`, "SCRIPT EXISTS a", "EXEC", "DISCARD")
		info := c.Do("INFO", "everything").Text()
		found := matches(`(cmdstat_(eval|script|fcall|function)|errorstat_|total_error_replies)\S*`, info)
		lines := strings.Split(regexp.MustCompile(`usec=\d+,usec_per_call=[\d.]+,`).ReplaceAllString(found, ""), "\n")
		slices.Sort(lines)
		return strings.Join(lines, "\n")
	})
}

func TestSlowLogHasSlowScripts(t *testing.T) {
	t.Parallel()
	gate, _ := testenv.StartPair(t)
	slow := "local n = 0 for i = 1, 3e5 do n = n + #tostring(i) end -- " + strings.Repeat("x", 200)
	wantSame(t, gate, func(addr string) string {
		c := testenv.Dial(t, addr)
		run(t, c, "CLIENT SETNAME worker", "CONFIG SET slowlog-log-slower-than -1")
		c.Do("EVAL", slow, "1", "unlogged")
		run(t, c, "SLOWLOG RESET", "CONFIG SET slowlog-log-slower-than 5000")
		c.Do(append([]string{"EVAL", slow, "1", "k"}, strings.Fields(strings.Repeat("a ", 40))...)...)
		c.Do("EVAL", slow, "1", "second")
		run(t, c, "CONFIG SET slowlog-log-slower-than -1")
		entries, shown := c.Do("SLOWLOG", "GET", "-1"), ""
		for i, entry := range entries.All() {
			id, _ := entry.At(0).Int()
			micros, _ := entry.At(2).Int()
			if newest, _ := entries.At(0).At(0).Int(); entry.At(3).At(0).Text() == "EVAL" { // on a busy machine, anything may be slow
				shown += fmt.Sprintln(id == newest-int64(i), micros >= 5000, entry.At(3), entry.At(4).Text() == c.LocalAddr().String(), entry.At(5))
			}
		}
		length, _ := c.Do("SLOWLOG", "LEN").Int()
		shown += fmt.Sprintln(int(length) == entries.Len(), c.Do("SLOWLOG", "GET", "1").Len())
		return shown + fmt.Sprint(c.Do("SLOWLOG", "RESET"), c.Do("SLOWLOG", "GET"))
	})
}

func TestInfoOfLuagateAnswersWhileTheUpstreamIsAway(t *testing.T) {
	t.Parallel()
	away := testenv.Loopback(testenv.FreePort(t))
	if info := testenv.LaunchGate(t, "--upstream", away).Info(t); info["luagate_ready"] != "0" {
		t.Errorf("got %v", info)
	}
	c := testenv.Dial(t, testenv.LaunchGate(t, "--upstream", "redis://:secret@"+away).Addr)
	for _, password := range []string{"wrong", "secret"} {
		c.Do("AUTH", password)
		if reply := c.Do("INFO", "luagate"); reply.HasCode("LOADING") != (password == "wrong") {
			t.Errorf("after the %s password: %s", password, reply)
		}
	}
}
