package operations

import (
	"io"
	"net"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

// name stands for a managed service's address. New connections reach the server
// that it leads to, and old ones stay where they are.
type name struct {
	addr   string
	target atomic.Pointer[testenv.Redis]
	dials  atomic.Int64
}

func startName(t *testing.T, target *testenv.Redis) *name {
	listener := must(net.Listen("tcp", freeAddress))
	t.Cleanup(func() { listener.Close() })
	n := &name{addr: listener.Addr().String()}
	n.target.Store(target)
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			n.dials.Add(1)
			far, err := net.Dial("tcp", n.target.Load().Addr)
			if err != nil {
				near.Close()
				continue
			}
			go carry(near, far)
			go carry(far, near)
		}
	}()
	return n
}

func carry(to, from net.Conn) {
	_, _ = io.Copy(to, from) // either way, the connection has ended
	to.Close()
}

// demote makes a server the replica of one that never sends it data.
func demote(t *testing.T, server *testenv.Redis) {
	silent := must(net.Listen("tcp", freeAddress))
	t.Cleanup(func() { silent.Close() })
	testenv.Dial(t, server.Addr).Want(ok, "REPLICAOF", "127.0.0.1", strconv.Itoa(silent.Addr().(*net.TCPAddr).Port))
}

// awaitWrites waits until a new client's script and transaction, which take a lane and its own connection, both write.
func awaitWrites(t *testing.T, gate *testenv.Gate, login ...string) {
	t.Helper()
	testenv.Eventually(t, "writes to work", func() bool {
		c := testenv.Dial(t, gate.Addr)
		defer c.Close()
		for _, line := range append(login, `EVAL "redis.call('SET', KEYS[1], 1)" 1 script`, "WATCH own", "MULTI", "SET own 1", "EXEC") {
			if reply, err := c.TryDo(testenv.Words(t, line)...); err != nil || reply.IsError() {
				return false
			}
		}
		return true
	})
}

func TestAFailoverByNameIsFollowed(t *testing.T) {
	t.Parallel()
	for told, args := range map[string][]string{"by HELLO": testenv.Without("INFO", "CONFIG"), "by INFO": testenv.Without("HELLO")} {
		t.Run(told, func(t *testing.T) {
			t.Parallel()
			old, next := testenv.StartRedis(t, args...), testenv.StartRedis(t, args...)
			name := startName(t, old)
			gate := testenv.StartGate(t, "--upstream", name.addr)
			awaitWrites(t, gate)
			early := testenv.Dial(t, gate.Addr)
			early.Want(pong, "PING")

			demote(t, old)
			name.target.Store(next)
			wantClosed(t, early)
			awaitWrites(t, gate)
			testenv.Dial(t, next.Addr).Want(":2\r\n", "EXISTS", "script", "own")
		})
	}
}

func TestAReplicaIsServedUntilItsNameLeadsToAPrimary(t *testing.T) {
	t.Parallel()
	replica, other, primary := testenv.StartRedis(t), testenv.StartRedis(t), testenv.StartRedis(t)
	demote(t, replica)
	demote(t, other)
	name := startName(t, replica)
	gate := testenv.StartGate(t, "--upstream", name.addr)
	c := testenv.Dial(t, gate.Addr)
	wantError(t, c.Do("SET", "k", "v"), "READONLY")
	for _, target := range []*testenv.Redis{replica, other} {
		name.target.Store(target)
		before := name.dials.Load()
		testenv.Eventually(t, "two looks at the name", func() bool { return name.dials.Load() >= before+2 })
		c.Want(":0\r\n", "EXISTS", "k")
	}
	name.target.Store(primary)
	awaitWrites(t, gate)
}

func TestALostClaimIsNotTakenUpOnAnotherServerThanTheLanes(t *testing.T) {
	t.Parallel()
	old, next := testenv.StartRedis(t), testenv.StartRedis(t)
	name := startName(t, old)
	gate := testenv.StartGate(t, "--upstream", name.addr)
	awaitWrites(t, gate)
	name.target.Store(next)
	testenv.Dial(t, old.Addr).Want(one, "CLIENT", "KILL", "TYPE", "pubsub")
	awaitLog(t, gate, "leads to another server")
	awaitWrites(t, gate)
	testenv.Dial(t, next.Addr).Want(":2\r\n", "EXISTS", "script", "own")
}

func TestAStandbyFollowsAFailoverByName(t *testing.T) {
	t.Parallel()
	old, next := testenv.StartRedis(t), testenv.StartRedis(t)
	name := startName(t, old)
	owner := testenv.StartGate(t, "--upstream", name.addr)
	standby := testenv.LaunchGate(t, "--upstream", name.addr)
	awaitLog(t, standby, "standing by")
	demote(t, old)
	name.target.Store(next)
	owner.Kill()
	awaitWrites(t, standby)
}

func TestThePasswordFileIsReadForEachNewConnection(t *testing.T) {
	t.Parallel()
	redis, file := testenv.StartRedis(t, "--requirepass", "token-1"), writeFile(t, "password", "token-1\n")
	gate := testenv.StartGate(t, "--upstream", redis.Addr, "--upstream-password-file", file)
	admin := testenv.Dial(t, redis.Addr)
	admin.Want(ok, "AUTH", "token-1")
	rotate := func(server, saved string) {
		rewrite(t, file, saved)
		admin.Want(ok, "CONFIG", "SET", "requirepass", server)
	}
	// A claim on the upstream shows that luagate has logged in again.
	wantNewLogin := func() {
		admin.Do("CLIENT", "KILL", "USER", "default")
		testenv.Eventually(t, "a new claim", func() bool { return admin.Do("CLIENT", "LIST", "TYPE", "pubsub").Text() != "" })
	}

	// Only a lane of luagate's own user finds out that a script with flags may not run.
	rotate("token-2", "token-2\n")
	admin.Want(ok, "CONFIG", "SET", "maxmemory", "1")
	c := testenv.Dial(t, gate.Addr)
	c.Want(ok, "AUTH", "token-2")
	wantError(t, c.Do("EVAL", "#!lua\nreturn 1", "0"), "OOM")
	admin.Want(ok, "CONFIG", "SET", "maxmemory", "0")

	rotate("token-3", "token-3\n")
	wantNewLogin()
	awaitWrites(t, gate, "AUTH token-3")

	rotate("token-3", "")
	wantNewLogin()
	awaitWrites(t, gate, "AUTH token-3")
	awaitLog(t, gate, "keeping the last password.*is empty")
	if strings.Contains(gate.Output(), "token-") {
		t.Error("the log shows a password")
	}
}

func rewrite(t *testing.T, path, content string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}
