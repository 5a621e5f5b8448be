package versions

import (
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

// keepWriting has another client write until the test ends.
func keepWriting(t *testing.T, addr string, login ...string) {
	c, stopped := testenv.Dial(t, addr), make(chan struct{})
	c.Want(ok, login...)
	go func() {
		defer close(stopped)
		for t.Context().Err() == nil {
			if _, err := c.TryDo("SET", "app:noise", "1"); err != nil {
				return
			}
		}
	}()
	t.Cleanup(func() { <-stopped })
}

func TestWaitCountsANewClientsWriteWithNoFurtherRights(t *testing.T) {
	t.Parallel()
	gate, primary := startWithLua(t)
	replica := startReplica(t, primary)
	testenv.Dial(t, gate.Addr).Want(ok, "ACL", "SETUSER", "app", "on", ">secret", "~app:*", "+set", "+wait", "+eval", "+@transaction")
	keepWriting(t, gate.Addr, "AUTH", "app", "secret")
	for _, write := range []string{"SET app:k v", `EVAL "redis.call('SET', KEYS[1], 1) redis.call('SET', KEYS[1], 2)" 1 app:k`} {
		c := testenv.Dial(t, gate.Addr)
		c.Want(ok, "AUTH", "app", "secret")
		replica.Signal(syscall.SIGSTOP)
		c.Do(testenv.Words(t, write)...)
		c.Want(ok, "MULTI")
		c.Do("WAIT", "1", "0")
		c.Want("*1\r\n:0\r\n", "EXEC")
		c.Want(":0\r\n", "WAIT", "1", "20")
		c.Want(":0\r\n", "WAIT", "0", "0")
		replica.Signal(syscall.SIGCONT)
		c.Want(":1\r\n", "WAIT", "1", "0")
	}
}

func TestWaitInAClusterCountsNoStoppedReplica(t *testing.T) {
	t.Parallel()
	node := func() (*testenv.Redis, *testenv.Conn, string) {
		bus := strconv.Itoa(testenv.FreePort(t))
		server := testenv.StartRedis(t, "--cluster-enabled", "yes", "--cluster-port", bus, "--repl-diskless-sync-delay", "0")
		return server, testenv.Dial(t, server.Addr), bus
	}
	primary, onPrimary, bus := node()
	replica, onReplica, _ := node()
	onPrimary.Want(ok, "CLUSTER", "ADDSLOTSRANGE", "0", "16383")
	onReplica.Want(ok, "CLUSTER", "MEET", "127.0.0.1", strconv.Itoa(primary.Port), bus)
	id := onPrimary.Do("CLUSTER", "MYID").Text()
	testenv.Eventually(t, "the replica to know its primary", func() bool { return !onReplica.Do("CLUSTER", "REPLICATE", id).IsError() })
	testenv.Eventually(t, "the replica to follow", func() bool {
		return !onPrimary.Do("SET", "a", "1").IsError() && onPrimary.Do("WAIT", "1", "100").Text() == "1"
	})
	c := testenv.Dial(t, testenv.StartGate(t, "--upstream", primary.Addr, "--cluster-port-offset", "1").Addr)
	replica.Signal(syscall.SIGSTOP)
	c.Want(ok, "SET", "b", "2")
	c.Want(":0\r\n", "WAIT", "1", "50")
	replica.Signal(syscall.SIGCONT)
	c.Want(":1\r\n", "WAIT", "1", "0")
}

func TestWaitAOFConfirmsOnlyWhatIsOnDisk(t *testing.T) {
	t.Parallel()
	gate, server := startWithLua(t, "--appendonly", "yes", "--appendfsync", "no")
	need(t, server, "WAITAOF", "0", "0", "0")
	wantSame(t, gate, server, "SET a 1", "WAITAOF 1 0 50", "MULTI", "WAITAOF 1 0 0", "EXEC", "WAITAOF 2 0 0", "WAITAOF 1 0 -1")
	c := testenv.Dial(t, gate.Addr)
	c.Want(ok, "CONFIG", "SET", "appendfsync", "always")
	c.Want(ok, "SET", "a", "2")
	c.Want("*2\r\n:1\r\n:0\r\n", "WAITAOF", "1", "0", "0")
}

func TestWaitInAScriptCountsForItsClient(t *testing.T) {
	t.Parallel()
	gate, primary := startWithLua(t)
	const wait = "return redis.call('WAIT', 1, 0)"
	need(t, primary, "EVAL", wait, "0")
	wantSame(t, gate, primary, `EVAL "`+wait+`" 0`, `EVAL "return redis.call('WAITAOF', 1, 0, 0)" 0`, `EVAL "return redis.call('WAITAOF', 0, 1, 0)" 0`)
	replica, c := startReplica(t, primary), testenv.Dial(t, gate.Addr)
	replica.Signal(syscall.SIGSTOP)
	c.Want(ok, "SET", "k", "1")
	c.Want(":0\r\n", "EVAL", wait, "0")
	replica.Signal(syscall.SIGCONT)
	testenv.Eventually(t, "the script to count the replica", func() bool { return c.Do("EVAL", wait, "0").Text() == "1" })
}

func TestWaitDoesNotConfirmWritesWhoseConnectionWasLost(t *testing.T) {
	t.Parallel()
	gate, primary := startWithLua(t)
	replica, c, direct := startReplica(t, primary), testenv.Dial(t, gate.Addr), testenv.Dial(t, primary.Addr)
	replica.Signal(syscall.SIGSTOP)
	c.Want(ok, "SET", "k", "1")
	for line := range strings.Lines(direct.Do("CLIENT", "LIST").Text()) {
		if id, _, _ := strings.Cut(strings.TrimPrefix(line, "id="), " "); strings.Contains(line, "-lane-") {
			direct.Want(":1\r\n", "CLIENT", "KILL", "ID", id)
		}
	}
	if reply := c.Do("WAIT", "1", "50"); reply.Text() != "0" && !strings.Contains(reply.Text(), "connection that carried them was lost") {
		t.Errorf("WAIT gave %s, and the replica is stopped", reply)
	}
}
