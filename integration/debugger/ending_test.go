package debugger

import (
	"context"
	"net"
	"syscall"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/serve/front"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/upstream"
)

// serveWithIdleLimit runs the front end in this process, as the limit is no setting of the binary.
func serveWithIdleLimit(t *testing.T, redis *testenv.Redis, limit time.Duration) (addr string) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := front.NewServer(front.Options{
		Upstream: upstream.Endpoint{Network: "tcp", Address: redis.Addr}, Multiplex: true,
		Scripts: script.Options{KeyPolicy: script.AnyKey, MaxRunning: 10, Log: zap.NewNop()}, Cache: script.NewCache(1 << 20),
		MaxClients: 10, OutputLimit: 1 << 20, Log: zap.NewNop(), DebugIdleLimit: limit,
	})
	ended := make(chan error, 2)
	go func() { ended <- server.Supervise() }()
	go func() { ended <- server.Serve(listener) }()
	t.Cleanup(func() {
		listener.Close()
		server.Shutdown(context.Background())
		for range 2 {
			if err := <-ended; err != nil {
				t.Error(err)
			}
		}
	})
	testenv.Eventually(t, "the server to be ready", server.IsReady)
	return listener.Addr().String()
}

func TestAnIdleDebuggerGivesItsLocksUp(t *testing.T) {
	t.Parallel()
	addr := serveWithIdleLimit(t, testenv.StartRedis(t), 2*time.Second)
	idle := debug(t, testenv.Dial(t, addr), "sync", twoWrites, "a")
	idle.expect(`"+OK"`, "step")
	stuck := debug(t, testenv.Dial(t, addr), "sync", twoWrites, "b")
	stuck.Send("eval", "while true do end")

	testenv.Dial(t, addr).Want("*2\r\n$4\r\nhalf\r\n$-1\r\n", "MGET", "a", "b")
	equal(t, idle.awaitEnd(), "-ERR luagate: the debugger was left idle for 2s; writes may have been applied\r\n")
	equal(t, stuck.awaitEnd(), "-ERR luagate: the debugger was left idle for 2s; no write was applied\r\n")
}

func TestAScriptRunsToItsEndWhenItsClientLeaves(t *testing.T) {
	t.Parallel()
	gate, _ := testenv.StartPair(t, "--busy-reply-threshold", "0")
	s := debug(t, testenv.Dial(t, gate.Addr), "sync", twoWrites, "key")
	s.Do("break", "3")
	s.Do("step")
	s.Close()
	testenv.Dial(t, gate.Addr).Want("$5\r\nwhole\r\n", "GET", "key")
}

func TestAnEndlessLoopStopsAtThePromptAndEndsWithItsClient(t *testing.T) {
	t.Parallel()
	gate, _ := testenv.StartPair(t, "--busy-reply-threshold", "20ms")
	s := debug(t, testenv.Dial(t, gate.Addr), "sync", "redis.call('incr', KEYS[1])\nwhile true do end", "key")
	s.expect("* Stopped at 2, stop reason = timeout reached, infinite loop?", "continue")
	s.Close()
	gate.AwaitInfo(t, "luagate_scripts_running", "0")
}

func TestScriptKillEndsASessionThatHasNotWritten(t *testing.T) {
	t.Parallel()
	gate, _ := testenv.StartPair(t, "--busy-reply-threshold", "20ms")
	s := debug(t, testenv.Dial(t, gate.Addr), "sync", twoWrites, "key")
	other := testenv.Dial(t, gate.Addr)
	contains(t, other.Do("GET", "key").Text(), "BUSY")
	other.Want("+OK\r\n", "SCRIPT", "KILL")
	contains(t, s.awaitEnd().Text(), "Script killed by user")
	gate.AwaitInfo(t, "luagate_locks_held", "0")
	other.Want("$-1\r\n", "GET", "key")
}

func TestMalformedInputAtThePromptEndsTheSession(t *testing.T) {
	t.Parallel()
	gate, _ := testenv.StartPair(t)
	s := debug(t, testenv.Dial(t, gate.Addr), "sync", twoWrites, "key")
	s.SendRaw("*1\r\n$-5\r\n")
	contains(t, s.awaitEnd().Text(), "ERR protocol error")
}

func TestSIGTERMLetsDebuggedScriptsFinish(t *testing.T) {
	t.Parallel()
	redis := testenv.StartRedis(t, testenv.NoScripting()...)
	gate, servers := startGateThatShowsItsServers(t, redis)
	sync := debug(t, testenv.Dial(t, gate.Addr), "sync", twoWrites, "real")
	sync.Do("step")
	yes := debug(t, testenv.Dial(t, gate.Addr), "yes", twoWrites, "copied")
	gate.Signal(syscall.SIGTERM)
	equal(t, sync.awaitEnd(), ":1\r\n")
	equal(t, yes.awaitEnd(), ":1\r\n")
	if code := gate.ExitCode(t); code != 0 || servers() != 0 {
		t.Errorf("luagate has exited with %d, and left %d private servers", code, servers())
	}
	testenv.Dial(t, redis.Addr).Want("*2\r\n$5\r\nwhole\r\n$-1\r\n", "MGET", "real", "copied")
}

func TestALostUpstreamEndsTheSessions(t *testing.T) {
	t.Parallel()
	redis := testenv.StartRedis(t, testenv.NoScripting()...)
	gate, servers := startGateThatShowsItsServers(t, redis)
	sync := debug(t, testenv.Dial(t, gate.Addr), "sync", twoWrites, "real")
	sync.Do("step")
	yes := debug(t, testenv.Dial(t, gate.Addr), "yes", twoWrites, "copied")
	yes.Do("step")
	redis.Kill()
	contains(t, sync.awaitEnd().Text(), "writes may have been applied")
	if reply := yes.awaitEnd(); reply.IsError() { // it may run to its end first, as it needs only its copies
		contains(t, reply.Text(), "no write was applied")
	}
	testenv.Eventually(t, "the private server to end", func() bool { return servers() == 0 })
}
