package luavm_test

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/luagate/luagate/internal/lua/hook"
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/luavm"
)

// libraryOf returns a library whose function f has a body, which is on line 3 if top is one line.
func libraryOf(top, body string) string {
	return "#!lua name=lib\n" + top + "\nredis.register_function('f', function(keys, args) " + body + " end)"
}

func loadFunction(t testing.TB, stateful bool, top, body string) *luavm.Function {
	t.Helper()
	library, err := luavm.CompileLibrary(libraryOf(top, body), luavm.LibraryOptions{Timeout: -1})
	if err != nil {
		t.Fatal(err)
	}
	if library.Stateful() != stateful {
		t.Fatalf("Stateful is %t", !stateful)
	}
	return library.Functions()[0]
}

func fcall(t testing.TB, f *luavm.Function, in luavm.Input, h luavm.Host) string {
	t.Helper()
	result, err := f.Run(in, h, nil)
	if err != nil {
		t.Error(err)
	}
	return string(result.Reply)
}

// compareWithRedis loads each library, and calls its first function a few times.
func compareWithRedis(t *testing.T, codes []string) {
	testenv.NeedRedis70(t, "libraries are loaded in its dialect")
	ours, theirs := testenv.Dial(t, testenv.StartRedis(t).Addr), testenv.Dial(t, testenv.StartRedis(t).Addr)
	for _, code := range codes {
		theirs.Do("FUNCTION", "FLUSH")
		want := theirs.Do("FUNCTION", "LOAD", code)
		library, err := luavm.CompileLibrary(code, luavm.LibraryOptions{Timeout: -1})
		if err != nil || want.IsError() {
			if err == nil || string(resp.NewError(err.Error())) != string(want) {
				t.Errorf("%s\n got %v\nwant %v", code, err, want)
			}
			continue
		}
		f := library.Functions()[0]
		for range 4 {
			got := fcall(t, f, luavm.Input{Keys: command.Args("k"), Args: command.Args("a", "b")}, forwarding(ours))
			if want := theirs.Do("FCALL", f.Name(), "1", "k", "a", "b"); got != string(want) {
				t.Errorf("%s\n got %q\nwant %v", code, got, want)
				break
			}
		}
	}
}

func TestLibrariesLoadAsInRedis(t *testing.T) {
	codes := []string{"", "return 1", "#!lua name=a", "#!lua name=a\n", "#!lua name=a\nreturn 1 +"}
	for _, line := range []string{
		"#!", "#!lua", "#! lua name=a", "#!LUA NAME=a", "#!lua name", "#!lua name=", "#!lua name=a name=b", "#!lua name=a flags=",
		`#!lua name="a"`, `#!lua "name=a`, `#!lua name="\x61"`,
		"#!js name=a", "#!js name=a-", "#!js", "#!lua name=a\r", "#!lua name=a\x00", "#!lua name=é",
	} {
		codes = append(codes, line+"\nredis.register_function('f', function() return 1 end)")
	}
	for _, top := range []string{
		"x = 1", "local g = _G", "error('x')", "local f = math.floor", "redis.call('PING')", "redis.x = 1", "local x = redis[1]",
		"local x = redis[{}]", "local x = redis['a.b']", "local x = nil + 1", "local x = ('a'):rep()", "redis.log(1)",
		"for _ in pairs({}) do end", "local function f() return type(1) end f()", "local function f() return 1 + f() end f()",
		"function helper() end", "local x = ('a'):gsub('.', function() return tostring(1) end)",
	} {
		codes = append(codes, libraryOf(top, ""))
	}
	for _, arguments := range []string{
		"()", "(1, 2, 3)", "('f')", "(1, g)", "('', g)", "({}, g)", "('a b', g)", `('f\0', g)`, `('f\n', g)`, "('f', 'g')", "('f', ('').rep)",
		"('f', redis.log)", "('f', redis.register_function)", "('f', ('abc'):gmatch('.'))", "('f', g) redis.register_function('f', g)",
		"{}", "{1}", "{[true] = 1}", "{function_name = 'f'}", "{callback = g}", "{function_name = g}", "{callback = 1}",
		"{description = {}}", "{flags = 'no-writes'}", "{flags = {1}}", "{flags = {{}}}", "{flags = {'no-reads'}}", "{flags = redis}",
		"{name = 1, flags = 1, callback = 1, description = g}", "{FUNCTION_NAME = 7, Callback = g, description = 5, flags = {x = 1}}",
	} {
		codes = append(codes, "#!lua name=a\nlocal function g() return 1 end redis.register_function"+arguments)
	}
	compareWithRedis(t, codes)
}

