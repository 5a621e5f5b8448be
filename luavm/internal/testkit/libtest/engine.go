package libtest

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/luavm"
)

func compile(t testing.TB, body string) *luavm.Script {
	t.Helper()
	script, err := luavm.Compile(body, luavm.ScriptOptions{})
	if err != nil {
		t.Fatal(err)
	}
	return script
}

// Eval runs a script that calls no command, with some ARGV, and returns its reply.
func Eval(t testing.TB, body string, args ...string) resp.Value {
	t.Helper()
	return evalWithin(t, 256<<20, body, args...)
}

func evalWithin(t testing.TB, memoryLimit int64, body string, args ...string) resp.Value {
	t.Helper()
	in := luavm.Input{MemoryLimit: memoryLimit}
	for _, arg := range args {
		in.Args = append(in.Args, []byte(arg))
	}
	result, err := compile(t, body).Run(in, nil, nil)
	if err != nil {
		t.Fatal(err)
	}
	return resp.Value(result.Reply)
}

// RunsOutOfMemory checks that each chunk passes a limit of 4 MB, which pcall cannot catch.
func RunsOutOfMemory(t *testing.T, chunks ...string) {
	t.Helper()
	for _, chunk := range chunks {
		if reply := evalWithin(t, 4<<20, reporting(chunk)); !reply.IsError() || !strings.Contains(reply.Text(), "memory") {
			t.Errorf("%s\ngave %.200v", chunk, reply)
		}
	}
}

var errStop = errors.New("stopped by the test")

// stopper is a Host that aborts the run soon after its first command.
type stopper struct {
	control luavm.Control
}

func (s *stopper) Call(luavm.Call) (luavm.Reply, error) {
	// The delay lets the script get into its slow call. The test passes without it, but proves less.
	time.AfterFunc(20*time.Millisecond, func() { s.control.Abort(errStop) })
	return luavm.StatusReply("OK"), nil
}

// CanBeStopped checks scripts that call a command and then one function that would take for ever.
func CanBeStopped(t *testing.T, scripts ...string) {
	t.Helper()
	for _, body := range scripts {
		host := new(stopper)
		result, err := compile(t, body).Run(luavm.Input{}, host, &host.control)
		if !errors.Is(err, errStop) {
			t.Errorf("%s\ngave %.200v, %v", body, result.Reply, err)
		}
	}
}
