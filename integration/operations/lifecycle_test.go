package operations

import (
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestSIGTERMLetsAScriptFinishAndCompletesTheFiles(t *testing.T) {
	journal, recording := filepath.Join(t.TempDir(), "aof"), filepath.Join(t.TempDir(), "recording")
	gate, redis := testenv.StartPair(t, "--http", freeAddress, "--journal", journal, "--journal-fsync", "no", "--record", recording)
	runner, idle, blocked := testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
	idle.Want(pong, "PING")
	blocked.Send("BLPOP", "queue", "0")
	gate.AwaitInfo(t, "luagate_blocked_clients", "1")
	runner.SendRaw(`EVAL "` + untilReleased + "\" 1 held\r\nPING\r\nSET late 1\r\n")
	gate.AwaitInfo(t, "luagate_scripts_running", "1")

	gate.Signal(syscall.SIGTERM)
	wantClosed(t, idle)
	wantClosed(t, blocked)
	awaitStatus(t, gate, "/readyz", http.StatusServiceUnavailable)
	awaitStatus(t, gate, "/healthz", http.StatusOK)

	direct := testenv.Dial(t, redis.Addr)
	direct.Want(ok, "SET", "held", "0")
	wantReply(t, runner, one)
	wantClosed(t, runner)
	if code := gate.ExitCode(t); code != 0 {
		t.Errorf("the exit code is %d", code)
	}
	direct.Want(":0\r\n", "EXISTS", "late")
	if written := string(must(os.ReadFile(journal))); !strings.Contains(written, "INCR\r\n$4\r\nheld\r\n") {
		t.Errorf("the journal has %q", written)
	}
	if recorded, err := testenv.Command(t, "inspect", recording).CombinedOutput(); err != nil || !strings.Contains(string(recorded), "held") {
		t.Errorf("the recording has %s (%v)", recorded, err)
	}
}

func TestASecondSignalDoesNotWait(t *testing.T) {
	gate, _ := testenv.StartPair(t)
	testenv.Dial(t, gate.Addr).Send("EVAL", untilReleased, "1", "held")
	gate.AwaitInfo(t, "luagate_scripts_running", "1")
	gate.Signal(syscall.SIGTERM)
	awaitLog(t, gate, "shutting down")
	testenv.Eventually(t, "luagate to end", func() bool {
		gate.Signal(syscall.SIGTERM)
		return gate.Exited()
	})
	if code := gate.ExitCode(t); code != -1 {
		t.Errorf("it exited with %d, and not by the signal", code)
	}
}

func TestLuagateServesAgainWithItsScriptsAfterTheUpstreamRestarts(t *testing.T) {
	gate, redis := testenv.StartPair(t, "--http", freeAddress)
	const increment = "return redis.call('INCR', KEYS[1])"
	testenv.Dial(t, gate.Addr).Do("SCRIPT", "LOAD", increment)
	for range 2 {
		runner := testenv.Dial(t, gate.Addr)
		runner.Send("EVAL", untilReleased, "1", "held")
		gate.AwaitInfo(t, "luagate_scripts_running", "1")
		redis.Kill()
		if reply, err := runner.TryReceive(); os.IsTimeout(err) || err == nil && !reply.IsError() {
			t.Errorf("the running script got %s, %v", reply, err)
		}
		awaitStatus(t, gate, "/readyz", http.StatusServiceUnavailable)
		awaitStatus(t, gate, "/healthz", http.StatusOK)
		wantError(t, testenv.Dial(t, gate.Addr).Do("GET", "k"), "LOADING")

		redis.Restart(t)
		awaitStatus(t, gate, "/readyz", http.StatusOK)
		testenv.Dial(t, gate.Addr).Want(one, "EVALSHA", sha(increment), "1", "held")
		testenv.Dial(t, gate.Addr).Want(one, "DEL", "held")
	}
}

func TestAStandbyIsHealthyButNotReady(t *testing.T) {
	owner, redis := testenv.StartPair(t)
	standby := testenv.LaunchGate(t, "--upstream", redis.Addr, "--http", freeAddress)
	wantError(t, testenv.Dial(t, standby.Addr).Do("PING"), "LOADING")
	awaitStatus(t, standby, "/healthz", http.StatusOK)
	awaitStatus(t, standby, "/readyz", http.StatusServiceUnavailable)
	owner.Signal(syscall.SIGTERM)
	awaitStatus(t, standby, "/readyz", http.StatusOK)
}
