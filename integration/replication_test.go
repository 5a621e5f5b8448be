package integration

import (
	"bytes"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func startPrimary(t *testing.T, flag string) (*testenv.Gate, *testenv.Redis) {
	t.Helper()
	primary := testenv.StartRedis(t, testenv.NoScripting("--repl-diskless-sync-delay", "0")...)
	return testenv.StartGate(t, flag, "--upstream", primary.Addr), primary
}

func startReplicaOf(t *testing.T, port int) *testenv.Redis {
	t.Helper()
	return testenv.StartRedis(t, testenv.NoScripting("--replicaof", "127.0.0.1", strconv.Itoa(port))...)
}

func awaitReplica(t *testing.T, c *testenv.Conn) {
	t.Helper()
	c.Want(ok, "SET", "synced", "yes")
	testenv.Eventually(t, "the replica to follow", func() bool { return c.Do("WAIT", "1", "100").Text() == "1" })
}

func TestWaitCoversEveryWayOfWriting(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		gate, primary := startPrimary(t, flag)
		replica := startReplicaOf(t, primary.Port)
		c, onReplica := testenv.Dial(t, gate.Addr), testenv.Dial(t, replica.Addr)
		awaitReplica(t, c)
		c.Do("RPUSH", "source", "x")
		for key, lines := range map[string][]string{
			"plain":       {"SET plain v"},
			"declared":    {`EVAL "` + setScript + `" 1 declared v`},
			"undeclared":  {`EVAL "redis.call('SET', 'undeclared', 'v') return 1" 0`},
			"transaction": {"MULTI", `EVAL "` + setScript + `" 1 transaction v`, "EXEC"},
			"moved":       {"BLMOVE source moved LEFT LEFT 0"},
		} {
			c.Want(":1\r\n", "WAIT", "1", "0")
			replica.Signal(syscall.SIGSTOP)
			for _, line := range lines {
				c.Do(testenv.Words(t, line)...)
			}
			if reply := c.Do("WAIT", "1", "20"); reply.Text() != "0" {
				t.Errorf("%s: WAIT gave %s, and the replica is stopped", key, reply)
			}
			replica.Signal(syscall.SIGCONT)
			c.Want(":1\r\n", "WAIT", "1", "0")
			onReplica.Want(":1\r\n", "EXISTS", key)
		}
	})
}

func TestAWaitingClientHoldsNoLocks(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		gate, _ := testenv.StartPair(t, flag)
		waiter, other := testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
		id := waiter.Do("CLIENT", "ID").Text()
		waiter.SendRaw("SET k 1\r\nWAIT 1 0\r\nGET k\r\n")
		wantFrame(t, waiter, ok)
		testenv.Eventually(t, "WAIT to block", func() bool { return other.InfoField("clients", "blocked_clients") == "1" })
		other.Want(":2\r\n", "EVAL", incrScript, "1", "k")
		other.Want(":1\r\n", "CLIENT", "UNBLOCK", id)
		wantFrame(t, waiter, ":0\r\n")
		wantFrame(t, waiter, bulk("2"))
	})
}

func TestAReplicaCanFollowThroughLuagate(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		gate, primary := startPrimary(t, flag)
		c := testenv.Dial(t, gate.Addr)
		c.Want(ok, "EVAL", setScript, "1", "in the snapshot", "v")
		replica := startReplicaOf(t, gate.Port)
		awaitReplica(t, c)
		c.Want(ok, "EVAL", setScript, "1", "in the stream", "v")
		c.Want(":1\r\n", "WAIT", "1", "0")
		testenv.SameData(t, testenv.Dataset(t, replica.Addr), testenv.Dataset(t, primary.Addr))
	})
}

func TestRedisCLIFetchesASnapshot(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		gate, _ := startPrimary(t, flag)
		wantScriptsToRun(testenv.Dial(t, gate.Addr))
		path := filepath.Join(t.TempDir(), "dump.rdb")
		redisCLI(t, gate, "", "--rdb", path)
		if snapshot, err := os.ReadFile(path); err != nil || !bytes.HasPrefix(snapshot, []byte("REDIS")) {
			t.Fatalf("no snapshot: %q, %v", snapshot, err)
		}
		restored := testenv.StartRedis(t, "--dir", filepath.Dir(path))
		testenv.Dial(t, restored.Addr).Want(bulk("hello"), "GET", "greeting")
	})
}
