package rewrite_test

import (
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	lua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/luavm/internal/lang/rewrite"
	"github.com/luagate/luagate/luavm/internal/lang/syntax"
)

func liveBytes() int64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestCostCoversWhatCompilingKeepsAlive(t *testing.T) {
	for _, piece := range []string{
		"a = function() end ",
		"while a do a = function() end break end ",
		"redis.call('SET', KEYS[1], 1) ",
		"a = a.b.c.d.e.f ",
		"a = a % 1 % 2 % 3 % 4 ",
		"a '' '' '' '' '' '' ",
		"a {1} {2} {3} ",
		"a()()()()()() ",
		"a = a[a][a][a][a] ",
		"for i = a, a do end ",
		"b, c, d, e, f = 1 ",
	} {
		source := "local a " + strings.Repeat(piece, 8000/len(piece))
		cost := rewrite.Cost(source, 1<<40, nil)
		base, peak := liveBytes(), int64(0)
		measure := func() { peak = max(peak, liveBytes()-base) }
		if _, err := rewrite.Compile(source, "test", rewrite.Options{Poll: measure}); err != nil {
			t.Fatal(err)
		}
		if peak > cost || peak < cost/4 {
			t.Errorf("%q: estimated %d bytes, measured %d", piece, cost, peak)
		}
	}
}

func TestEveryStageOfCompilingCanBeEnded(t *testing.T) {
	for _, source := range []string{strings.Repeat("a = a + 1 ", 2000), "return {" + strings.Repeat("{1}, ", 2000) + "}"} {
		for _, stage := range []string{"syntax.parse", "(*rewriter).mainFunction", "gopher-lua.Compile"} {
			if thrown := panicIn(stage, source); thrown != stage {
				t.Errorf("%s of %.20q ended with %v", stage, source, thrown)
			}
		}
	}
}

// panicIn compiles source, and panics at the first poll under a Go function.
func panicIn(function, source string) (thrown string) {
	defer func() { thrown, _ = recover().(string) }()
	stack := make([]byte, 64<<10)
	_, _ = rewrite.Compile(source, "test", rewrite.Options{Poll: func() { // only the panic matters
		if strings.Contains(string(stack[:runtime.Stack(stack, false)]), function+"(") {
			panic(function)
		}
	}})
	return ""
}

func TestTooManyBranchesAreRefused(t *testing.T) {
	_, err := rewrite.Compile("local a "+strings.Repeat("if a then end ", 44_000), "=test", rewrite.Options{})
	if err == nil || err.Error() != "test:1: function or expression too complex" {
		t.Errorf("got %v", err)
	}
}

func TestPollingAddsNoInstructionBetweenStatements(t *testing.T) {
	source := "local a, b " + strings.Repeat("a = b if a then b = function() end else b = a end while a do b = a end ", 500)
	compile := func(poll func()) *lua.FunctionProto {
		code, err := rewrite.Compile(source, "test", rewrite.Options{Poll: poll})
		if err != nil {
			t.Fatal(err)
		}
		return code.Main
	}
	if !slices.Equal(compile(nil).Code, compile(func() {}).Code) {
		t.Error("the code differs")
	}
}

func TestCompileLeavesTheTreeAlone(t *testing.T) {
	const source = `local t = {f(), ..., 1} function t:m(a, ...) return a .. f(), a .. ... end
		for i = 1, 2 do end for i = f(), f(), f() do t[i], t.x = (f()), f() end
		for k in f() do t = (f()) end repeat local a = f() until f() return f(f())`
	tree, err := syntax.Parse(source, "test")
	if err != nil {
		t.Fatal(err)
	}
	given := func(string, string) ([]ast.Stmt, error) { return tree, nil }
	if _, err := rewrite.Compile(source, "test", rewrite.Options{Parse: given}); err != nil {
		t.Fatal(err)
	}
	if fresh, _ := syntax.Parse(source, "test"); !reflect.DeepEqual(tree, fresh) {
		t.Error("the tree has changed")
	}
}
