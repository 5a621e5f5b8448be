package luavm_test

import (
	"errors"
	"testing"

	"go.uber.org/goleak"

	"github.com/luagate/luagate/internal/lua/hook"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/luavm"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// host answers calls by a function.
type host func(luavm.Call) (resp.Value, error)

func (h host) Call(call luavm.Call) (luavm.Reply, error) {
	reply, err := h(call)
	return luavm.Reply(reply), err
}

// deferrer is a host that may put calls off.
type deferrer func(hook.Call, hook.Site) (resp.Value, error)

func (d deferrer) CallAt(call hook.Call, site hook.Site) (resp.Value, error) { return d(call, site) }

func (deferrer) Call(luavm.Call) (luavm.Reply, error) {
	return nil, errors.New("a Deferrer was asked through Call")
}

// wordingOf returns the Wording that comes with the calls of a script or function.
func wordingOf(t *testing.T, run func(luavm.Input, luavm.Host, *luavm.Control) (luavm.Result, error)) (wording hook.Wording) {
	t.Helper()
	_, err := run(luavm.Input{}, deferrer(func(_ hook.Call, site hook.Site) (resp.Value, error) {
		wording = site.Wording
		return resp.OK, nil
	}), nil)
	if err != nil || wording == nil {
		t.Fatalf("got %v, %v", wording, err)
	}
	return wording
}

var agreeable = answering("+OK\r\n")

func answering(reply string) host {
	value := resp.Value(reply)
	return func(luavm.Call) (resp.Value, error) { return value, nil }
}

// forwarding sends calls to a real server.
func forwarding(conn *testenv.Conn) host {
	protocol := 2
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
	script, err := luavm.Compile(body, luavm.ScriptOptions{})
	if err != nil {
		t.Fatalf("%s: %v", body, err)
	}
	return script
}

// eval returns the reply to an EVAL of body, as its bytes.
func eval(t testing.TB, body string, in luavm.Input, h luavm.Host) string {
	t.Helper()
	script, err := luavm.Compile(body, luavm.ScriptOptions{})
	if err != nil {
		return string(resp.NewError(err.Error()))
	}
	result, err := script.Run(in, h, nil)
	if err != nil {
		t.Fatalf("%s: %v", body, err)
	}
	return string(result.Reply)
}
