package syntax_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/yuin/gopher-lua/parse"

	"github.com/luagate/luagate/luavm/internal/lang/syntax"
)

// Error texts and lines are compared with Redis's in ../testdata/syntax.probes.

func TestTreeHasTheFormThatGopherLuaGives(t *testing.T) {
	for _, source := range []string{
		"local a, b = 1, 'two' a, b.c[1] = b, nil",
		"return -2 ^ 2 .. 'a' .. #t < 1 + 2 * 3 % 4 and not x or y",
		"function a.b:c(x, ...) return (...), (f()), f{1, k = 2; [3] = 4}, s:m'x' end",
		"local function f() end local g = function() end function h() end",
		"if a then f() elseif b then g() else do end end",
		"for i = 1, 2, 3 do break end for k, v in next, t do end while x do end repeat until y",
	} {
		ours, err := syntax.Parse(source, "test")
		if err != nil {
			t.Fatal(err)
		}
		theirs, err := parse.Parse(strings.NewReader(source), "test")
		if err != nil {
			t.Fatal(err)
		}
		if got, want := parse.Dump(ours), parse.Dump(theirs); got != want {
			t.Errorf("%s:\n got %s\nwant %s", source, got, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("--[==[ c ]==] return [[\r\nlong]], '\\65\\\n', 0x1p4, 1e+")
	f.Add("local a, b = -1 ^ 2, #t .. x.y if a then f{1}:m's' elseif b then repeat break until a end")
	f.Add("for i = 1, 2 do local function f(...) return {[i] = ...} end end")
	f.Fuzz(func(t *testing.T, source string) {
		_, err := syntax.Parse(source, "fuzz")
		if err == nil {
			return
		}
		lines := 1 + strings.Count(source, "\n") + strings.Count(source, "\r")
		if refusal, ok := errors.AsType[*syntax.Error](err); !ok || refusal.Line < 1 || refusal.Line > lines {
			t.Fatalf("%v, in %d lines", err, lines)
		}
	})
}
