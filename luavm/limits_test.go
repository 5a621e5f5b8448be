package luavm_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/luavm"
)

const killed = "-ERR Script killed by user with SCRIPT KILL... script: "

// stoppedAfterStart runs an endless script, and calls stop from another
// goroutine once the script has got past its first statement.
func stoppedAfterStart(t *testing.T, body string, stop func(*luavm.Control)) (luavm.Result, error) {
	t.Helper()
	var control luavm.Control
	return compile(t, "redis.call('START') "+body).Run(luavm.Input{}, host(func(luavm.Call) (resp.Value, error) {
		time.AfterFunc(5*time.Millisecond, func() { stop(&control) })
		return resp.OK, nil
	}), &control)
}

func TestKillEndsWhateverIsRunning(t *testing.T) {
	for _, body := range []string{
		"while true do end",
		"repeat until false",
		"local x = 'a' while x do if x == 'b' then x = x .. x end end",
		"for i = 1, 1 / 0 do local s = 'a' end",
		"local n = 0 for i = 1, 1e300 do n = n + i end",
		"for _ in rawequal, 1, 1 do end",
		"local function f() return f() end f()",
		"local function f(n) if n > 0 then f(n - 1) f(n - 1) end end f(100)",
		"while true do pcall(function() while true do end end) end",
		"xpcall(error, function() while true do end end)",
		"while true do coroutine.resume(coroutine.create(function() while true do end end)) end",
		"string.find(('a'):rep(200), ('a*'):rep(20) .. 'b')",
		"table.insert({}, -2 ^ 31, 1)",
		"local t = {} for i = 1, 60 do t = {t, t} end return t",
		"error(setmetatable({}, {__index = function() while true do end end}))",
		"load(function() return ' ' end)",
	} {
		result, err := stoppedAfterStart(t, body, (*luavm.Control).Kill)
		if err != nil || !strings.HasPrefix(string(result.Reply), killed) || !strings.HasSuffix(result.Reply.Text(), "@user_script:1.") {
			t.Errorf("%s: got %.200v, %v", body, result.Reply, err)
		}
	}
}

func TestAbortMakesRunReturnItsError(t *testing.T) {
	cause := errors.New("shutting down")
	_, err := stoppedAfterStart(t, "while true do pcall(error) end", func(c *luavm.Control) { c.Abort(cause) })
	if !errors.Is(err, cause) {
		t.Errorf("got %v", err)
	}
}

func TestKillBeforeRunPreventsEveryCall(t *testing.T) {
	var control luavm.Control
	control.Kill()
	result, err := compile(t, "redis.call('A')").Run(luavm.Input{}, host(func(luavm.Call) (resp.Value, error) {
		return nil, errors.New("called")
	}), &control)
	if err != nil || !strings.HasPrefix(string(result.Reply), killed) {
		t.Errorf("got %v, %v", result.Reply, err)
	}
}

// runaways grow without end.
var runaways = []string{
	"local s = 'x' while true do s = s .. s end",
	"local s = ('x'):rep(2e9)",
	"local t = {} for i = 1, 1e12 do t[i] = i end",
	"local t = {} for i = 1, 1e12 do t[-i] = true end",
	"local t = {} for i = 1, 1e12 do t['key' .. i] = i end",
	"local t while true do t = {t} end",
	"local f while true do local g = f f = function() return g end end",
	"local i = 0 while true do i = i + 1 ARGV[i] = ('x'):rep(1000) .. i end",
	"local t = {} while true do pcall(table.insert, t, {}) end",
	"local t = {} while true do local co = coroutine.wrap(function() local s = ('x'):rep(1e5) coroutine.yield() end) co() t[co] = 1 end",
	"local t = {} for i = 1, 1e12 do t[i] = loadstring('return ' .. i) end",
	"local function f(...) return 1 + f(('x'):rep(1e5), ...) end f()",
	"local function f(n, ...) if n == 0 then pcall(f, 50, ...) else f(n - 1, ...) end end f(50, unpack({}, 1, 7000))",
	"local s, t = ('x'):rep(1e6), {} for i = 1, 7000 do t[i] = s end table.concat(t)",
	"local s, t = ('x'):rep(1e6), {} for i = 1, 7000 do t[i] = s end redis.call(unpack(t))",
	"local t = {('x'):rep(1e3)} for i = 1, 60 do t = {t, t} end return t",
}

