package integration

import (
	"errors"
	"os"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

const (
	ok   = "+OK\r\n"
	pong = "+PONG\r\n"

	getScript  = "return redis.call('GET', KEYS[1])"
	setScript  = "return redis.call('SET', KEYS[1], ARGV[1])"
	incrScript = "return redis.call('INCR', KEYS[1])"
)

func bulk(text string) string { return string(resp.AppendBulk(nil, text)) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// inBothModes runs a test with shared connections and without. The test gives flag to luagate.
func inBothModes(t *testing.T, test func(t *testing.T, flag string)) {
	t.Helper()
	t.Parallel()
	for _, mode := range []string{"multiplex=true", "multiplex=false"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			test(t, "--"+mode)
		})
	}
}

func wantCode(t *testing.T, c *testenv.Conn, code string, args ...string) {
	t.Helper()
	if reply := c.Do(args...); !reply.HasCode(code) {
		t.Fatalf("%q: got %s, want a %s error", args, reply, code)
	}
}

func wantFrame(t *testing.T, c *testenv.Conn, want string) {
	t.Helper()
	if got := c.Receive(); string(got) != want {
		t.Fatalf("got %.300q, want %.300q", string(got), want)
	}
}

// awaitClose reads to the end of a connection, and returns how many frames there were.
func awaitClose(t *testing.T, c *testenv.Conn) (frames int) {
	t.Helper()
	for ; ; frames++ {
		if _, err := c.TryReceive(); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Fatal("the connection stays open")
		} else if err != nil {
			return frames
		}
	}
}
