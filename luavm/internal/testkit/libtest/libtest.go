// Package libtest checks Lua's libraries from the outside: it runs scripts
// through luavm and on a real Redis, and compares. It is for tests only, and
// knows nothing of any one library.
//
// LUAGATE_SCALE multiplies the number of random cases, and LUAGATE_SEED picks others.
package libtest

import (
	"maps"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

// prelude defines report, which turns what pcall returns into one string. Numbers
// keep all their digits, and tables show the order of their keys.
const prelude = `local function show(v) ` +
	`if type(v) == 'number' then return string.format('%.17g', v) end ` +
	`if type(v) ~= 'table' then return type(v) == 'function' and 'function' or tostring(v) end ` +
	`local parts = {} for key, value in pairs(v) do parts[#parts + 1] = show(key) .. '=' .. show(value) end ` +
	`return '{' .. table.concat(parts, ' ') .. '}' end ` +
	`local function report(ok, ...) ` +
	`local parts = {...} for i = 1, select('#', ...) do parts[i] = show(parts[i]) end ` +
	`return (ok and '' or 'error: ') .. table.concat(parts, ', ') end `

// reporting returns a script whose reply has a report for each chunk.
func reporting(chunks ...string) string {
	const before, after = "report(pcall(function() ", " end))"
	return prelude + "return {" + before + strings.Join(chunks, after+",\n"+before) + after + "}"
}

// firstReport leaves out the position in an error.
func firstReport(t testing.TB, reply resp.Value) string {
	t.Helper()
	if reply.Len() == 0 {
		t.Fatalf("the script failed: %v", reply)
	}
	return strings.Replace(reply.At(0).Text(), "error: user_script:1: ", "error: ", 1)
}

// Show runs a chunk and returns its results, separated by commas, or "error: " and its error.
func Show(t testing.TB, chunk string) string {
	t.Helper()
	return firstReport(t, Eval(t, reporting(chunk)))
}

// StartOracle starts a Redis, or skips the test unless that is the reference: 7.0.15 on x86-64 Linux.
func StartOracle(t testing.TB) *testenv.Conn {
	t.Helper()
	oracle := testenv.Dial(t, testenv.StartRedis(t).Addr)
	info := oracle.Do("INFO", "server").Text()
	if !strings.Contains(info, "redis_version:7.0.15\r") || runtime.GOOS != "linux" || runtime.GOARCH != "amd64" {
		t.Skip("the installed redis-server is not 7.0.15 on x86-64 Linux")
	}
	return oracle
}

// Examples checks what Show gives for each chunk, and then that Redis gives the same.
func Examples(t *testing.T, want map[string]string) {
	t.Helper()
	check := func(t *testing.T, show func(chunk string) string) {
		t.Helper()
		for _, chunk := range slices.Sorted(maps.Keys(want)) {
			if got := show(chunk); got != want[chunk] {
				t.Errorf("%s\n got %.300q\nwant %.300q", chunk, got, want[chunk])
			}
		}
	}
	check(t, func(chunk string) string { return Show(t, chunk) })
	t.Run("on Redis", func(t *testing.T) {
		oracle := StartOracle(t)
		check(t, func(chunk string) string {
			defer oracle.Do("SCRIPT", "FLUSH") // which resets cjson
			return firstReport(t, oracle.Do("EVAL", reporting(chunk), "0"))
		})
	})
}

// Differential checks that Rounds(n) random lists of expressions have the same values or error as on Redis.
func Differential(t *testing.T, n int, expressions func(Rand) string) {
	t.Helper()
	const batch, maxFailures = 50, 10
	oracle, r, failures := StartOracle(t), NewRand(t), 0
	for range Rounds(t, n) / batch {
		chunks := make([]string, batch)
		for i := range chunks {
			chunks[i] = "return " + expressions(r)
		}
		script := reporting(chunks...)
		got, want := Eval(t, script), oracle.Do("EVAL", script, "0")
		oracle.Do("SCRIPT", "FLUSH")
		if got.Len() != batch || want.Len() != batch {
			t.Fatalf("a script failed as a whole:\n got %.300v\nwant %.300v", got, want)
		}
		wanted := want.Items()
		for i, report := range got.All() {
			if report.Text() == wanted[i].Text() {
				continue
			}
			t.Errorf("%s\n got %q\nwant %q", chunks[i], report.Text(), wanted[i].Text())
			if failures++; failures == maxFailures {
				t.FailNow()
			}
		}
	}
}
