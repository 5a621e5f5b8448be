package baselib

import (
	lua "github.com/yuin/gopher-lua"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// collector serves collectgarbage from the run's own accounts. It never touches
// Go's collector, which belongs to the whole process.
type collector struct {
	pause, stepMultiplier int // only remembered
}

func newCollector(vm *rt.VM) *collector {
	const luaDefault = 200
	c := &collector{luaDefault, luaDefault}
	vm.OnBegin(func() { *c = collector{luaDefault, luaDefault} })
	return c
}

var collectorOptions = []string{"stop", "restart", "collect", "count", "step", "setpause", "setstepmul"}

func (c *collector) collectGarbage(vm *rt.VM) int {
	vm.NoteUnrepeatable() // a server has one collector for all runs
	option := collectorOptions[vm.CheckOption(1, "collect", collectorOptions...)]
	setting, result := vm.OptInt(2, 0), 0
	switch option {
	case "collect":
		vm.Collect()
	case "count":
		return vm.Return(rt.Number(kilobytes(vm)))
	case "step":
		vm.Collect()
		return vm.Return(lua.LTrue) // a step is always a whole cycle
	case "setpause":
		result, c.pause = c.pause, setting
	case "setstepmul":
		result, c.stepMultiplier = c.stepMultiplier, setting
	}
	return vm.Return(rt.Int(result))
}

func gcInfo(vm *rt.VM) int {
	vm.NoteUnrepeatable()
	return vm.Return(rt.Int(int(kilobytes(vm))))
}

func kilobytes(vm *rt.VM) float64 {
	const libraries = 32 << 10 // so that the count is never zero
	return float64(libraries+vm.MemoryUsed()) / 1024
}