func TestMemoryLimitEndsRunaways(t *testing.T) {
	for _, body := range runaways {
		got := eval(t, body, luavm.Input{MemoryLimit: 2 << 20}, agreeable)
		if !strings.HasPrefix(got, "-ERR Script exceeded its memory limit of 2097152 bytes script: ") {
			t.Errorf("%s: got %.200q", body, got)
		}
	}
}

func TestMemoryLimitSparesScriptsThatKeepLittle(t *testing.T) {
	for _, body := range []string{
		"for i = 1, 2000 do local s = ('x'):rep(1e4) .. i end",
		"for i = 1, 5e4 do local t = {i, name = 'n'} local f = function() return t end end",
		"local s = '' for i = 1, 2000 do s = s .. '0123456789' end",
		"local t = {} for i = 1, 5e4 do t['k' .. i] = true t['k' .. i - 1] = nil end",
		"local s, t = ('x'):rep(5e5), {} for i = 1, 1000 do t[i] = s end collectgarbage()",
		"local t = {} t[6e7] = 1 t[1e7] = 2",
		"for i = 1, 300 do coroutine.wrap(function() coroutine.yield() end)() end",
		"local co = coroutine.wrap(function() while true do coroutine.yield(('x'):rep(1e4)) end end) for i = 1, 1000 do co() end",
		"local cache = setmetatable({}, {__mode = 'v'}) for i = 1, 1000 do cache[i] = {('x'):rep(1e4)} end",
	} {
		if got := eval(t, body+" return 1", luavm.Input{MemoryLimit: 2 << 20}, agreeable); got != ":1\r\n" {
			t.Errorf("%s: got %q", body, got)
		}
	}
}

func TestDepthAndLengthEndInAnError(t *testing.T) {
	for body, want := range map[string]string{
		"local function f(...) return 1 + f(1, ...) end f()":                        "stack overflow",
		"local t = setmetatable({}, {__call = function(t) return 1 + t() end}) t()": "stack overflow",
		"local t = setmetatable({}, {__call = function(t) return t() end}) t()":     "stack overflow",
		"local a return a" + strings.Repeat(" + a", 1e5):                            "too many syntax levels",
		"local a return a" + strings.Repeat(".b", 1e5):                              "too many syntax levels",
		"if a then " + strings.Repeat("elseif a then ", 1e5) + "end":                "too many syntax levels",
		"return " + strings.Repeat("{", 1e5):                                        "too many syntax levels",
		expandProbe("«9000|g@() »"):                                                 "too complex",
		"local t = {} t[1] = t return t":                                            "reached lua stack limit",
	} {
		if got := eval(t, body, luavm.Input{}, agreeable); !strings.Contains(got, want) {
			t.Errorf("%.80s: got %.200q", body, got)
		}
	}
}

// FuzzRun checks that no source makes the parser, the compiler or the VM panic.
func FuzzRun(f *testing.F) {
	for _, file := range []string{"rewrites", "syntax", "library", "redis"} {
		for _, line := range readLines(f, "testdata/"+file+".probes") {
			if isProbe(line) && !strings.Contains(line, "«") {
				f.Add(expandProbe(line))
			}
		}
	}
	f.Fuzz(func(t *testing.T, body string) {
		script, err := luavm.Compile(body, luavm.ScriptOptions{})
		if err != nil {
			return
		}
		var control luavm.Control
		defer time.AfterFunc(20*time.Millisecond, control.Kill).Stop()
		result, err := script.Run(luavm.Input{MemoryLimit: 4 << 20}, agreeable, &control)
		if err != nil || strings.HasPrefix(string(result.Reply), "-ERR internal error in the Lua engine") {
			t.Fatalf("got %v, %v", result.Reply, err)
		}
	})
}
