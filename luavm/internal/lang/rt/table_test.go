package rt_test

import (
	"maps"
	"testing"

	lua "github.com/yuin/gopher-lua"
	"pgregory.net/rapid"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// The order of keys is compared with Redis's by the tests of package luavm.

func TestTableBehavesAsAMapWithABorder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		vm := rt.New()
		keys := rapid.OneOf(
			rapid.Map(rapid.IntRange(-2, 40), rt.Int),
			rapid.Map(rapid.StringMatching("[a-c]{0,2}"), vm.NewString),
			rapid.SampledFrom([]lua.LValue{lua.LTrue, lua.LFalse, lua.LNumber(1.5), rt.Null, vm.Globals(), rt.PollOperator}),
		)
		table := vm.NewTable(rapid.IntRange(0, 5).Draw(t, "items"), rapid.IntRange(0, 5).Draw(t, "fields"))
		model := map[lua.LValue]lua.LValue{}
		for i, key := range rapid.SliceOfN(keys, 0, 200).Draw(t, "keys") {
			if rapid.IntRange(0, 2).Draw(t, "action") == 0 {
				vm.Set(table, key, lua.LNil)
				delete(model, key)
			} else {
				vm.Set(table, key, rt.Int(i))
				model[key] = rt.Int(i)
			}
			if n := table.Len(); n > 0 && model[rt.Int(n)] == nil || model[rt.Int(n+1)] != nil {
				t.Fatalf("%d is no border of %v", n, model)
			}
		}
		walked := map[lua.LValue]lua.LValue{}
		for key, _ := vm.Next(table, lua.LNil); !rt.IsNil(key); key, _ = vm.Next(table, key) {
			walked[key] = vm.Get(table, key)
		}
		if all := maps.Collect(table.All); !maps.Equal(walked, model) || !maps.Equal(all, model) {
			t.Fatalf("Next gives %v and All %v, want %v", walked, all, model)
		}
	})
}
