package backends

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

// backend is an upstream, and the Redis servers that hold its data.
type backend struct {
	addr   string
	stores []*testenv.Redis
}

func redisBackend(t *testing.T, args ...string) backend {
	server := testenv.StartRedis(t, args...)
	return backend{server.Addr, []*testenv.Redis{server}}
}

func startWithScriptingDenied(t *testing.T) backend {
	return redisBackend(t, "--user", "default", "on", "nopass", "~*", "&*", "+@all", "-@scripting")
}

func startBareRedis(t *testing.T) backend {
	return redisBackend(t, testenv.NoScripting(testenv.Without(
		"COMMAND", "HELLO", "CLIENT", "MULTI", "EXEC", "WATCH", "INFO", "CONFIG", "TIME", "PTTL", "SUBSCRIBE", "PUBSUB", "ACL")...)...)
}

func startTwemproxy(t *testing.T) backend { return startTwemproxyWith(t, "") }

// startTwemproxyWith spreads keys over two shards, which keep their own Lua.
func startTwemproxyWith(t *testing.T, setting string, shardArgs ...string) backend {
	t.Helper()
	base := freeBlock(t)
	b := backend{testenv.Loopback(base), []*testenv.Redis{testenv.StartRedis(t, shardArgs...), testenv.StartRedis(t, shardArgs...)}}
	file := filepath.Join(t.TempDir(), "nutcracker.yml")
	text := fmt.Sprintf("pool:\n  listen: %s\n  redis: true\n  hash: fnv1a_64\n  hash_tag: \"{}\"\n  distribution: modula\n"+
		"  %s\n  servers:\n   - %s:1 first\n   - %s:1 second\n", b.addr, setting, b.stores[0].Addr, b.stores[1].Addr)
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	program, err := exec.LookPath("nutcracker")
	if err != nil {
		program = "/usr/sbin/nutcracker" // where Debian puts it, off a user's PATH
	}
	proxy := testenv.Start(t, exec.Command(program, "-c", file, "-a", "127.0.0.1", "-s", fmt.Sprint(base+1)))
	testenv.Eventually(t, "twemproxy to listen", func() bool {
		if proxy.Exited() {
			t.Fatalf("twemproxy did not start:\n%s", proxy.Output())
		}
		c, err := testenv.TryDial(t, b.addr)
		return err == nil && c.Close() == nil
	})
	return b
}
