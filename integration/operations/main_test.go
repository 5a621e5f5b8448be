// Package operations tests what it takes to run luagate in production: limits,
// security, monitoring, shutdown and the shipped command lines.
package operations

import (
	"crypto/sha1"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const (
	ok   = "+OK\r\n"
	pong = "+PONG\r\n"
	one  = ":1\r\n"
	mb   = 1 << 20

	freeAddress = "127.0.0.1:0"

	// untilReleased runs until its key is set, which a test does behind luagate's back.
	untilReleased = "while not redis.call('GET', KEYS[1]) do end return redis.call('INCR', KEYS[1])"
)

func sha(script string) string { return fmt.Sprintf("%x", sha1.Sum([]byte(script))) }

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func writeFile(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// socketPath is short, as a socket's must be, whatever the test is called.
func socketPath(t *testing.T) string {
	dir := must(os.MkdirTemp("", "gate")) //nolint:usetesting // t.TempDir is too long
	t.Cleanup(func() { os.RemoveAll(dir) })
	return filepath.Join(dir, "socket")
}

func wantError(t *testing.T, reply resp.Value, part string) {
	t.Helper()
	if !reply.IsError() || !strings.Contains(reply.Text(), part) {
		t.Errorf("got %.300s, want an error with %q", reply, part)
	}
}

func wantReply(t *testing.T, c *testenv.Conn, want string) {
	t.Helper()
	if got := c.Receive(); string(got) != want {
		t.Errorf("got %.300s, want %q", got, want)
	}
}

func wantClosed(t *testing.T, c *testenv.Conn) {
	t.Helper()
	if reply, err := c.TryReceive(); err == nil || os.IsTimeout(err) {
		t.Errorf("got %.300s, %v; want the connection closed", reply, err)
	}
}

func awaitLog(t *testing.T, gate *testenv.Gate, pattern string) []string {
	t.Helper()
	line := regexp.MustCompile(pattern)
	testenv.Eventually(t, "the log to have "+pattern, func() bool { return line.MatchString(gate.Output()) })
	return line.FindStringSubmatch(gate.Output())
}

// get fetches a path from the gate's --http address.
func get(t *testing.T, gate *testenv.Gate, path string) (status int, body string) {
	t.Helper()
	address := awaitLog(t, gate, `answering HTTP.*"address": ?"([^"]+)"`)[1]
	client := http.Client{Timeout: testenv.Patience}
	response, err := client.Get("http://" + address + path)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	return response.StatusCode, string(must(io.ReadAll(response.Body)))
}

func awaitStatus(t *testing.T, gate *testenv.Gate, path string, want int) {
	t.Helper()
	testenv.Eventually(t, fmt.Sprint(path, " to answer ", want), func() bool {
		status, _ := get(t, gate, path)
		return status == want
	})
}

// residentSize returns the bytes that a process has in memory: on Linux at its
// peak if asked, and otherwise now.
func residentSize(process *testenv.Process, peak bool) int {
	pid := strconv.Itoa(process.Pid())
	if runtime.GOOS != "linux" {
		return must(strconv.Atoi(strings.TrimSpace(string(must(exec.Command("ps", "-o", "rss=", "-p", pid).Output()))))) << 10
	}
	field := map[bool]string{false: "VmRSS:", true: "VmHWM:"}[peak]
	_, rest, _ := strings.Cut(string(must(os.ReadFile("/proc/"+pid+"/status"))), field)
	return must(strconv.Atoi(strings.Fields(rest)[0])) << 10
}
