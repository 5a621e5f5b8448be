package mathlib

import (
	"math"

	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// rand48 is POSIX's 48-bit linear congruential generator.
type rand48 struct{ state uint64 }

// newGenerator returns a generator that starts each run from that run's seed.
func newGenerator(vm *rt.VM) *rand48 {
	r := new(rand48)
	reset := func() { r.seed(vm.Seed()) }
	reset()
	vm.OnBegin(reset)
	return r
}

// seed is srand48.
func (r *rand48) seed(seed int32) { r.state = uint64(uint32(seed))<<16 | 0x330E }

// fraction scales what lrand48 would return to [0, 1).
func (r *rand48) fraction() float64 {
	const multiplier, increment, mask = 0x5DEECE66D, 0xB, 1<<48 - 1
	r.state = (r.state*multiplier + increment) & mask
	return float64((r.state>>17)%math.MaxInt32) / math.MaxInt32
}

func (r *rand48) randomseed(vm *rt.VM) int {
	r.seed(int32(vm.CheckInt(1)))
	return 0
}

func (r *rand48) random(vm *rt.VM) int {
	vm.NoteRandom()
	fraction := r.fraction() // a call that fails uses up a number too
	var low, high int
	switch vm.Top() {
	case 0:
		return vm.Return(rt.Number(fraction))
	case 1:
		low, high = 1, vm.CheckInt(1)
	case 2:
		low, high = vm.CheckInt(1), vm.CheckInt(2)
	default:
		vm.Errorf("wrong number of arguments")
	}
	vm.ArgCheck(low <= high, vm.Top(), "interval is empty")
	choices := int32(high - low + 1) // wraps, as in Redis
	return vm.Return(rt.Number(math.Floor(fraction*float64(choices)) + float64(low)))
}
