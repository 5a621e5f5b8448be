package operations

import (
	"flag"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

// TestMemory measures a binary without the race detector, which multiplies sizes.
func TestMemory(t *testing.T) {
	binary := filepath.Join(t.TempDir(), "luagate")
	if output, err := exec.Command("go", "build", "-o", binary, "../../cmd/luagate").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, output)
	}
	// growth returns what work adds to the peak size of a fresh process.
	growth := func(t *testing.T, scriptMemory int, work func(*testenv.Conn)) int {
		redis := testenv.StartRedis(t, testenv.NoScripting()...)
		cmd := testenv.Command(t, "--upstream", redis.Addr, "--listen", freeAddress, "--script-memory", strconv.Itoa(scriptMemory))
		cmd.Path = binary
		gate := testenv.LaunchGateCommand(t, cmd)
		gate.AwaitServing(t)
		c := testenv.Dial(t, gate.Addr)
		c.Want(one, "EVAL", "return 1", "0")
		before := residentSize(gate.Process, true)
		work(c)
		c.Want(one, "EVAL", "return 1", "0")
		grown := residentSize(gate.Process, true) - before
		t.Logf("the process grew from %d MB by %d MB", before/mb, grown/mb)
		return grown
	}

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
