package analysis_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/yuin/gopher-lua/ast"
	"github.com/yuin/gopher-lua/parse"

	"github.com/luagate/luagate/internal/lua/analysis"
	"github.com/luagate/luagate/internal/redis/command"
)

// lenientTree parses without the limits that the sandbox sets, so that the
// analysis has to rely on its own.
func lenientTree(t *testing.T, script string) []ast.Stmt {
	t.Helper()
	chunk, err := parse.Parse(strings.NewReader(script), "script")
	if err != nil {
		t.Fatal(err)
	}
	return chunk
}

// numbered repeats a format whose operands are a counter and its successor.
func numbered(n int, format string) string {
	var text strings.Builder
	for i := range n {
		fmt.Fprintf(&text, format, i, i+1)
	}
	return text.String()
}

func TestExtremeScriptsGetASafeVerdict(t *testing.T) {
	const n = 5000
	manyParameters := "local function f(p" + numbered(n, ", p%[1]d") + ") end "
	tests := map[string]struct{ script, reason string }{
		"sum":     {"return 1" + strings.Repeat("+1", n), "nested too deeply"},
		"fields":  {"return ARGV" + strings.Repeat(".a", n), "nested too deeply"},
		"calls":   {"type" + strings.Repeat("()", n), "nested too deeply"},
		"methods": {"ARGV" + strings.Repeat(":m()", n), "nested too deeply"},
		"elseif":  {"if ARGV[1] then " + strings.Repeat("elseif ARGV[1] then redis.call('get', KEYS[1]) ", n) + "end", ""},
		"aliases": {"local k0 = KEYS[1] " + numbered(n, "local k%[2]d = k%[1]d ") + fmt.Sprintf("redis.call('get', k%d)", n), ""},
		"escapes": {
			"local f0 = redis.call " + numbered(n, "local function f%[2]d() return f%[1]d end ") + fmt.Sprintf("return {f%d}", n),
			"call it directly",
		},
		"quadratic flow": {manyParameters + strings.Repeat("f(unpack(KEYS)) ", n), "too intricate"},
		"endless pcall":  {"local function f(...) pcall(...) end f(pcall, pcall, pcall, pcall, pcall, pcall)", ""},
		"many literals": {
			"local name " + numbered(50, "name = 'nosuch%[1]d' ") + "name = 'flushall' " + numbered(50, "name = 'other%[1]d' ") + "redis.call(name)",
			"too many literals",
		},
		"many functions": {
			"local f " + strings.Repeat("f = function() end ", 50) + "f = function(k) redis.call('get', k) end " +
				strings.Repeat("f = function() end ", 50) + "f('other')",
			"GET may take",
		},
		"goto": {"goto done ::done::", "Lua 5.1"},
	}
	for name, test := range tests {
		reasons := analysis.Analyze(lenientTree(t, test.script)).Roams(command.Builtin())
		if test.reason == "" && len(reasons) > 0 || test.reason != "" && !mentions(reasons, test.reason) {
			t.Errorf("%s: want %q, got %v", name, test.reason, reasons)
		}
	}
}

func BenchmarkAnalyze(b *testing.B) {
	for _, n := range []int{1, 100, 10000} {
		script := strings.Repeat(`do
			local function bump(key, by) return redis.call('incrby', key, by) end
			for i, key in ipairs(KEYS) do if bump(key, ARGV[i]) > 10 then redis.call('del', key) end end
		end `, n)
		chunk := tree(b, script)
		b.Run(fmt.Sprint(n), func(b *testing.B) {
			b.SetBytes(int64(len(script)))
			for b.Loop() {
				analysis.Analyze(chunk).Roams(command.Builtin())
			}
		})
	}
}
