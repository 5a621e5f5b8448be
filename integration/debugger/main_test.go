// Package debugger tests the Lua debugger from outside: with redis-cli, and in its protocol.
package debugger

import (
	"strconv"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// session is a connection whose script is in the debugger.
type session struct {
	*testenv.Conn
	t *testing.T
}

// debug starts a script, and waits until it stands before its first line.
func debug(t *testing.T, conn *testenv.Conn, mode, script string, keys ...string) session {
	t.Helper()
	conn.Want("+OK\r\n", "SCRIPT", "DEBUG", mode)
	s := session{conn, t}
	s.expect("* Stopped at", append([]string{"EVAL", script, strconv.Itoa(len(keys))}, keys...)...)
	return s
}

func text(frame resp.Value) string {
	lines := []string{frame.Text()}
	for _, line := range frame.All() {
		lines = append(lines, line.Text())
	}
	return strings.TrimSpace(strings.Join(lines, "\n"))
}

// expect sends a command, and fails unless what the debugger says contains want.
func (s session) expect(want string, command ...string) {
	s.t.Helper()
	contains(s.t, text(s.Do(command...)), want)
}

// finish lets the script run to its end, and returns its reply.
func (s session) finish() resp.Value {
	s.t.Helper()
	s.Send("continue")
	return s.awaitEnd()
}

func (s session) awaitEnd() resp.Value {
	s.t.Helper()
	contains(s.t, text(s.Receive()), "<endsession>")
	reply := s.Receive()
	if extra, err := s.TryReceive(); err == nil {
		s.t.Fatalf("the connection goes on after the session, with %v", extra)
	}
	return reply
}

func contains(t *testing.T, got, want string) {
	t.Helper()
	if !strings.Contains(got, want) {
		t.Fatalf("got %.500q, want %q in it", got, want)
	}
}

func equal(t *testing.T, got resp.Value, want string) {
	t.Helper()
	if string(got) != want {
		t.Fatalf("got %.500q, want %q", string(got), want)
	}
}

// run sends commands whose words have no spaces, and fails on an error.
func run(t *testing.T, conn *testenv.Conn, commands ...string) {
	t.Helper()
	for _, command := range commands {
		if reply := conn.Do(strings.Fields(command)...); reply.IsError() {
			t.Fatalf("%s: %v", command, reply)
		}
	}
}
