package luavm_test

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"sync"
	"testing"

	"github.com/luagate/luagate/internal/lua/analysis"
	"github.com/luagate/luagate/internal/lua/hook"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/luavm"
)

func TestCallUseFollowsTheCallingSite(t *testing.T) {
	for script, want := range map[string]hook.Use{
		"redis.call('A')":  hook.Discarded,
		"redis.pcall('A')": hook.Discarded,
		"local rcall = redis.call local function f() rcall('A') end f()":                      hook.Discarded,
		"local t = {go = redis.call} for i = 1, 1 do t.go('A') end":                           hook.Discarded,
		"local function f() return redis.call('A') end f()":                                   hook.Discarded,
		"local function f() return redis.call('A') end local function g() return f() end g()": hook.Discarded,
		"return redis.call('A')": hook.Returned,
		"local rcall = redis.pcall if true then return rcall('A') end": hook.Returned,

		"xpcall(error, function() redis.call('A') end)":    hook.Tried,
		"pcall(function() redis.call('A') end)":            hook.Tried,
		"loadstring([[redis.call('A')]])()":                hook.Tried,
		"coroutine.wrap(function() redis.call('A') end)()": hook.Tried,

		"local x = redis.call('A')":                                                   hook.Awaited,
		"return redis.call('A'), 1":                                                   hook.Awaited,
		"return {redis.call('A')}":                                                    hook.Awaited,
		"type(redis.call('A'))":                                                       hook.Awaited,
		"redis.setresp(3) return redis.call('A')":                                     hook.Awaited,
		"local function f() return redis.call('A') end local x = f()":                 hook.Awaited,
		"local function f() return redis.call('A') end type(f())":                     hook.Awaited,
		"type(setmetatable({}, {__index = function() return redis.call('A') end}).x)": hook.Awaited,
		"pcall(function() local function f() return redis.call('A') end f() end)":     hook.Awaited,
		"local function f() return redis.call('A') end return f()":                    hook.Awaited,
		"pcall(redis.call, 'A')":                                                      hook.Awaited,
		"return loadstring([[return redis.call('A')]])()":                             hook.Awaited,
		"table.foreach({A = 'x'}, redis.call)":                                        hook.Awaited,
		"for reply in redis.call, 'A', 'x' do break end":                              hook.Awaited,
	} {
		var got []hook.Use
		eval(t, script, luavm.Input{}, deferrer(func(_ hook.Call, site hook.Site) (resp.Value, error) {
			got = append(got, site.Use)
			return resp.OK, nil
		}))
		if len(got) != 1 || got[0] != want {
			t.Errorf("%s: uses %v, want %v", script, got, want)
		}
	}
}

func TestHostMayPutCallsOff(t *testing.T) {
	var calls []hook.Call
	var sites []hook.Site
	result, err := compile(t, "redis.pcall('SET', 'k', 0.1)\nreturn redis.call(\n'GET', 'k')").Run(luavm.Input{},
		deferrer(func(call hook.Call, site hook.Site) (resp.Value, error) {
			site.Wording = nil
			calls, sites = append(calls, call), append(sites, site)
			return nil, nil
		}), nil)
	if err != nil || result.Reply != nil {
		t.Fatalf("got %+v, %v", result, err)
	}
	want := []hook.Call{{Args: words("SET k 0.10000000000000001"), Protocol: resp.RESP2}, {Args: words("GET k"), Protocol: resp.RESP2}}
	wantSites := []hook.Site{{Use: hook.Discarded, Protected: true, Line: 1}, {Use: hook.Returned, Line: 2}}
	if !reflect.DeepEqual(calls, want) || !reflect.DeepEqual(sites, wantSites) {
		t.Errorf("got %+v at %+v, want %+v at %+v", calls, sites, want, wantSites)
	}
}

