package floatloop_test

import (
	"slices"
	"testing"

	"github.com/luagate/luagate/luavm/internal/lang/floatloop"
	"github.com/luagate/luagate/luavm/internal/lang/syntax"
)

func compile(t *testing.T, source string) (*floatloop.Loop, bool) {
	t.Helper()
	tree, err := syntax.Parse(source, "test")
	if err != nil {
		t.Fatal(err)
	}
	return floatloop.Compile(tree[0])
}

func TestLoopChangesItsInputsAndPollsEachTurn(t *testing.T) {
	loop, ok := compile(t, "for i = 1, n do local n = a + b a, b = b, n if i >= 11 then break end end")
	if !ok || len(loop.Inputs) != 3 || loop.Inputs[0].Assigned || !loop.Inputs[1].Assigned {
		t.Fatalf("got %+v, %v", loop, ok)
	}
	values, polls := []float64{100, 0, 1}, 0
	loop.Run(values, func() { polls++ })
	if want := []float64{100, 89, 144}; !slices.Equal(values, want) || polls != 10 {
		t.Errorf("got %v after %d polls, want %v", values, polls, want)
	}
}

func TestLoopsThatMayMeetOtherValuesAreRefused(t *testing.T) {
	for _, body := range []string{
		"f()", "t.x = 1", "a = t[1]", "a = '1'", "a = nil", "local b", "a, b = 1", "a = 1, 2", "a = 1 < 2",
		"if a then end", "return", "local f = function() end", "x = a + b + c + d + e + f + g + h + j + k + l + m",
	} {
		if _, ok := compile(t, "for i = 1, 2 do "+body+" end"); ok {
			t.Errorf("accepted %s", body)
		}
	}
}
