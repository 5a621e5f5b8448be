package testenv

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
)

// binaryDir is where Binary builds. Main sets it.
var binaryDir string

// Main is the TestMain of a package whose tests run the luagate binary.
func Main(m *testing.M) {
	var err error
	if binaryDir, err = os.MkdirTemp("", "luagate-test"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	code := m.Run()
	os.RemoveAll(binaryDir)
	os.Exit(code)
}

var build = sync.OnceValues(func() (string, error) {
	if binaryDir == "" {
		return "", errors.New("the package's TestMain must call testenv.Main")
	}
	path := filepath.Join(binaryDir, "luagate")
	args := []string{"build", "-ldflags=-s -w", "-o", path} // which links faster
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race")
	}
	if output, err := exec.Command("go", append(args, "github.com/luagate/luagate/cmd/luagate")...).CombinedOutput(); err != nil {
		return "", fmt.Errorf("cannot build luagate: %w\n%s", err, output)
	}
	return path, nil
})

// Binary returns the path of luagate, built with the race detector if the tests are.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := build()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// Command returns a luagate command line that runs in an empty directory, with
// none of the developer's LUAGATE_* variables.
func Command(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.Command(Binary(t), args...)
	cmd.Dir = t.TempDir()
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "LUAGATE_") })
	cmd.Env = append(cmd.Env, "GORACE=atexit_sleep_ms=0")
	return cmd
}

// Gate is a running luagate.
type Gate struct {
	*Process
	Addr string
	Port int
	// ExpectsMismatch is for a test that changes a script's keys behind luagate's back.
	ExpectsMismatch bool
}

var listening = regexp.MustCompile(`listening.*"address": ?"(127\.0\.0\.1:(\d+))"`)

// LaunchGate starts luagate, on a free port unless args have --listen, and
// waits until it listens. The test fails if luagate panics or has a data race.
func LaunchGate(t testing.TB, args ...string) *Gate {
	t.Helper()
	if !slices.Contains(args, "--listen") {
		args = slices.Concat(args, []string{"--listen", "127.0.0.1:0"})
	}
	return LaunchGateCommand(t, Command(t, args...))
}

// LaunchGateCommand is LaunchGate for a prepared command, which listens on loopback TCP.
func LaunchGateCommand(t testing.TB, cmd *exec.Cmd) *Gate {
	t.Helper()
	g := &Gate{Process: Start(t, cmd)}
	t.Cleanup(func() {
		output := g.Output()
		if strings.Contains(output, "DATA RACE") || strings.Contains(output, "\ngoroutine ") {
			t.Error("luagate has crashed, or has a data race")
		}
		if t.Failed() {
			t.Logf("luagate's output:\n%.20000s", output)
		}
	})
	Eventually(t, "luagate to listen", func() bool { return g.Exited() || listening.MatchString(g.Output()) })
	match := listening.FindStringSubmatch(g.Output())
	if match == nil {
		t.Fatal("luagate has exited")
	}
	g.Addr = match[1]
	g.Port, _ = strconv.Atoi(match[2]) // the pattern took digits
	return g
}

// StartGate is LaunchGate, and waits until luagate serves. When the test ends,
// it checks that no lock stays held and no script stays running, and that the
// view was never wrong, unless the test has said that it would be.
func StartGate(t testing.TB, args ...string) *Gate {
	t.Helper()
	g := LaunchGate(t, args...)
	g.AwaitServing(t)
	t.Cleanup(func() {
		if !t.Failed() && !g.Exited() {
			Eventually(t, "luagate to hold no locks", func() bool {
				info := g.Info(t)
				return info == nil || info["luagate_locks_held"] == "0" && info["luagate_scripts_running"] == "0"
			})
		}
		if !g.ExpectsMismatch && strings.Contains(g.Output(), "--buffer-writes=false") {
			t.Error("the upstream has answered a call otherwise than the view")
		}
	})
	return g
}

// AwaitServing waits until luagate has logged that it serves.
func (g *Gate) AwaitServing(t testing.TB) {
	t.Helper()
	Eventually(t, "luagate to serve", func() bool { return g.Exited() || strings.Contains(g.Output(), "serving") })
	if g.Exited() {
		t.Fatal("luagate has exited")
	}
}

// Info returns the fields of INFO luagate, or nil if a client with no password does not get them.
func (g *Gate) Info(t testing.TB) map[string]string {
	c, err := TryDial(t, g.Addr)
	if err != nil {
		return nil
	}
	defer c.Close()
	reply, err := c.TryDo("INFO", "luagate")
	if err != nil || reply.IsError() {
		return nil
	}
	fields := map[string]string{}
	for line := range strings.Lines(reply.Text()) {
		if name, value, ok := strings.Cut(strings.TrimSpace(line), ":"); ok {
			fields[name] = value
		}
	}
	return fields
}

// AwaitInfo waits until a field of INFO luagate has a value.
func (g *Gate) AwaitInfo(t testing.TB, name, value string) {
	t.Helper()
	Eventually(t, name+" to be "+value, func() bool { return g.Info(t)[name] == value })
}

// StartPair starts a Redis with no scripting, and a luagate in front of it with these flags.
func StartPair(t testing.TB, flags ...string) (*Gate, *Redis) {
	t.Helper()
	redis := StartRedis(t, NoScripting()...)
	return StartGate(t, append([]string{"--upstream", redis.Addr}, flags...)...), redis
}
