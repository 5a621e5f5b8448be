package backends

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

// startSentinel returns the address of a Sentinel that watches a primary named "main".
func startSentinel(t *testing.T, primary *testenv.Redis, settings ...string) string {
	t.Helper()
	port, dir := freeBlock(t), t.TempDir()
	file := filepath.Join(dir, "sentinel.conf")
	text := fmt.Sprintf("bind 127.0.0.1\nport %d\ndir %q\nsentinel monitor main 127.0.0.1 %d 1\n%s\n",
		port, dir, primary.Port, strings.Join(settings, "\n"))
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	sentinel := testenv.Start(t, exec.Command("redis-server", file, "--sentinel"))
	testenv.Eventually(t, "the Sentinel to start", func() bool { return sentinel.Exited() || strings.Contains(sentinel.Output(), "+monitor") })
	if sentinel.Exited() {
		t.Fatalf("the Sentinel did not start:\n%s", sentinel.Output())
	}
	return testenv.Loopback(port)
}

// startReplicated returns a primary and its replica, which both want the password "data".
func startReplicated(t *testing.T) (primary, replica *testenv.Redis) {
	t.Helper()
	args := testenv.NoScripting("--requirepass", "data", "--masterauth", "data", "--repl-diskless-sync-delay", "0")
	primary = testenv.StartRedis(t, args...)
	replica = testenv.StartRedis(t, append(args, "--replicaof", "127.0.0.1", strconv.Itoa(primary.Port))...)
	direct := logIn(t, replica.Addr)
	testenv.Eventually(t, "the replica to be in step", func() bool { return strings.Contains(direct.Do("INFO").Text(), "master_link_status:up") })
	return primary, replica
}

func logIn(t *testing.T, addr string) *testenv.Conn {
	t.Helper()
	c := testenv.Dial(t, addr)
	c.Want(ok, "AUTH", "data")
	return c
}

func TestFollowsASentinelFailover(t *testing.T) {
	t.Parallel()
	for name, dies := range map[string]bool{"the primary dies": true, "the primary lives on": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			primary, replica := startReplicated(t)
			watching := []string{"sentinel auth-pass main data", "user default off", "user gate on >watch +@all &*"}
			// This one never hears of the failover, as if it were cut off, and goes on naming the old primary.
			stale, deciding := startSentinel(t, primary, watching[1:]...), startSentinel(t, primary, watching...)
			down := testenv.Loopback(freeBlock(t))
			url := "redis+sentinel://:data@" + down + "," + stale + "," + deciding + "/main?sentinel_user=gate&sentinel_password=watch"
			gate := testenv.StartGate(t, "--upstream", url)

			client := logIn(t, gate.Addr)
			sha := client.Do("SCRIPT", "LOAD", increment).Text()
			client.Want(":1\r\n", "EVALSHA", sha, "1", "n")
			client.Want(":1\r\n", "WAIT", "1", "0")

			sentinel := testenv.Dial(t, deciding)
			sentinel.Want(ok, "AUTH", "gate", "watch")
			testenv.Eventually(t, "the Sentinel to know the replica", func() bool {
				return sentinel.Do("SENTINEL", "REPLICAS", "main").At(0).Field("master-link-status").Text() == "ok"
			})
			if dies {
				primary.Kill()
				sentinel.Want(ok, "SENTINEL", "SET", "main", "down-after-milliseconds", "1000")
			} else {
				sentinel.Want(ok, "SENTINEL", "FAILOVER", "main")
			}
			testenv.Eventually(t, "luagate to serve from the new primary", func() bool {
				return strings.Contains(gate.Output(), "serving\t"+`{"upstream": "`+replica.Addr)
			})
			if reply, err := client.TryDo("PING"); err == nil {
				t.Errorf("a client of the old primary is still served: %v", reply)
			}
			testenv.Eventually(t, "EVALSHA to work", func() bool {
				client = testenv.Dial(t, gate.Addr)
				return !client.Do("AUTH", "data").HasCode("LOADING")
			})
			client.Want(":2\r\n", "EVALSHA", sha, "1", "n")
			logIn(t, replica.Addr).Want(bulk("2"), "GET", "n")
			if strings.Contains(gate.Output(), "watch") || strings.Contains(gate.Output(), ":data") {
				t.Error("the log shows a password")
			}
		})
	}
}
