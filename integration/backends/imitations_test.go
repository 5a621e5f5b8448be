package backends

import (
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

// quirks change how an imitation answers. They get a command, with its name in
// upper case, and a way to ask a real Redis. A nil reply closes the connection.
type quirks func(args []string, ask func(...string) resp.Value) resp.Value

// imitate stands in for a server that the tests cannot install. Each connection
// has its own quirks, and its own connection to a Redis with no scripting.
func imitate(t *testing.T, newQuirks func() quirks) backend {
	t.Helper()
	store := testenv.StartRedis(t, testenv.NoScripting()...)
	addr := listen(t, func(client net.Conn) { relay(client, store.Addr, newQuirks()) })
	return backend{addr, []*testenv.Redis{store}}
}

// listen serves connections on loopback until the test ends.
func listen(t *testing.T, serve func(net.Conn)) (addr string) {
	t.Helper()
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
			serving.Go(func() { serve(client) })
		}
	})
	return listener.Addr().String()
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

// imitateGodis runs PING and PUBLISH at once inside MULTI, says "a watched key has changed"
// with an empty array, and has an INFO with no redis_version that refuses most sections.
func imitateGodis(t *testing.T) backend {
	lacks := words("ECHO UNWATCH TIME HELLO CLIENT CONFIG PUBSUB SUBSCRIBE ACL CLUSTER BLPOP")
	return imitate(t, func() quirks {
		return func(args []string, ask func(...string) resp.Value) resp.Value {
			switch name := args[0]; {
			case slices.Contains(lacks, name):
				return unknown(name)
			case name == "PING":
				return resp.AppendLine(nil, resp.Status, append(args, "PONG")[1])
			case name == "PUBLISH":
				return resp.NewInt(0)
			case name == "INFO" && len(args) > 1 && args[1] != "server":
				return resp.NewError("Invalid section for 'info' command")
			case name == "INFO":
				return resp.AppendBulk(nil, "# Server\r\ngodis_version:1.2.8\r\ngo_version:go1.25\r\n")
			}
			reply := ask(args...)
			if args[0] == "EXEC" && reply.IsNull() {
				return resp.AppendArray(nil, 0)
			}
			return reply
		}
	})
}

// imitateNodis checks no WATCH for an empty transaction, has PTTL without PEXPIRE, and answers PING with OK.
func imitateNodis(t *testing.T) backend {
	lacks := words("PEXPIRE PEXPIREAT PEXPIRETIME SELECT TIME COMMAND PUBSUB SUBSCRIBE ACL CLUSTER")
	return imitate(t, func() quirks {
		previous := ""
		return func(args []string, ask func(...string) resp.Value) resp.Value {
			name, isEmpty := args[0], previous == "MULTI"
			if previous = name; slices.Contains(lacks, name) {
				return unknown(name)
			}
			switch reply := ask(args...); {
			case name == "EXEC" && isEmpty:
				return resp.AppendArray(nil, 0)
			case reply.IsStatus("PONG"):
				return resp.OK
			default:
				return reply
			}
		}
	})
}

// imitateSugarDB answers one command of each read, gives its own version in HELLO, and would crash on a bare COMMAND.
func imitateSugarDB(t *testing.T) backend {
	lacks := words("MULTI EXEC WATCH UNWATCH INFO TIME CLIENT CONFIG PUBSUB SUBSCRIBE CLUSTER BLPOP")
	return withoutPipelining(t, imitate(t, func() quirks {
		return func(args []string, ask func(...string) resp.Value) resp.Value {
			switch name := args[0]; {
			case name == "COMMAND" && len(args) == 1:
				t.Error("a bare COMMAND has crashed the server")
				return nil
			case name == "COMMAND", slices.Contains(lacks, name):
				return resp.NewError("Error command " + name + " not supported")
			case name == "HELLO":
				return resp.Value(bulks("server", "sugardb", "version", "0.13.1"))
			}
			return ask(args...)
		}
	}))
}

// withoutPipelining drops whatever arrives together with a command.
func withoutPipelining(t *testing.T, b backend) backend {
	return backend{listen(t, func(client net.Conn) {
		defer client.Close()
		server, err := net.Dial("tcp", b.addr)
		if err != nil {
			return
		}
		var answering sync.WaitGroup
		defer answering.Wait()
		defer server.Close()
		answering.Go(func() { _, _ = io.Copy(client, server) })
		for err == nil {
			var first resp.Value
			if first, err = resp.NewReader(client, 8192).Next(); err == nil {
				_, err = server.Write(first)
			}
		}
	}), b.stores}
}
