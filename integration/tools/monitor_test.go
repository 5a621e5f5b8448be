package tools

import (
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

// linesUpTo reads MONITOR up to an ECHO of "end", and leaves the times out.
func linesUpTo(monitor *testenv.Conn) (lines string) {
	for !strings.HasSuffix(lines, `"ECHO" "end"`+"\n") {
		_, line, _ := strings.Cut(monitor.Receive().Text(), " ")
		lines += line + "\n"
	}
	return lines
}

func TestMonitorShowsWhatRedisShows(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, gate *testenv.Gate, _ *testenv.Redis) {
		wantSame(t, gate, func(addr string) string {
			monitor, c := testenv.Dial(t, addr), testenv.Dial(t, addr)
			c.Want(ok, "ACL", "SETUSER", "app", "on", ">hunter2", "~*", "&*", "+@all", "-lpush")
			monitor.Want(ok, "MONITOR")
			run(t, c, "SELECT 2", `SET k "a\"\n\xff"`, "INCR k", "GET", "NOSUCH a", "CONFIG SET masterauth hunter2",
				"AUTH app hunter2", "HELLO 2 AUTH app hunter2 SETNAME n", "LPUSH l x", "BLPOP l 0.01",
				`EVAL "redis.call('SET', KEYS[1], 1) redis.pcall('NOPE') redis.pcall('LPUSH', 'l', 1) return redis.call('INCR', KEYS[1]) + 1" 1 n`,
				`EVAL "redis.call('SELECT', 3) redis.call('HSET', 'h', 'f', 1) redis.call('INCR', 'h') redis.call('DEL', 'h')" 0`,
				"MULTI", "GET n", `EVAL "return redis.call('GET', 'n')" 0`, "SELECT 1", "DEL n", "EXEC",
				"MULTI", "SET a 1", "EXEC", "MULTI", "SET a 2", "DISCARD", `SCRIPT LOAD "return 1"`,
				"EVALSHA e0e1f9fabfc9d4800c877a703b823ac0578ff8db 0", "ECHO end")
			return strings.ReplaceAll(linesUpTo(monitor), c.LocalAddr().String(), "client")
		})
	})
}

func TestMonitorShowsClientsThatGoStraightToTheUpstream(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, gate *testenv.Gate, upstream *testenv.Redis) {
		monitor, direct := testenv.Dial(t, gate.Addr), testenv.Dial(t, upstream.Addr)
		monitor.Want(ok, "MONITOR")
		direct.Do("ECHO", "end")
		if got, want := linesUpTo(monitor), "[0 "+direct.LocalAddr().String()+`] "ECHO" "end"`+"\n"; got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	})
}

func TestEachToolNeedsItsRight(t *testing.T) {
	t.Parallel()
	gate, _ := testenv.StartPair(t)
	c, other := testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
	run(t, c, "ACL SETUSER app on >secret ~* +@all -@admin -@dangerous", "AUTH app secret")
	for _, line := range []string{"MONITOR", "SLOWLOG GET", "SLOWLOG LEN", "SLOWLOG RESET", "INFO commandstats", "CONFIG RESETSTAT", "CLIENT LIST",
		"CLIENT KILL " + other.LocalAddr().String(), "CLIENT KILL LADDR " + gate.Addr} {
		if reply := c.Do(testenv.Words(t, line)...); !reply.HasCode("NOPERM") {
			t.Errorf("%s: got %s", line, reply)
		}
	}
	other.Want(ok, "SET", "k", "unseen")
	c.Want("+PONG\r\n", "PING")
}