func TestEveryCallHasItsLine(t *testing.T) {
	for script, want := range map[string]int{
		"\nlocal x = redis.call('A')":                       2,
		"\npcall(redis.call, 'A')":                          2,
		"\nreturn pcall(pcall, redis.pcall, 'A')":           2,
		"pcall(function()\n\nreturn redis.call('A') end)":   3,
		"coroutine.wrap(function()\nredis.call('A') end)()": 2,
		"\ntable.foreach({A = 'x'}, redis.call)":            2,
		"\nfor reply in redis.call, 'A', 'x' do break end":  2,
		"\n\nxpcall(function() redis.call('A') end, error)": 3,
		"loadstring('\\n\\nredis.call(\"A\")')()":           3,
	} {
		var got []int
		eval(t, script, luavm.Input{}, deferrer(func(_ hook.Call, site hook.Site) (resp.Value, error) {
			got = append(got, site.Line)
			return resp.OK, nil
		}))
		if len(got) != 1 || got[0] != want {
			t.Errorf("%q: lines %v, want %d", script, got, want)
		}
	}
}

func words(text string) (list [][]byte) {
	for word := range strings.FieldsSeq(text) {
		list = append(list, []byte(word))
	}
	return list
}

func TestRepliesBuiltLaterEqualThoseOfARun(t *testing.T) {
	const body = "\n\nredis.call('A')"
	wording := wordingOf(t, compile(t, body).Run)
	for _, reply := range []resp.Value{
		resp.Value("+OK\r\n"), resp.Value(":9007199254740993\r\n"), resp.Value(":9223372036854775807\r\n"),
		resp.Value("$-1\r\n"), resp.Value("*-1\r\n"), resp.Value("$3\r\na\r\n\r\n"), resp.Value("*0\r\n"),
		resp.Value("-WRONGTYPE no\r\n"), resp.Value("-oneword\r\n"),
		resp.Value("*4\r\n$-1\r\n-inner\r\n*2\r\n*-1\r\n:-5\r\n+S\r\n"),
	} {
		for _, protocol := range []resp.Protocol{resp.RESP2, resp.RESP3} {
			want := eval(t, "return redis.pcall('A')", luavm.Input{Protocol: int(protocol)}, answering(string(reply)))
			if got := wording.AppendReturned(nil, reply, protocol); string(got) != want {
				t.Errorf("AppendReturned(%v, %d) = %q, want %q", reply, protocol, got, want)
			}
		}
		if reply.IsError() {
			want := eval(t, body, luavm.Input{}, answering(string(reply)))
			if got := wording.CallError(reply, 3); string(got) != want {
				t.Errorf("CallError(%v) = %v, want %q", reply, got, want)
			}
		}
	}
}

func TestScriptCannotCatchTheHostsError(t *testing.T) {
	lost := errors.New("lost")
	for _, script := range []string{
		"redis.pcall('A') redis.call('B')",
		"pcall(redis.call, 'A') redis.call('B')",
		"xpcall(function() redis.call('A') end, function() redis.call('B') end)",
		"coroutine.resume(coroutine.create(function() pcall(redis.call, 'A') end)) redis.call('B')",
		"error(setmetatable({}, {__index = function() pcall(redis.call, 'A') redis.call('B') end}))",
	} {
		calls := 0
		_, err := compile(t, script).Run(luavm.Input{}, host(func(luavm.Call) (resp.Value, error) {
			calls++
			return nil, lost
		}), nil)
		if !errors.Is(err, lost) || calls != 1 {
			t.Errorf("%s: %v after %d calls", script, err, calls)
		}
	}
}

func TestGoPanicBecomesAnErrorReply(t *testing.T) {
	faulty := host(func(luavm.Call) (resp.Value, error) { panic("a fault") })
	got := eval(t, "coroutine.wrap(function() pcall(redis.call, 'A') end)()", luavm.Input{}, faulty)
	if !strings.HasPrefix(got, "-ERR internal error in the Lua engine: a fault") {
		t.Errorf("got %q", got)
	}
}

func TestUncaughtTableWithoutTextIsAnErrorReply(t *testing.T) {
	for script, want := range map[string]string{
		"error({})":   "-ERR unknown error script: ",
		"error(math)": "-ERR Attempt to modify a readonly table script: ",
		"local t = {} error(setmetatable(t, {__index = function() error(t) end}))": "-ERR error in error handling",
	} {
		if got := eval(t, script, luavm.Input{}, agreeable); !strings.HasPrefix(got, want) {
			t.Errorf("%s: got %q", script, got)
		}
	}
}

