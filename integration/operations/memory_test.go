package operations

import (
	"flag"
	"fmt"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

// TestMemory measures a binary without the race detector, which multiplies sizes.
func TestMemory(t *testing.T) {
	binary := filepath.Join(t.TempDir(), "luagate")
	if output, err := exec.Command("go", "build", "-o", binary, "../../cmd/luagate").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	// grow returns what work adds to the peak size of a fresh process.
	grow := func(t *testing.T, flags []string, work func(*testenv.Gate, *testenv.Conn)) int {
		redis := testenv.StartRedis(t, testenv.NoScripting()...)
		cmd := testenv.Command(t, append(flags, "--upstream", redis.Addr, "--listen", freeAddress)...)
		cmd.Path = binary
		gate := testenv.LaunchGateCommand(t, cmd)
		gate.AwaitServing(t)
		c := testenv.Dial(t, gate.Addr)
		c.Want(one, "EVAL", "return 1", "0")
		before := residentSize(gate.Process, true)
		work(gate, c)
		c.Want(one, "EVAL", "return 1", "0")
		grown := residentSize(gate.Process, true) - before
		t.Logf("the process grew from %d MB by %d MB", before/mb, grown/mb)
		return grown
	}
	growth := func(t *testing.T, scriptMemory int, work func(*testenv.Conn)) int {
		return grow(t, []string{"--script-memory", strconv.Itoa(scriptMemory)}, func(_ *testenv.Gate, c *testenv.Conn) { work(c) })
	}

	for name, script := range spendthrifts {
		t.Run("stays small with "+name, func(t *testing.T) {
			const limit = 16 * mb
			if growth(t, limit, func(c *testenv.Conn) {
				c.Want(ok, "SET", "large", strings.Repeat("x", mb))
				c.Want(one, "EVAL", "local long = ('x'):rep(500) "+script+" return 1", "0")
			}) > 6*limit { // each handles 150 MB or more, and the collector lags on a busy machine
				t.Error("that is too much")
			}
		})
	}

	t.Run("is not spent on a source that is too large", func(t *testing.T) {
		source := smallFunctions(10 * mb)
		if growth(t, 512*mb, func(c *testenv.Conn) { wantError(t, c.Do("SCRIPT", "LOAD", source), "memory limit") }) > 10*len(source) {
			t.Error("that is too much")
		}
	})

	t.Run("suffices for a megabyte of small functions", func(t *testing.T) {
		source := smallFunctions(mb)
		if growth(t, 512*mb, func(c *testenv.Conn) { c.Want("$40\r\n"+sha(source)+"\r\n", "SCRIPT", "LOAD", source) }) > 512*mb*5/4 {
			t.Error("that is too much")
		}
	})

	for name, script := range map[string]string{
		"a burst": "local s = ('x'):rep(50e6) while true do end",
		"strings": runaways["strings"],
		"arrays":  runaways["array"],
	} {
		t.Run("of all runs stays near the total with "+name, func(t *testing.T) {
			const total, runs = 64 * mb, 8
			flags := []string{"--script-memory-total", strconv.Itoa(total), "--busy-reply-threshold", "1"}
			grown := grow(t, flags, func(gate *testenv.Gate, c *testenv.Conn) {
				replies := make(chan resp.Value, runs)
				for range runs {
					runner := testenv.Dial(t, gate.Addr)
					go func() {
						reply, _ := runner.TryDo("EVAL", script, "0") // no reply is a wrong one
						replies <- reply
					}()
				}
				for range runs - 1 {
					wantError(t, <-replies, "--script-memory-total")
				}
				testenv.Eventually(t, "the last to end", func() bool { return c.Do("SCRIPT", "KILL") != nil && len(replies) > 0 })
				awaitLog(t, gate, "ended by --script-memory-total.*"+sha(script))
			})
			if grown > 3*total {
				t.Errorf("that is %.1f times the total", float64(grown)/total)
			}
		})
	}

	t.Run("is enough for eight runaways at the defaults, with little address space", func(t *testing.T) {
		if runtime.GOOS != "linux" {
			t.Skip("only Linux enforces ulimit -v")
		}
		redis := testenv.StartRedis(t, testenv.NoScripting()...)
		cmd := testenv.Command(t)
		cmd.Path = "/bin/sh"
		cmd.Args = []string{"sh", "-c", `ulimit -v 2500000 && exec "$@"`, "sh", binary, "--upstream", redis.Addr, "--listen", freeAddress}
		gate := testenv.LaunchGateCommand(t, cmd)
		gate.AwaitServing(t)
		for _, script := range []string{runaways["strings"], "local t = {} for i = 1, 1e9 do t[i] = ('x'):rep(1e8 + i) end"} {
			var runners [8]*testenv.Conn
			for i := range runners {
				runners[i] = testenv.Dial(t, gate.Addr)
				runners[i].Send("EVAL", script, "0")
			}
			for _, runner := range runners {
				wantError(t, runner.Receive(), "Script exceeded")
			}
		}
	})

	for name, script := range runaways {
		t.Run("stays near the limit with runaway "+name, func(t *testing.T) {
			limit := *scriptMemory * mb
			grown := growth(t, limit, func(c *testenv.Conn) {
				for range 2 { // the second meets the garbage of the first
					wantError(t, c.Do("EVAL", script, "0"), "memory limit")
				}
			})
			if grown > limit*7/2 {
				t.Errorf("that is %.1f times the limit", float64(grown)/float64(limit))
			}
		})
	}

	t.Run("is small for a large index", func(t *testing.T) {
		if growth(t, 512*mb, func(c *testenv.Conn) { c.Want(one, "EVAL", "local t = {} t[6e7] = 1 return t[6e7]", "0") }) > 8*mb {
			t.Error("that is too much")
		}
	})

	// Work that grew with the square of a million would outlast any patience.
	for _, command := range []struct {
		words []string
		reply string
	}{
		{[]string{"RPUSH", "list"}, ":1000000\r\n"},
		{[]string{"DEL"}, ":0\r\n"},
		{[]string{"EVAL", "return #ARGV", "0"}, ":1000000\r\n"},
		{[]string{"EVAL", "redis.call('SET', KEYS[1], 1) return #KEYS", "1000000"}, ":1000000\r\n"},
	} {
		t.Run("is linear in a million arguments to "+command.words[0], func(t *testing.T) {
			const count, bytesEach = 1_000_000, 500
			for i := range count {
				command.words = append(command.words, strconv.Itoa(i))
			}
			if growth(t, 512*mb, func(c *testenv.Conn) { c.Want(command.reply, command.words...) }) > count*bytesEach {
				t.Errorf("that is more than %d bytes for each", bytesEach)
			}
		})
	}
}

var scriptMemory = flag.Int("script-memory", 32, "the limit in TestMemory, in MB")

var runaways = map[string]string{
	"doubling": "local s = 'x' while true do s = s .. s end",
	"strings":  "local t = {} for i = 1, 1e12 do t[i] = ('x'):rep(1000) .. i end",
	"array":    "local t = {} for i = 1, 1e12 do t[i] = i end",
	"hash":     "local t = {} for i = 1, 1e12 do t['key' .. i] = i end",
	"tables":   "local t while true do t = {t} end",
	"JSON":     "local t = {('x'):rep(1000)} for i = 1, 60 do t = {t, t} end return cjson.encode(t)",
	"reply":    "local t = {('x'):rep(1000)} for i = 1, 60 do t = {t, t} end return t",
}

// spendthrifts need next to no memory in Redis.
var spendthrifts = map[string]string{
	"unused replies":       "for i = 1, 200 do redis.call('GET', 'large') end",
	"replies and a write":  "redis.call('SET', 'k', 1) for i = 1, 200 do redis.call('GETRANGE', 'large', i, -1) redis.call('DUMP', 'k') end",
	"facts behind a write": "redis.call('SET', 'k', 1) for i = 1, 3000 do redis.call('GETRANGE', 'large', i, 60000) end",
	"many names":           "for i = 1, 300000 do redis.call('DEL', long .. i) end",
	"large writes":         "local v = redis.call('GET', 'large') for i = 1, 200 do redis.call('SET', 'k', v) end",
}

func smallFunctions(size int) string {
	source := []byte("local t = {}\n")
	for i := 0; len(source) < size; i++ {
		source = fmt.Appendf(source, "t.f%d = function(a, b) local c = a + b return c * 2 end\n", i)
	}
	return string(source)
}