func TestFunctionsRunAsInRedis(t *testing.T) {
	const names = "local function names(t) local r = {} for k in pairs(t) do r[#r + 1] = k end table.sort(r) return r end local early = redis"
	var codes []string
	for _, body := range []string{
		"return names(_G)", "return names(redis)", "return names(early)", "return early.call('PING')", "early.x = 1",
		"early.register_function('g', names)", "return early.REDIS_VERSION", "return {keys, args}", "keys[2] = #keys args.x = 1 return keys",
		"return KEYS", "total = 1", "return redis.debug", "return keys[1].x.y", "error({err = 'MY error'})", "error('up', 2)",
		"return redis.call('INCR', keys[1])", "return redis.call('LPOP', keys[1])", "redis.call('LPOP', keys[1])",
		"return redis.pcall('LPOP', keys[1])", "return loadstring('return redis.sha1hex(1)')()", "redis.setresp(3) return true",
	} {
		codes = append(codes, libraryOf(names, body))
	}
	compareWithRedis(t, codes)
}

func TestStateLivesOnAsInRedis(t *testing.T) {
	var locals strings.Builder
	for i := range 150 {
		fmt.Fprintf(&locals, "local v%d = 0 ", i)
	}
	compareWithRedis(t, []string{
		libraryOf("local n = 0", "n = n + 1 return n"),
		libraryOf("local n = 0", "n = n + 1 error('failed ' .. n)"),
		libraryOf("local n = 0 local function get() return n end", "n = n + 1 pcall(error) n = n + 1 assert(n ~= 4) return get()"),
		libraryOf("local all = {}", "all[#all + 1] = args keys[1] = #all return {all, all[1] == args}"),
		libraryOf("local get", "if get then return get() end local n = 1 get = function() n = n + 1 return n end n = 10 error('x')"),
		libraryOf("local letter = ('abc'):gmatch('.')", "return letter()"),
		libraryOf("local failure = {err = 'MY error'}", "if failure.line then return failure.line end error(failure)"),
		libraryOf("local co", "co = co or coroutine.wrap(function() for i = 1, 2 do coroutine.yield(redis.call('ECHO', i)) end end) "+
			"collectgarbage() return co()"),
		libraryOf("local seen = {}", "local n = 0 seen[function() return n end], seen[{}] = 1, 1 collectgarbage() "+
			"for k in pairs(seen) do n = n + seen[k] end return n"),
		libraryOf("local function key() end local t = {[key] = 5, [function() end] = 6, 7}", "return t[key]"),
		libraryOf("local first", "first = first or {} return first == {} or tostring(first) == tostring({})"),
		libraryOf("local json", "if not json then json = cjson.new() json.encode_number_precision(2) end return json.encode(1 / 3)"),
		libraryOf(locals.String(), "v149 = v149 + 1 return v149"),
	})
}

func TestLoadingIsBoundedInTimeAndMemory(t *testing.T) {
	for top, want := range map[string]string{
		"while true do end":                "ERR FUNCTION LOAD timeout",
		"local s = ('x'):rep(2 * 1048576)": "ERR Script exceeded its memory limit of 1048576 bytes",
		"for i = 1, 9 do redis.register_function{function_name = i, callback = redis.log, description = ('x'):rep(3e5)} end": "ERR Script exceeded its memory limit of 1048576 bytes",
	} {
		if _, err := luavm.CompileLibrary(libraryOf(top, ""), luavm.LibraryOptions{MemoryLimit: 1 << 20}); err == nil || err.Error() != "ERR Error registering functions: "+want {
			t.Errorf("%s: %v", top, err)
		}
	}
}

func TestALibraryDescribesItself(t *testing.T) {
	code := libraryOf("local text = ('x'):rep(1e6) redis.log(redis.LOG_NOTICE, 'hello', 1)", "redis.call('PING') return text")
	library, err := luavm.CompileLibrary(code, luavm.LibraryOptions{Timeout: -1})
	if err != nil {
		t.Fatal(err)
	}
	if library.Name() != "lib" || library.Code() != code || library.SHA() != luavm.SHA([]byte(code)) || library.Size() < 1e6 ||
		!slices.Equal(library.Messages(), []luavm.Message{{Level: luavm.LogNotice, Text: "hello 1"}}) {
		t.Errorf("%s has %d bytes and logged %v", library.Name(), library.Size(), library.Messages())
	}
	f := library.Functions()[0]
	if got := wordingOf(t, f.Run).CallError(resp.NewError("OOM full"), 3).Text(); got != "OOM full script: f, on @user_function:3." || !f.Flags().Shebang {
		t.Errorf("%s, %+v", got, f.Flags())
	}
}

func TestStateSurvivesEveryWayOfEndingACall(t *testing.T) {
	f := loadFunction(t, true, "local n = 0", `n = n + 1
		if args[1] == 'memory' then return ('x'):rep(1e7) end
		if args[1] then pcall(coroutine.wrap(function() redis.call('PING') while true do end end)) end
		return n`)
	lost := errors.New("lost")
	for i, end := range []func(*luavm.Control) error{
		func(c *luavm.Control) error { c.Kill(); return nil },
		func(c *luavm.Control) error { c.Abort(lost); return nil },
		func(*luavm.Control) error { return lost },
		nil,
	} {
		in, control := luavm.Input{Args: command.Args("spin"), MemoryLimit: 1 << 20}, new(luavm.Control)
		if end == nil {
			in.Args = command.Args("memory")
		}
		result, err := f.Run(in, host(func(luavm.Call) (resp.Value, error) { return resp.OK, end(control) }), control)
		if !errors.Is(err, lost) && !result.Reply.IsError() {
			t.Errorf("way %d: %v, %v", i, result.Reply, err)
		}
		if got, want := fcall(t, f, luavm.Input{}, agreeable), resp.NewInt(int64(2*i+2)); got != string(want) {
			t.Errorf("after way %d: got %q, want %v", i, got, want)
		}
	}
}