func TestRunsLeaveNoTrace(t *testing.T) {
	const observer = `pcall(type, 1) return {#KEYS, type(KEYS.x), type(getmetatable(ARGV)), tostring({}), tostring(type),
		tostring(function() end), tostring(collectgarbage('count')), collectgarbage('setpause', 5), math.random(1e9),
		cjson.encode(1 / 3), false}`
	const vandal = `KEYS.x, KEYS[1] = 1, 2 setmetatable(ARGV, {}) tostring(pairs) pcall(pcall, pcall, error) math.random()
		collectgarbage('setpause', 1) cjson.encode_number_precision(2) redis.setresp(3) coroutine.wrap(function() coroutine.yield() end)()`
	want := eval(t, observer, luavm.Input{Version: "1.0.0"}, agreeable) // on a VM of its own
	var group sync.WaitGroup
	for range 4 {
		group.Go(func() {
			for range 50 {
				eval(t, vandal, luavm.Input{Keys: words("a b c")}, agreeable)
				if got := eval(t, observer, luavm.Input{}, agreeable); got != want {
					t.Errorf("got %q, want %q", got, want)
					return
				}
			}
		})
	}
	group.Wait()
}

func TestInputReachesTheScript(t *testing.T) {
	in := luavm.Input{Keys: words("a b"), Args: words("c"), Version: "7.2.4", Seed: 42}
	script := compile(t, `local first = math.random(1e9) math.randomseed(42)
		return table.concat({KEYS[2], ARGV[1], redis.REDIS_VERSION, redis.REDIS_VERSION_NUM, first - math.random(1e9)}, ' ')`)
	result, err := script.Run(in, agreeable, nil)
	if want := fmt.Sprintf("b c 7.2.4 %d 0", 0x070204); err != nil || result.Reply.Text() != want || !result.UsedRandom {
		t.Errorf("got %+v, %v", result, err)
	}
	if result, _ := compile(t, "return 1").Run(in, agreeable, nil); result.UsedRandom {
		t.Error("UsedRandom without math.random")
	}
}

// strictHost refuses what it can, and keeps the log.
type strictHost struct {
	host
	log *[]string
}

func (strictHost) CheckACL([][]byte) (luavm.Reply, error) { return luavm.IntReply(0), nil }
func (strictHost) ReplicateCommands() bool                { return false }
func (strictHost) SetRepl(targets luavm.Repl) luavm.Reply {
	return luavm.ErrorReply(fmt.Sprint("ERR not ", targets))
}

func (h strictHost) Log(level luavm.LogLevel, message string) {
	*h.log = append(*h.log, fmt.Sprint(level, ":", message))
}

func TestHelpersAskTheHost(t *testing.T) {
	var log []string
	got := eval(t, `redis.log(redis.LOG_WARNING, 'a', 0.5, {}, 'b')
		return {redis.acl_check_cmd('GET', 'k'), redis.replicate_commands(), pcall(redis.set_repl, redis.REPL_REPLICA)}`,
		luavm.Input{}, strictHost{log: &log})
	if want := "*4\r\n$-1\r\n$-1\r\n$-1\r\n$9\r\nERR not 2\r\n"; got != want || fmt.Sprint(log) != "[3:a 0.5 b]" {
		t.Errorf("got %q and log %q", got, log)
	}
}

func TestShebangSetsFlags(t *testing.T) {
	for body, want := range map[string]luavm.Flags{
		"return 1":                            {},
		"#!lua\n":                             {Shebang: true},
		"#!lua flags=no-writes,allow-stale\n": {Shebang: true, NoWrites: true, AllowStale: true},
		"#!lua flags=allow-oom flags=no-cluster,allow-cross-slot-keys\n": {
			Shebang: true, AllowOOM: true, NoCluster: true, AllowCrossSlotKeys: true,
		},
	} {
		if script := compile(t, body); script.Flags() != want || script.Body() != body {
			t.Errorf("%q: got %+v", body, script.Flags())
		}
	}
}

func TestSyntaxKeepsLinesUnderAShebang(t *testing.T) {
	if tree := analysis.TreeOf(compile(t, "#!lua\nreturn 1")); len(tree) != 1 || tree[0].Line() != 2 {
		t.Errorf("got %v", tree)
	}
}
