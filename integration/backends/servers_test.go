package backends

import (
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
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

// quirks change how an imitation answers. They get a command, with its name in
// upper case, and a way to ask a real Redis. A nil reply closes the connection.
type quirks func(args []string, ask func(...string) resp.Value) resp.Value

// imitate stands in for a server that the tests cannot install. Each connection
// has its own quirks, and its own connection to a Redis with no scripting.
func imitate(t *testing.T, newQuirks func() quirks) backend {
	t.Helper()
	store := testenv.StartRedis(t, testenv.NoScripting()...)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	var serving sync.WaitGroup
	t.Cleanup(func() {
		listener.Close()
		serving.Wait() // luagate has ended by now, and its connections with it
	})
	serving.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			serving.Go(func() { relay(client, store.Addr, newQuirks()) })
		}
	})
	return backend{listener.Addr().String(), []*testenv.Redis{store}}
}

func relay(client net.Conn, storeAddr string, answer quirks) {
	defer client.Close()
	store, err := net.Dial("tcp", storeAddr)
	if err != nil {
		return
	}
	defer store.Close()
	requests, replies := resp.NewReader(client, 4096), resp.NewReader(store, 4096)
	ask := func(args ...string) resp.Value {
		_, _ = store.Write(resp.AppendCommand(nil, args...)) // the read fails too
		reply, _ := replies.Next()
		return reply.Clone()
	}
	for request, err := requests.Next(); err == nil; request, err = requests.Next() {
		var args []string
		for _, arg := range request.All() {
			args = append(args, arg.Text())
		}
		args[0] = strings.ToUpper(args[0])
		reply := answer(args, ask)
		if _, err := client.Write(reply); err != nil || len(reply) == 0 {
			return
		}
	}
}

func unknown(name string) resp.Value { return resp.NewError("ERR unknown command '" + name + "'") }

// imitateRedka says OK to what it ignores, lacks much, and rolls a failed EXEC back.
func imitateRedka(t *testing.T) backend {
	lacks := words("PTTL PEXPIRETIME WATCH UNWATCH TIME HELLO CLIENT CONFIG PUBSUB SUBSCRIBE ACL CLUSTER BLPOP")
	return imitate(t, func() quirks {
		var queue [][]string
		inMulti := false
		return func(args []string, ask func(...string) resp.Value) resp.Value {
			switch name := args[0]; {
			case slices.Contains(lacks, name):
				return unknown(name)
			case name == "COMMAND", name == "INFO", name == "SELECT":
				return resp.OK
			case name == "MULTI", name == "DISCARD":
				queue, inMulti = nil, name == "MULTI"
				return resp.OK
			case name == "EXEC":
				inMulti = false
				return execOrRollBack(queue, ask)
			case inMulti:
				queue = append(queue, args)
				return resp.Queued
			}
			return ask(args...)
		}
	})
}

// execOrRollBack takes each command's first argument for its only key.
func execOrRollBack(queue [][]string, ask func(...string) resp.Value) resp.Value {
	var undo [][]string
	replies := resp.AppendArray(nil, len(queue))
	for _, args := range queue {
		var before resp.Value
		if len(args) > 1 {
			before = ask("DUMP", args[1])
		}
		reply := ask(args...)
		switch {
		case reply.IsError():
			for _, step := range slices.Backward(undo) {
				ask(step...)
			}
			return reply
		case before.IsNull():
			undo = append(undo, []string{"DEL", args[1]})
		case before != nil:
			undo = append(undo, []string{"RESTORE", args[1], "0", before.Text(), "REPLACE"})
		}
		replies = append(replies, reply...)
	}
	return replies
}

// imitatePika agrees to HELLO 3, and goes on in RESP2.
func imitatePika(t *testing.T) backend {
	return imitate(t, func() quirks {
		return func(args []string, ask func(...string) resp.Value) resp.Value {
			switch {
			case args[0] == "HELLO" && len(args) > 1:
				return resp.Value("*4\r\n" + bulk("server") + bulk("redis") + bulk("proto") + ":" + args[1] + "\r\n")
			case args[0] == "SUBSCRIBE": // the relay has one reply for each request
				return unknown(args[0])
			}
			return ask(args...)
		}
	})
}
