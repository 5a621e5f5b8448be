package analysis_test

import (
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/luagate/luagate/internal/lua/analysis"
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/luavm"
)

// load takes a library in which "F(" begins the callback of a function f.
func load(t interface{ Fatalf(string, ...any) }, code string) *luavm.Library {
	code = "#!lua name=lib\n" + strings.Replace(code, "F(", "\nredis.register_function('f', function(keys, args) ", 1)
	library, err := luavm.CompileLibrary(code, luavm.LibraryOptions{Timeout: -1})
	if err != nil {
		t.Fatalf("%v in:\n%s", err, code)
	}
	return library
}

func TestCommonLibrariesHaveNoStateAndAreConfined(t *testing.T) {
	for _, code := range []string{
		`F(return redis.call('GET', keys[1]) end)`,
		`local TTL, GET = 60 * 60, 'GET' F(redis.call(GET, keys[1]) return TTL end)`,
		`local function touch(key) return redis.call('TOUCH', key) end F(for _, k in ipairs(keys) do touch(k) end end)`,
		`local LIMITS = {free = {n = 1}, paid = {n = 9}} F(return (LIMITS[args[1]] or LIMITS.free).n + 1 end)`,
		`local T = {'a', 'b', sub = {}} F(return T end)`,
		`local T = {'a', 'b'} F(local r = {#T, table.concat(T), cjson.encode(T), unpack(T)} for k, v in pairs(T) do r[k] = v end return r end)`,
		`local M = {ttl = 5}
		 function M.get(key) return redis.call('GET', key) end
		 function M:expire(key) return redis.call('EXPIRE', key, self.ttl) end
		 F(M:expire(keys[1]) return M.get(keys[1]) end)`,
		`local function set(list) local s = {} for i = 1, #list do s[list[i]] = true end return s end
		 local KNOWN = set{'a', 'b'} F(return KNOWN[args[1]] and set(args).a end)`,
		`local WORDS = {} for w in ('a b'):gmatch('%S+') do WORDS[w] = #w end F(return WORDS[args[1]] end)`,
		`local n = 0 for i = 1, 3 do n = n + i end F(return n end)`,
		`F(local n = 0 local function up() n = n + 1 end up() table.sort(args, function(a, b) up() return a < b end) return n end)`,
		`local n = 0 local function unused() n = n + 1 end F(return n end)`,
		`local function wrap(command)
			return function(keys) return redis.call(command, keys[1]) end
		 end
		 redis.register_function('get', wrap('GET')) redis.register_function('del', wrap('DEL'))`,
		`local all = {` + numbered(30, "\n{function_name = 'f%[1]d', flags = {'no-writes'}, callback = function(k) return redis.call('GET', k[1]) end},") +
			`} for i = 1, #all do redis.register_function(all[i]) end`,
		`local a, b function a(k, n) return n > 0 and b(k, n - 1) end function b(k, n) redis.call('GET', k) return a(k, n) end F(a(keys[1], 3) end)`,
	} {
		for _, f := range load(t, code).Functions() {
			if reasons := analysis.Of(f).Roams(command.Builtin()); len(reasons) > 0 {
				t.Errorf("%s\n%v", code, reasons)
			}
		}
	}
}

func TestStateIsFoundForTheRightReason(t *testing.T) {
	for want, codes := range map[string][]string{
		"the local n outlives a call": {
			`local n F(n = 1 end)`,
			`local n F(function n() end end)`,
			`local n local function up() n = 1 end up() F(up() end)`,
			`local function counter(n) return function() n = n + 1 end end local up = counter(0) F(up() end)`,
			`local up for n = 1, 1 do up = function() n = 2 end end F(pcall(up) end)`,
			`local n F(table.sort(args, function() n = 1 end) end)`,
			"local n F(return n end)\nredis.register_function('g', function() n = 1 end)",
		},
		"the table of line 2 outlives a call": {
			`local T = {} F(T.x = 1 end)`,
			`local T = {} F(function T:m() end end)`,
			`local T = {{}} F(T[1][1] = 1 end)`,
			`local T = {} F(table.insert(T, 1) end)`,
			`local T = {} F(table.remove(T) end)`,
			`local T = {} F(setmetatable({}, {__newindex = T}).x = 1 end)`,
			`local T = {} F(error(T) end)`,
			`local T = {} T['a' .. 'b'] = {} F(T.ab.x = 1 end)`,
			`local T = {[{}] = 1} F(next(T).x = 1 end)`,
		},
		"gmatch": {
			`local it = ('ab'):gmatch('.') F(return it() end)`,
			`local it = ('ab'):gmatch('.') F(return coroutine.wrap(function(f) return f() end)(it) end)`,
			`local it = ('')['gm' .. 'atch']('ab', '.') F(for c in it do return c end end)`,
		},
		"the arg table":     {`local function pack(...) return arg end local T = pack() F(T.n = 5 end)`},
		"is not a function": {`redis.register_function('f', ('ab'):gmatch('.'))`},
		"nested too deeply": {`local T = {} F(return T` + strings.Repeat(".a", 1100) + ` end)`},
	} {
		for _, code := range codes {
			library := load(t, code)
			if reasons := analysis.Of(library.Functions()[0]).Roams(command.Builtin()); !library.Stateful() || !mentions(reasons, want) {
				t.Errorf("%.200s\nwant state with %q, got %v", code, want, reasons)
			}
		}
	}
}

