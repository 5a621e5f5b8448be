package luavm_test

import (
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/luavm"
)

func TestAPlainHostGetsRedissDefaults(t *testing.T) {
	got := eval(t, `redis.log(redis.LOG_WARNING, 'a') redis.set_repl(redis.REPL_NONE)
		return {redis.acl_check_cmd('GET', 'k'), redis.replicate_commands()}`, luavm.Input{}, agreeable)
	if got != "*2\r\n:1\r\n:1\r\n" {
		t.Errorf("got %q", got)
	}
}

func TestAMalformedReplyIsAnErrorOfRun(t *testing.T) {
	script := compile(t, "pcall(redis.call, 'GET') redis.call('GET')")
	for _, reply := range []string{
		"", "OK", "+OK", "+OK\n", "?\r\n", "+a\r\n+b\r\n", "$5\r\nab\r\n", "$1\r\nabc", "$-2\r\n", ":x\r\n", "#x\r\n", "_x\r\n",
		"*2\r\n:1\r\n", "*1\r\n:\r\n", "%1\r\n:1\r\n", "|4000000000\r\n",
	} {
		_, err := script.Run(luavm.Input{}, answering(reply), nil)
		if err == nil || !strings.Contains(err.Error(), `reply to "GET" is not one RESP frame`) {
			t.Errorf("%q: got %v", reply, err)
		}
		if r := luavm.Reply(reply); r.Text() != "" || r.Items() != nil || r.IsNull() || r.IsError() {
			t.Errorf("%v can be read", r)
		}
	}
}

func TestRunNamesWhatItLacks(t *testing.T) {
	script := compile(t, "redis.pcall('A')")
	if _, err := script.Run(luavm.Input{}, nil, nil); err == nil || !strings.Contains(err.Error(), "no Host") {
		t.Errorf("without a Host: %v", err)
	}
	if _, err := script.Run(luavm.Input{Protocol: 4}, agreeable, nil); err == nil || !strings.Contains(err.Error(), "Protocol is 4") {
		t.Errorf("with protocol 4: %v", err)
	}
}

func TestBuiltRepliesPassThroughAScript(t *testing.T) {
	for _, protocol := range []int{2, 3} {
		result, err := compile(t, "redis.setresp(ARGV[1]) return {redis.call('A'), type(redis.call('A')[5])}").Run(
			luavm.Input{Args: [][]byte{{byte('0' + protocol)}}},
			luavm.HostFunc(func(call luavm.Call) (luavm.Reply, error) {
				return luavm.ArrayReply(luavm.IntReply(-7), luavm.BulkReply("a\r\nb"), luavm.StatusReply("x\ny"),
					luavm.ErrorReply("MY fault"), luavm.NullReply(call.Protocol)), nil
			}), nil)
		if err != nil {
			t.Fatal(err)
		}
		items, nullType := result.Reply.Items()[0].Items(), result.Reply.Items()[1].Text()
		n, _ := items[0].Int()
		if n != -7 || items[1].Text() != "a\r\nb" || items[2].Text() != "x y" || !items[3].IsError() ||
			protocol == 2 && !items[4].IsNull() || (nullType == "nil") != (protocol == 3) {
			t.Errorf("RESP%d: got %v", protocol, result.Reply)
		}
	}
}

func TestResultSaysWhatHaltedTheRun(t *testing.T) {
	for body, want := range map[string]luavm.Halt{
		"return 1": luavm.NotHalted,
		"error({err = 'ERR Script killed by user with SCRIPT KILL...'})": luavm.NotHalted,
		"redis.call('KILL') while true do end":                           luavm.HaltKilled,
		"pcall(string.rep, 'x', 1e8)":                                    luavm.HaltMemory,
		"redis.call('PANIC')":                                            luavm.HaltPanic,
	} {
		for _, run := range []func(luavm.Input, luavm.Host, *luavm.Control) (luavm.Result, error){
			compile(t, body).Run, loadFunction(t, false, "", body).Run,
		} {
			var control luavm.Control
			result, err := run(luavm.Input{MemoryLimit: 1 << 20}, host(func(call luavm.Call) (resp.Value, error) {
				if string(call.Args[0]) == "PANIC" {
					panic("a fault")
				}
				control.Kill()
				return resp.OK, nil
			}), &control)
			if err != nil || result.Halt != want {
				t.Errorf("%s: got %+v, %v", body, result, err)
			}
		}
	}
}
