package analysis_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/internal/lua/analysis"
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/luavm"
)

func tree(t testing.TB, script string) []ast.Stmt {
	t.Helper()
	compiled, err := luavm.Compile(script, luavm.ScriptOptions{})
	if err != nil {
		t.Fatalf("%v in:\n%s", err, script)
	}
	return analysis.TreeOf(compiled)
}

func roams(t *testing.T, script string) []analysis.Reason {
	t.Helper()
	return analysis.Analyze(tree(t, script)).Roams(command.Builtin())
}

func mentions(reasons []analysis.Reason, text string) bool {
	return slices.ContainsFunc(reasons, func(r analysis.Reason) bool { return strings.Contains(r.Text, text) })
}

func TestReasonsNameTheirLinesInOrder(t *testing.T) {
	got := roams(t, `local name = ARGV[1] .. ':meta'
		redis.call('GET', KEYS[1])
		redis.call('HSET', name, 'a', 1)
		KEYS[2] = 'other'
		redis.call('dbsize') redis.call('DBSIZE')
		redis.call('object', 'encoding', 'fixed')`)
	want := []analysis.Reason{
		{3, "HSET may take argument 1 as a key, and that can be a string built with .. (line 1); pass the key in KEYS"},
		{4, "KEYS is written to, so it may come to hold keys that were not declared"},
		{5, "DBSIZE needs every slot, not only those of KEYS"},
		{6, `OBJECT ENCODING may take argument 1 as a key, and that can be the literal "fixed"; pass the key in KEYS`},
	}
	if !slices.Equal(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}
}

func TestSitesDescribeEachCallInSourceOrder(t *testing.T) {
	report := analysis.Analyze(tree(t, `local rcall = redis.call
		local function get(key) return rcall('GET', key) end
		redis.pcall('set', KEYS[1], rcall('incr', KEYS[2]))
		for i = 1, rcall('llen', KEYS[1]) do
			rcall(ARGV[1], KEYS[1])
			local function ping() rcall('ping') end
		end
		while rcall(get(KEYS[1]) and 'lpop' or 'rpop', KEYS[1]) do end
		pcall(redis.call, 'del', KEYS[1])
		if ARGV[2] then return rcall('ttl', KEYS[1]), 1 end
		return rcall('pttl', KEYS[1])`))
	want := []analysis.Site{
		{Line: 2, Command: "GET", Words: 2, InFunction: true},
		{Line: 3, Command: "set", Protected: true, Use: analysis.Discarded},
		{Line: 3, Command: "incr", Words: 2},
		{Line: 4, Command: "llen", Words: 2},
		{Line: 5, Words: 2, Use: analysis.Discarded, InLoop: true},
		{Line: 6, Command: "ping", Words: 1, Use: analysis.Discarded, InFunction: true},
		{Line: 8, Words: 2, InLoop: true},
		{Line: 9, Command: "del", Words: 2, UnderPcall: true},
		{Line: 10, Command: "ttl", Words: 2},
		{Line: 11, Command: "pttl", Words: 2, Use: analysis.Returned},
	}
	if got := report.Sites(); !slices.Equal(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func TestResultsDoNotShareMemoryWithTheReport(t *testing.T) {
	report := analysis.Analyze(tree(t, `redis.call('dbsize') return _G`))
	report.Roams(command.Builtin())[0].Line = 7
	report.Sites()[0].Line = 7
	if reason, site := report.Roams(command.Builtin())[0], report.Sites()[0]; reason.Line != 1 || site.Line != 1 {
		t.Errorf("the report changed: %v, %v", reason, site)
	}
}

func TestVerdictFollowsTheUpstreamsCommands(t *testing.T) {
	table := command.NewTable([]command.Spec{
		{Name: "mod.get", Arity: -2, Keys: []command.KeySpec{{Start: 1, Step: 1}}},
		{Name: "mod.late", Arity: -2, Keys: []command.KeySpec{{Start: 9, Step: 1}}},
		{Name: "mod.search", Arity: -2, Flags: command.Module},
		{Name: "mod.into", Arity: -2, Keys: []command.KeySpec{{Start: 1, Step: 1}, {Start: 1, Keyword: "into", Step: 1}}},
		{Name: "blpop", Arity: -3},
	})
	for args, confined := range map[string]bool{
		`'mod.get', KEYS[1], ARGV[1]`:  true,
		`'mod.get', ARGV[1]`:           false,
		`'mod.late', 1, 2, 3`:          true,
		`'mod.late', unpack(ARGV)`:     false,
		`'mod.search', KEYS[1]`:        false,
		`'mod.into', KEYS[1], KEYS[2]`: true,
		`'mod.into', KEYS[1], 'a'`:     false, // KEYS[1] may be "into"
		`'blpop', KEYS[1], KEYS[2], 0`: true,
		`'blpop', KEYS[1], 'a', 0`:     false,
	} {
		report := analysis.Analyze(tree(t, "redis.call("+args+")"))
		// A dialect may allow BLPOP, whatever the table says.
		if reasons := report.Roams(command.Builtin()); len(reasons) > 0 && !strings.HasPrefix(args, "'blpop'") {
			t.Errorf("%s is refused by the built-in table, yet roams: %v", args, reasons)
		}
		if reasons := report.Roams(table); (len(reasons) == 0) != confined {
			t.Errorf("%s: want confined = %v, got %v", args, confined, reasons)
		}
	}
}
