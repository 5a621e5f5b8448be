// Package tools checks that luagate shows in MONITOR, SLOWLOG, INFO and CLIENT LIST what Redis would.
package tools

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

const ok = "+OK\r\n"

// onBothNetworks runs a test with the upstream on TCP, and on a socket, where all its clients have one address.
func onBothNetworks(t *testing.T, test func(t *testing.T, gate *testenv.Gate, upstream *testenv.Redis)) {
	t.Parallel()
	for _, network := range []string{"tcp", "unix"} {
		t.Run(network, func(t *testing.T) {
			t.Parallel()
			dir, err := os.MkdirTemp("", "tools") //nolint:usetesting // on macOS, t.TempDir is too deep for a socket
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { os.RemoveAll(dir) })
			socket := filepath.Join(dir, "redis.sock")
			upstream := testenv.StartRedis(t, testenv.NoScripting("--unixsocket", socket)...)
			url := map[string]string{"tcp": upstream.Addr, "unix": "unix://" + socket}[network]
			test(t, testenv.StartGate(t, "--upstream", url), upstream)
		})
	}
}

func run(t *testing.T, c *testenv.Conn, lines ...string) {
	t.Helper()
	for _, line := range lines {
		c.Do(testenv.Words(t, line)...)
	}
}

// wantSame compares what observe finds on luagate and on a plain Redis.
func wantSame(t *testing.T, gate *testenv.Gate, observe func(addr string) string) {
	t.Helper()
	if got, want := observe(gate.Addr), observe(testenv.StartRedis(t).Addr); got != want || want == "" {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
}

// matches returns all matches of a pattern, a line each.
func matches(pattern, text string) string {
	return strings.Join(regexp.MustCompile(pattern).FindAllString(text, -1), "\n")
}
