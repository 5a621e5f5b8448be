package versions

import (
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestConnectionsFollowTheServersRules(t *testing.T) {
	t.Parallel()
	gate, server := startWithLua(t)
	admin := testenv.Dial(t, gate.Addr)
	admin.Want(ok, "ACL", "SETUSER", "app", "on", ">secret", "~app:*", "+@all", "-discard")
	for _, lines := range [][]string{
		{"MULTI", "MULTI", "SET k 1", "EXEC"},
		{"MULTI", "WATCH k", "SET k 1", "EXEC"},
		{"MULTI", "SAVE", "EXEC"},
		{"MULTI", `EVAL "return 1" 0`, "MULTI", "WAIT 1 0", "EXEC"},
		{`HELLO 2 AUTH app secret SETNAME "a b"`, "ACL WHOAMI", "GET other"},
		{"AUTH app secret", `EVAL "return 1" 1 other`, "MULTI", "DISCARD", "EXEC"},
		{"DEL l after", "RPUSH l a", `EVAL "redis.call('LREM', 'l', '-9223372036854775808', 'a') redis.call('SET', 'after', 1)" 0`, "DEL l after"},
	} {
		wantSame(t, gate, server, lines...)
	}
}

func TestALoginThatFailsInsideExecKeepsNoLock(t *testing.T) {
	t.Parallel()
	gate, _ := startWithLua(t)
	c := testenv.Dial(t, gate.Addr)
	c.SendRaw("MULTI\r\nSET k 1\r\nAUTH nobody wrong\r\nEXEC\r\n")
	for range 3 {
		c.Receive()
	}
	if reply := c.Receive(); !reply.At(1).HasCode("WRONGPASS") {
		t.Errorf("EXEC gave %s", reply)
	}
	testenv.Dial(t, gate.Addr).Want(":2\r\n", "EVAL", "return redis.call('INCR', KEYS[1])", "1", "k")
}

func TestAReplyThatNeverComesKeepsNoLockOnceItsClientHasGone(t *testing.T) {
	t.Parallel()
	// Under another name, CLIENT is a command that luagate does not know, and CLIENT REPLY SKIP gets no reply.
	gate, _ := startWithLua(t, "--rename-command", "CLIENT", "MUTE")
	c := testenv.Dial(t, gate.Addr)
	c.Send("MUTE", "REPLY", "SKIP")
	testenv.Eventually(t, "the command to hold locks", func() bool { return gate.Info(t)["luagate_locks_held"] != "0" })
	c.Close()
	testenv.Dial(t, gate.Addr).Want(":1\r\n", "EVAL", "return redis.call('INCR', KEYS[1])", "1", "k")
}

func TestAScriptsBlockingReadAnswersAtOnce(t *testing.T) {
	t.Parallel()
	gate, server := startWithLua(t)
	wantSame(t, gate, server, `EVAL "return {redis.pcall('XREAD', 'BLOCK', 0, 'STREAMS', 's', '$')}" 0`,
		`EVAL "redis.pcall('XREAD', 'BLOCK', 0, 'STREAMS', 's', '$') return {redis.pcall('XREAD', 'BLOCK', -1, 'STREAMS', 's', 0)}" 0`)
}

func TestNoTouchCoversScripts(t *testing.T) {
	t.Parallel()
	gate, server := startWithLua(t, "--maxmemory-policy", "allkeys-lfu", "--lfu-log-factor", "0", "--lfu-decay-time", "0")
	need(t, server, "CLIENT", "NO-TOUCH", "ON")
	wantSame(t, gate, server, "UNLINK none", "CLIENT NO-TOUCH ON", "SET k 1", "GET k", `EVAL "return redis.call('GET', 'k')" 0`, "OBJECT FREQ k", "DEL k")
}

func TestAReplicaRedirectsAClientThatHasAskedForIt(t *testing.T) {
	t.Parallel()
	primary := testenv.StartRedis(t, "--repl-diskless-sync-delay", "0")
	need(t, primary, "CLIENT", "CAPA", "redirect")
	replica := startReplica(t, primary)
	wantSame(t, testenv.StartGate(t, "--upstream", replica.Addr), replica, "CLIENT CAPA redirect", "GET a", "SET a 1", "BLPOP a 1",
		`EVAL "return redis.call('GET', 'a')" 0`, `EVAL "return redis.call('SET', 'a', 1)" 1 a`, `EVAL_RO "return 1" 0`,
		`EVAL "#!lua\nreturn 1" 0`, `EVAL "#!lua flags=no-writes\nreturn 1" 0`, "MULTI", "GET a", "EXEC",
		"READONLY", "GET a", `EVAL_RO "return 1" 0`, "SET a 1")
}
