package integration

import (
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestAScriptRunsBesideOneOnAnotherSlotUntilThatIsKilled(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		gate, _ := testenv.StartPair(t, flag, "--busy-reply-threshold", "20ms")
		endless, other := testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
		endless.Send("EVAL", "while true do redis.call('GET', KEYS[1]) end", "1", "held")
		gate.AwaitInfo(t, "luagate_scripts_busy", "1")
		wantScriptsToRun(other)
		wantCode(t, other, "BUSY", "SET", "held", "v") // plain commands take the locks too

		other.Want(ok, "SCRIPT", "KILL")
		if reply := endless.Receive(); !strings.Contains(reply.Text(), "Script killed by user") {
			t.Errorf("the script ended with %s", reply)
		}
		endless.Want(":0\r\n", "EXISTS", "held")
	})
}

func TestRedisLogGoesToLuagatesLogOnOneLine(t *testing.T) {
	t.Parallel()
	gate, _ := testenv.StartPair(t)
	testenv.Dial(t, gate.Addr).Want("$-1\r\n", "EVAL",
		`redis.log(redis.LOG_DEBUG, 'too fine') redis.log(redis.LOG_WARNING, 'stock', 3, 'left\nforged')`, "0")
	testenv.Eventually(t, "the log line", func() bool { return strings.Contains(gate.Output(), `stock 3 left\nforged`) })
	if strings.Contains(gate.Output(), "too fine") {
		t.Error("LOG_DEBUG shows at the default level")
	}
}

func TestScriptHelpNamesEverySubcommand(t *testing.T) {
	t.Parallel()
	gate, _ := testenv.StartPair(t)
	help := string(testenv.Dial(t, gate.Addr).Do("SCRIPT", "HELP"))
	for _, name := range []string{"LOAD", "EXISTS", "FLUSH", "KILL", "DEBUG", "HELP"} {
		if !strings.Contains(help, "\r\n+"+name) {
			t.Errorf("no %s in %q", name, help)
		}
	}
}

// Redis 7.0 tracks a script's declared keys, read or not. luagate tracks what it reads.
func TestTrackingCoversUndeclaredKeysThatAScriptReads(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		gate, _ := testenv.StartPair(t, flag)
		reader, writer := testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
		reader.Do("HELLO", "3")
		reader.Want(ok, "CLIENT", "TRACKING", "ON")
		reader.Want("_\r\n", "EVAL", "redis.call('GET', 'near') redis.call('SELECT', 2) return redis.call('GET', 'far')", "0")
		for db, key := range map[string]string{"0": "near", "2": "far"} {
			writer.Want(ok, "SELECT", db)
			writer.Want(ok, "SET", key, "v")
			wantFrame(t, reader, ">2\r\n"+bulk("invalidate")+"*1\r\n"+bulk(key))
		}
		reader.Want(bulk("v"), "GET", "near") // it is still in database 0
	})
}