func TestEachFunctionOfALibraryHasItsOwnVerdict(t *testing.T) {
	library := load(t, `local function get(key) return redis.call('GET', key) end
		redis.register_function('declared', function(keys) get(keys[1]) end)
		redis.register_function('computed', function(keys, args) get(args[1]) end)
		redis.register_function('tampering', function(keys) keys[1] = 'x' get(keys[1]) end)
		redis.register_function('dynamic', function(keys) loadstring('redis.call("GET", "x")')() end)`)
	for _, f := range library.Functions() {
		if reasons := analysis.Of(f).Roams(command.Builtin()); (len(reasons) == 0) != (f.Name() == "declared") || library.Stateful() {
			t.Errorf("%s: %v", f.Name(), reasons)
		}
	}
	if sites := analysis.Of(library.Functions()[0]).Sites(); len(sites) != 1 || sites[0] != (analysis.Site{Line: 2, Command: "GET", Words: 2, InFunction: true}) {
		t.Errorf("%+v", sites)
	}
}

func TestConfinedFunctionsTouchOnlyTheirKeys(t *testing.T) {
	generator := scripts(`local M, name = {}, 'get'
		function M.touch(key) return redis.call(name, key) end
		local function wrap(f) return function(...) return f(...) end end
		local touchers = {M.touch, wrap(M.touch)}
		redis.register_function('f', function(KEYS, ARGV) `+prelude+` $block M.touch(k) touchers[2](j) touch(KEYS[1]) end)`, 2)
	var confined, strayed int
	for range 5 {
		rapid.Check(t, func(t *rapid.T) {
			code := generator.Draw(t, "library")
			f, host := load(t, code).Functions()[0], recorder{keys: inputs[0].Keys}
			if _, err := f.Run(inputs[0], &host, nil); err != nil {
				t.Fatal(err)
			}
			switch isConfined := len(analysis.Of(f).Roams(command.Builtin())) == 0; {
			case isConfined && len(host.strays) > 0:
				t.Fatalf("called confined, but it sent %s:\n%s", host.strays, code)
			case isConfined:
				confined++
			case len(host.strays) > 0:
				strayed++
			}
		})
	}
	if confined < 30 || strayed < 30 {
		t.Errorf("too few cases: %d confined, %d strayed", confined, strayed)
	}
}

func TestLibrariesWithoutStateAnswerAlikeEveryTime(t *testing.T) {
	generator := scripts(`local n, A, B, box = 0, {1, 2, 3, 4, 5, 6, 7, 8}, {v = 0}, {}
		local function id(...) return ... end
		local T, f = $lasting, function() return n end
		$setup $setup
		redis.register_function('f', function()
			local fresh = {}
			pcall(function() $effect end) pcall(function() $effect end)
			return {n, #A, A.v or 0, B.v, B.line or 0, #B, f()}
		end)`, 0)
	var stateless, changed int
	for range 10 {
		rapid.Check(t, func(t *rapid.T) {
			code := generator.Draw(t, "library")
			library, replies := load(t, code), map[string]bool{}
			for range 4 {
				result, err := library.Functions()[0].Run(luavm.Input{}, nil, nil)
				if err != nil {
					t.Fatal(err)
				}
				replies[string(result.Reply)] = true
			}
			switch {
			case !library.Stateful() && len(replies) > 1:
				t.Fatalf("called stateless, but it answered %v:\n%s", replies, code)
			case !library.Stateful():
				stateless++
			case len(replies) > 1:
				changed++
			}
		})
	}
	t.Logf("%d without state, %d whose answers changed", stateless, changed)
	if stateless < 100 || changed < 100 {
		t.Error("too few cases")
	}
}
