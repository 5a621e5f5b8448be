package luavm_test

import (
	"testing"

	"go.uber.org/goleak"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/luavm"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// host answers calls by a function, and allows everything else.
type host func(luavm.Call) (resp.Value, error)

func (h host) Call(call luavm.Call) (resp.Value, error) { return h(call) }
func (host) CheckACL([][]byte) (resp.Value, error)      { return resp.NewInt(1), nil }
func (host) ReplicateCommands() bool                    { return true }
func (host) SetRepl(luavm.Repl) resp.Value              { return nil }
func (host) Log(luavm.LogLevel, string)                 {}

var agreeable = answering("+OK\r\n")

func answering(reply string) host {
	value := resp.Value(reply)
	return func(luavm.Call) (resp.Value, error) { return value, nil }
}

// forwarding sends calls to a real server.
func forwarding(conn *testenv.Conn) host {
	protocol := resp.RESP2
	return func(call luavm.Call) (resp.Value, error) {
		if call.Protocol != protocol {
			protocol = call.Protocol
			conn.Do("HELLO", string(rune('0'+protocol)))
		}
		conn.SendRaw(string(resp.AppendCommand(nil, call.Args...)))
		return conn.Receive(), nil
	}
}

func compile(t testing.TB, body string) *luavm.Script {
	t.Helper()
	script, err := luavm.Compile(body)
	if err != nil {
		t.Fatalf("%s: %v", body, err)
	}
	return script
}

// eval returns the reply to an EVAL of body, as its bytes.
func eval(t testing.TB, body string, in luavm.Input, h luavm.Host) string {
	t.Helper()
	script, err := luavm.Compile(body)
	if err != nil {
		return string(resp.NewError(err.Error()))
	}
	result, err := script.Run(in, h, nil)
	if err != nil {
		t.Fatalf("%s: %v", body, err)
	}
	return string(result.Reply)
}