func TestACallKilledBeforeItStartsLeavesTheLibraryUsable(t *testing.T) {
	f, control := loadFunction(t, true, "local n = 0", "n = n + 1 return n"), new(luavm.Control)
	control.Kill()
	result, _ := f.Run(luavm.Input{}, agreeable, control)
	if got := fcall(t, f, luavm.Input{Version: "7.2.4"}, agreeable); !strings.Contains(result.Reply.Text(), "killed") || got != ":1\r\n" {
		t.Errorf("%v, then %q", result.Reply, got)
	}
}

func TestStateCountsAgainstTheMemoryLimitButGarbageDoesNot(t *testing.T) {
	f := loadFunction(t, true, "local all = {}", "all[args[1] and #all + 1 or 1] = args[2] or ('x'):rep(1e5) return 1")
	for range 50 {
		if got := fcall(t, f, luavm.Input{MemoryLimit: 1 << 20}, agreeable); got != ":1\r\n" {
			t.Fatal(got)
		}
	}
	var got string
	for range 20 {
		got = fcall(t, f, luavm.Input{Args: command.Args("keep", strings.Repeat("y", 1e5)), MemoryLimit: 1 << 20}, agreeable)
	}
	if !strings.Contains(got, "memory limit") {
		t.Errorf("after keeping 2 MB: %q", got)
	}
}

func TestCoroutinesEndWhenDroppedOrWithTheirLibrary(t *testing.T) {
	others, before := goleak.IgnoreCurrent(), runtime.NumGoroutine()
	f := loadFunction(t, true, "local co", "co = coroutine.wrap(function() coroutine.yield() end) co()")
	for range 1000 {
		fcall(t, f, luavm.Input{}, agreeable)
	}
	if n := runtime.NumGoroutine() - before; n > 500 {
		t.Errorf("%d goroutines are left", n)
	}
	testenv.Eventually(t, "the last coroutine to end", func() bool {
		runtime.GC()
		return goleak.Find(others) == nil
	})
}

func TestALibraryWithoutStateRunsInParallelAndLeavesNoTrace(t *testing.T) {
	const calls = 8
	f := loadFunction(t, false, "local T = {'a'}", "redis.call('PING') return {T[1], tostring({}), tostring(function() end), redis.REDIS_VERSION}")
	in := luavm.Input{Version: "7.2.4"}
	want := fcall(t, f, in, agreeable)
	var inside, done sync.WaitGroup
	inside.Add(calls)
	for range calls {
		done.Go(func() {
			meeting := host(func(luavm.Call) (resp.Value, error) {
				inside.Done()
				inside.Wait()
				return resp.OK, nil
			})
			for _, h := range []host{meeting, agreeable} {
				if got := fcall(t, f, in, h); got != want || !strings.Contains(got, "7.2.4") {
					t.Errorf("got %q, want %q", got, want)
				}
			}
		})
	}
	done.Wait()
}

func TestCallsOfAFunctionSayWhatBecomesOfTheirResult(t *testing.T) {
	const helper = "local n = 0 local function ping() return redis.call('PING') end"
	for body, want := range map[string]hook.Use{
		"redis.call('PING')":                          hook.Discarded,
		"return redis.call('PING')":                   hook.Returned,
		"return ping()":                               hook.Returned,
		"return {ping()}":                             hook.Awaited,
		"ping()":                                      hook.Discarded,
		"return pcall(ping)":                          hook.Awaited,
		"return ('a'):gsub('.', ping)":                hook.Awaited,
		"return #(function() return ping() end)()":    hook.Awaited,
		"return setmetatable({}, {__index = ping}).x": hook.Awaited,
		"for _ in ping do break end":                  hook.Awaited,
		"redis.setresp(3) return ping()":              hook.Awaited,
		"redis.call('PING') n = 1":                    hook.Awaited,
		"n = 1 return redis.call('PING')":             hook.Awaited,
	} {
		var got []hook.Use
		result, _ := loadFunction(t, strings.Contains(body, "n = 1"), helper, body).Run(luavm.Input{}, deferrer(func(_ hook.Call, site hook.Site) (resp.Value, error) {
			if got = append(got, site.Use); site.Use != hook.Awaited {
				return nil, nil
			}
			return resp.OK, nil
		}), nil)
		if !slices.Equal(got, []hook.Use{want}) || (result.Reply == nil) != (want == hook.Returned) {
			t.Errorf("%s: got %v and %+v, want %v", body, got, result, want)
		}
	}
}
