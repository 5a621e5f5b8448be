package integration

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func configValue(c *testenv.Conn, name string) string {
	return c.Do("CONFIG", "GET", name).At(1).Text()
}

func awaitNoListener(t *testing.T, socket string) {
	t.Helper()
	testenv.Eventually(t, "the private redis-server to end", func() bool {
		conn, err := net.Dial("unix", socket)
		if err == nil {
			conn.Close()
		}
		return err != nil
	})
}

func TestThePrivateServerHasAnAOFNoPortAndNoScripting(t *testing.T) {
	t.Parallel()
	cmd := testenv.Command(t, "--listen", "127.0.0.1:0")
	gate := testenv.LaunchGateCommand(t, cmd)
	gate.AwaitServing(t)
	c := testenv.Dial(t, gate.Addr)
	wantScriptsToRun(c)
	if port, aof := configValue(c, "port"), configValue(c, "appendonly"); port != "0" || aof != "yes" {
		t.Errorf("port is %s and appendonly is %s", port, aof)
	}
	state, err := filepath.EvalSymlinks(filepath.Join(cmd.Dir, "luagate-data"))
	must(t, err)
	if dir := configValue(c, "dir"); !strings.HasPrefix(dir, state) {
		t.Errorf("its data is in %s, want it under %s", dir, state)
	}

	socket := configValue(c, "unixsocket")
	if info, err := os.Stat(socket); err != nil || info.Mode().Perm()&0o077 != 0 {
		t.Errorf("other users can reach its socket: %v, %v", info, err)
	}
	direct := testenv.DialUnix(t, socket)
	for _, name := range []string{"EVAL", "EVALSHA", "EVAL_RO", "EVALSHA_RO", "SCRIPT", "FCALL", "FCALL_RO", "FUNCTION"} {
		if reply := direct.Do(name); !strings.Contains(reply.Text(), "unknown command") {
			t.Errorf("it knows %s: %s", name, reply)
		}
	}
}

func TestThePrivateServerEndsWithLuagateAndKeepsItsData(t *testing.T) {
	t.Parallel()
	// The path is too long for a socket in it.
	state := filepath.Join(t.TempDir(), strings.Repeat("deep ", 25), "state")
	for runs, signal := range []syscall.Signal{syscall.SIGTERM, syscall.SIGKILL, syscall.SIGINT} {
		gate := testenv.StartGate(t, "--state-dir", state)
		c := testenv.Dial(t, gate.Addr)
		c.Want(":"+strconv.Itoa(runs+1)+"\r\n", "EVAL", incrScript, "1", "runs")
		socket := configValue(c, "unixsocket")
		gate.Signal(signal)
		if code := gate.ExitCode(t); code != 0 && signal != syscall.SIGKILL {
			t.Errorf("exit code %d after %v", code, signal)
		}
		awaitNoListener(t, socket)
	}
}

func TestTwoInstancesDoNotShareAStateDirectory(t *testing.T) {
	t.Parallel()
	state := t.TempDir()
	first := testenv.StartGate(t, "--state-dir", state)
	wantRefusalToStart(t, 1, state, "--state-dir", state)
	wantScriptsToRun(testenv.Dial(t, first.Addr))
}

func TestLuagateEndsWithItsPrivateServer(t *testing.T) {
	t.Parallel()
	t.Run("SHUTDOWN", func(t *testing.T) {
		gate := testenv.StartGate(t)
		testenv.Dial(t, gate.Addr).Send("SHUTDOWN")
		if code := gate.ExitCode(t); code != 0 || !strings.Contains(gate.Output(), "got SHUTDOWN") {
			t.Errorf("exit code %d", code)
		}
	})
	for signal, cause := range map[syscall.Signal]string{
		syscall.SIGKILL: "private redis-server failed", syscall.SIGTERM: "stopped by a signal from another process",
	} {
		t.Run(signal.String(), func(t *testing.T) {
			gate := testenv.StartGate(t)
			pid, err := strconv.Atoi(testenv.Dial(t, gate.Addr).InfoField("server", "process_id"))
			must(t, err)
			must(t, syscall.Kill(pid, signal))
			if code := gate.ExitCode(t); code != 1 || strings.Count(gate.Output(), cause) != 1 {
				t.Errorf("exit code %d", code)
			}
		})
	}
}

func TestThePrivateServerMayBeValkeyServer(t *testing.T) {
	t.Parallel()
	server, err := exec.LookPath("redis-server")
	must(t, err)
	dir := t.TempDir()
	must(t, os.Symlink(server, filepath.Join(dir, "valkey-server")))
	cmd := testenv.Command(t, "--listen", "127.0.0.1:0")
	cmd.Env = append(cmd.Env, "PATH="+dir)
	gate := testenv.LaunchGateCommand(t, cmd)
	gate.AwaitServing(t)
	wantScriptsToRun(testenv.Dial(t, gate.Addr))
}

func TestWithoutRedisServerTheMessageSaysHowToInstallOne(t *testing.T) {
	t.Parallel()
	cmd := testenv.Command(t, "--listen", "127.0.0.1:0")
	cmd.Env = append(cmd.Env, "PATH="+t.TempDir())
	p := testenv.Start(t, cmd)
	if code := p.ExitCode(t); code != 1 || !strings.Contains(p.Output(), "apt-get install redis-server") ||
		!strings.Contains(p.Output(), "brew install redis") {
		t.Errorf("exit code %d:\n%s", code, p.Output())
	}
}
