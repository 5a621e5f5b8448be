package integration

import (
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/luavm"
)

const serverLibrary = "#!lua name=lib\nserver.register_function('f', function() return server.SERVER_NAME end)"

func TestAPinnedDialectIsFollowedKeptAndReplayed(t *testing.T) {
	dir := t.TempDir()
	recording, state := filepath.Join(dir, "recording"), filepath.Join(dir, "state")
	gate, redis := testenv.StartPair(t, "--dialect", "valkey-8", "--record", recording, "--state-dir", state)
	conn := testenv.Dial(t, gate.Addr)
	const tenth = "server.call('SET', KEYS[1], 0.1) return server.call('GET', KEYS[1])"
	for script, want := range map[string]string{
		tenth: "$3\r\n0.1\r\n",
		"return {redis.REDIS_VERSION, server.VALKEY_VERSION}": "*2\r\n$5\r\n7.2.4\r\n$5\r\n8.0.1\r\n",
		"return type(os.clock())":                             "$6\r\nnumber\r\n",
		"return redis.pcall('NOPE')":                          "-ERR Unknown command called from script\r\n",
		"return redis.call('WAIT', 1, 0)":                     ":0\r\n",
		"return redis.call('BLPOP', 'un' .. 'declared', 0)":   "$-1\r\n",
	} {
		conn.Want(want, "EVAL", script, "1", "k")
	}
	if shown := conn.Do("SCRIPT", "SHOW", luavm.SHA([]byte(tenth))).Text(); shown != tenth {
		t.Errorf("SCRIPT SHOW gave %q", shown)
	}
	conn.Want("$3\r\nlib\r\n", "FUNCTION", "LOAD", serverLibrary)
	conn.Want("$6\r\nvalkey\r\n", "FCALL", "f", "0")
	gate.Signal(syscall.SIGTERM)
	gate.ExitCode(t)

	for _, mode := range [][]string{{"--offline"}, {"--target", testenv.StartRedis(t, testenv.NoScripting()...).Addr}} {
		if output, err := testenv.Command(t, append([]string{"replay", recording}, mode...)...).CombinedOutput(); err != nil {
			t.Errorf("replay %s: %v\n%s", mode[0], err, output)
		}
	}

	conn = testenv.Dial(t, testenv.StartGate(t, "--upstream", redis.Addr, "--dialect", "redis-7.0", "--state-dir", state).Addr)
	if reply := conn.Do("FCALL", "f", "0"); !strings.Contains(reply.Text(), "nonexistent global variable 'server'") {
		t.Errorf("the saved library, called as redis-7.0, gave %v", reply)
	}
	conn.Want("-ERR unknown subcommand 'SHOW'. Try SCRIPT HELP.\r\n", "SCRIPT", "SHOW", "a")
}

func TestTheClockStandsStillInLaterDialects(t *testing.T) {
	gate, _ := testenv.StartPair(t, "--dialect", "redis-7.4", "--busy-reply-threshold", "0")
	testenv.Dial(t, gate.Addr).Want("*3\r\n:1\r\n:1\r\n:1\r\n", "EVAL", `
		redis.call('SET', KEYS[1], 1, 'PX', 600000)
		local time, left, began = redis.call('TIME'), redis.call('PTTL', KEYS[1]), os.clock()
		while os.clock() < began + 0.005 do end
		redis.call('INCR', KEYS[1])
		local sameTime, sameLeft = redis.call('TIME')[2] == time[2], redis.call('PTTL', KEYS[1]) == left
		redis.call('PEXPIRE', KEYS[1], 900000)
		return {sameTime, sameLeft, redis.call('PTTL', KEYS[1]) > left}`, "1", "k")
}
