package journal

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/upstream"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func words(line string) [][]byte { return command.Args(strings.Fields(line)...) }

// effectsIn returns each line as an effect for all targets.
func effectsIn(db int, lines ...string) (effects []Effect) {
	for _, line := range lines {
		effects = append(effects, Effect{DB: db, Args: words(line), Targets: ToAll})
	}
	return effects
}

func entryOf(lines ...string) Entry { return Entry{Effects: effectsIn(0, lines...)} }

// onWire returns the lines as a file holds them.
func onWire(lines ...string) string {
	var out []byte
	for _, line := range lines {
		out = resp.AppendCommand(out, words(line)...)
	}
	return string(out)
}

func tempPath(t *testing.T) string { return filepath.Join(t.TempDir(), "journal.aof") }

func readFile(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func writeFile(t *testing.T, path, data string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(data), 0o600); err != nil {
		t.Fatal(err)
	}
}

func wantFile(t *testing.T, path, want string) {
	t.Helper()
	if got := readFile(t, path); got != want {
		t.Fatalf("the file:\n got %.2000q\nwant %.2000q", got, want)
	}
}

func open(t *testing.T, options Options) *Journal {
	t.Helper()
	j, err := Open(options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = j.Close(t.Context()) }) // tests that care have closed it
	return j
}

func mustClose(t *testing.T, j *Journal) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	if err := j.Close(ctx); err != nil {
		t.Fatal(err)
	}
}

func receive[T any](t *testing.T, from <-chan T) T {
	t.Helper()
	select {
	case value := <-from:
		return value
	case <-time.After(testenv.Patience):
		t.Fatal("gave up waiting")
		panic("unreachable")
	}
}

func startAppend(j *Journal, entry Entry) <-chan error {
	done := make(chan error, 1)
	j.Append(entry, func(err error) { done <- err })
	return done
}

func mustAppend(t *testing.T, j *Journal, entries ...Entry) {
	t.Helper()
	for _, entry := range entries {
		if err := receive(t, startAppend(j, entry)); err != nil {
			t.Fatal(err)
		}
	}
}

func endpoints(servers ...*testenv.Redis) (list []upstream.Endpoint) {
	for _, server := range servers {
		list = append(list, upstream.Endpoint{Network: "tcp", Address: server.Addr})
	}
	return list
}

func awaitDrained(t *testing.T, j *Journal) {
	t.Helper()
	for i := range j.mirrors {
		testenv.Eventually(t, "the backlog to drain", func() bool { return j.Status().Mirrors[i].BacklogEntries == 0 })
	}
}

// loadedData returns what a Redis holds that starts with a copy of the journal.
func loadedData(t *testing.T, path string) map[string]string {
	t.Helper()
	dir := t.TempDir()
	writeFile(t, filepath.Join(dir, "appendonly.aof"), readFile(t, path))
	server := testenv.StartRedis(t, "--dir", dir, "--appendonly", "yes", "--appendfsync", "no", "--aof-load-truncated", "no")
	defer server.Kill()
	if strings.Contains(server.Output(), "CRITICAL") {
		t.Errorf("a command of the journal failed:\n%s", server.Output())
	}
	return testenv.Dataset(t, server.Addr)
}

func checkAOF(t *testing.T, path string) {
	t.Helper()
	if output, err := exec.Command("redis-check-aof", path).CombinedOutput(); err != nil {
		t.Fatalf("redis-check-aof: %v\n%s", err, output)
	}
}

// client runs writes on a real server as the proxy does.
type client struct {
	*testenv.Conn
	db int
}

// write runs a command between its observations, in one transaction.
func (c *client) write(args [][]byte) Write {
	cmd := command.Builtin().Lookup(args)
	before, after := Observations(cmd, args)
	out := resp.AppendCommand(nil, "MULTI")
	for _, line := range slices.Concat(before, [][][]byte{args}, after) {
		out = resp.AppendCommand(out, line...)
	}
	c.SendRaw(string(resp.AppendCommand(out, "EXEC")))
	for range len(before) + len(after) + 2 {
		c.Receive()
	}
	replies := c.Receive().Items()
	return Write{
		DB: c.db, Command: cmd, Args: args, Now: time.Now().UnixMilli(), Targets: ToAll,
		Before: replies[:len(before)], Reply: replies[len(before)], After: replies[len(before)+1:],
	}
}

// outlive waits until the keys that have at most this long to live are gone.
func outlive(t *testing.T, ttl time.Duration) {
	t.Helper()
	last := time.Now().Add(ttl).UnixMilli()
	testenv.Eventually(t, "keys to expire", func() bool { return time.Now().UnixMilli() > last+1 })
}
