// Package versions tests what differs between the versions of Redis and its
// forks. Each test asks the installed redis-server what is right.
package versions

import (
	"strconv"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const ok = "+OK\r\n"

// startWithLua starts a luagate in front of a server that keeps its own Lua, to be compared with.
func startWithLua(t *testing.T, redisArgs ...string) (*testenv.Gate, *testenv.Redis) {
	t.Helper()
	server := testenv.StartRedis(t, append(redisArgs, "--repl-diskless-sync-delay", "0")...)
	return testenv.StartGate(t, "--upstream", server.Addr), server
}

func startReplica(t *testing.T, primary *testenv.Redis) *testenv.Redis {
	t.Helper()
	replica := testenv.StartRedis(t, "--replicaof", "127.0.0.1", strconv.Itoa(primary.Port))
	c := testenv.Dial(t, primary.Addr)
	testenv.Eventually(t, "the replica to follow", func() bool {
		c.Do("SET", "synced", "yes")
		return c.Do("WAIT", "1", "100").Text() == "1"
	})
	return replica
}

// need skips a test unless the server takes a command.
func need(t *testing.T, server *testenv.Redis, words ...string) {
	t.Helper()
	if reply := testenv.Dial(t, server.Addr).Do(words...); reply.IsError() {
		t.Skipf("this server answers %q with %s", words, reply.Text())
	}
}

// wantSame sends lines to the server and to luagate, each on a new connection, and compares the replies.
func wantSame(t *testing.T, gate *testenv.Gate, server *testenv.Redis, lines ...string) {
	t.Helper()
	direct, through := testenv.Dial(t, server.Addr), testenv.Dial(t, gate.Addr)
	var replies []string
	for _, line := range lines {
		replies = append(replies, string(direct.Do(testenv.Words(t, line)...)))
	}
	for i, line := range lines {
		if got := string(through.Do(testenv.Words(t, line)...)); got != replies[i] {
			t.Errorf("%s, in %q:\n got %q\nwant %q", line, lines, got, replies[i])
		}
	}
}
