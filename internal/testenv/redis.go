// Package testenv starts real servers on free loopback ports, and talks to
// them in raw RESP. It is for tests and tools only.
package testenv

import (
	"bytes"
	"net"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/system/child"
)

// Patience bounds every wait for something that ought to happen. It is long
// because it only ever delays a failure.
const Patience = 30 * time.Second

// Eventually waits until done reports true.
func Eventually(t testing.TB, what string, done func() bool) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := time.Millisecond; !done(); pause = min(2*pause, 20*time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(pause)
	}
}

// FreePort returns a loopback port that was free a moment ago.
func FreePort(t testing.TB) int {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return listener.Addr().(*net.TCPAddr).Port
}

// Loopback returns the address of a port on this machine.
func Loopback(port int) string { return net.JoinHostPort("127.0.0.1", strconv.Itoa(port)) }

// Process is a child that ends with its test.
type Process struct {
	cmd    *exec.Cmd
	exited chan struct{}

	mu     sync.Mutex // guards output
	output bytes.Buffer
}

// Start runs cmd and collects its output.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = p, p, time.Second
	wait, err := child.Start(cmd)
	if err != nil {
		t.Fatalf("cannot start %s (make test installs the servers): %v", cmd.Path, err)
	}
	go func() {
		_ = wait() // ExitCode tells those who care
		close(p.exited)
	}()
	t.Cleanup(p.Kill)
	return p
}

func (p *Process) Write(b []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(b)
}

// Output returns what the process has printed so far.
func (p *Process) Output() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

// Pid returns the process id.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(signal os.Signal) { _ = p.cmd.Process.Signal(signal) }

// Kill ends the process as kill -9 does, and waits for it.
func (p *Process) Kill() {
	p.Signal(os.Kill)
	<-p.exited
}

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// ExitCode waits for the process to end.
func (p *Process) ExitCode(t testing.TB) int {
	t.Helper()
	Eventually(t, p.cmd.Path+" to exit", p.Exited)
	return p.cmd.ProcessState.ExitCode()
}

// Redis is a running redis-server.
type Redis struct {
	*Process
	Port int
	Addr string
	Dir  string
	args []string
}

// Without returns the arguments that remove commands from a redis-server.
func Without(commands ...string) []string {
	var args []string
	for _, name := range commands {
		args = append(args, "--rename-command", name, "")
	}
	return args
}

// NoScripting returns the arguments that remove all scripting, followed by more.
func NoScripting(more ...string) []string {
	return append(Without("EVAL", "EVALSHA", "EVAL_RO", "EVALSHA_RO", "SCRIPT", "FCALL", "FCALL_RO", "FUNCTION"), more...)
}

// StartRedis starts a redis-server that saves nothing, in the C locale.
func StartRedis(t testing.TB, args ...string) *Redis {
	t.Helper()
	r := &Redis{Dir: t.TempDir(), args: args}
	for range 5 { // another process may take the port first
		r.Port = FreePort(t)
		r.Addr = Loopback(r.Port)
		if r.launch(t) {
			return r
		}
	}
	t.Fatalf("redis-server did not start:\n%s", r.Output())
	return nil
}

// Restart kills the server and starts it again on the same port and directory.
func (r *Redis) Restart(t testing.TB) {
	t.Helper()
	r.Kill()
	Eventually(t, "redis-server to start again", func() bool { return r.launch(t) })
}

func (r *Redis) launch(t testing.TB) bool {
	t.Helper()
	args := []string{"--bind", "127.0.0.1", "--port", strconv.Itoa(r.Port), "--dir", r.Dir, "--save", ""}
	cmd := exec.Command("redis-server", append(args, r.args...)...)
	cmd.Env = append(os.Environ(), "LC_ALL=C")
	r.Process = Start(t, cmd)
	Eventually(t, "redis-server to start", func() bool {
		return r.Exited() || strings.Contains(strings.ToLower(r.Output()), "ready to accept connections")
	})
	return !r.Exited()
}
