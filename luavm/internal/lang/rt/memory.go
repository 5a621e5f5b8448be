package rt

import (
	"math"

	lua "github.com/yuin/gopher-lua"
)

// What values cost on Go's heap, in bytes, near enough.
const (
	slotSize      = 16
	nodeSize      = 40
	numberSize    = 16
	stringSize    = 16
	tableSize     = 80
	functionSize  = 96
	upvalueSize   = 56
	coroutineSize = 160
	frameSize     = 80
	threadSize    = 64 << 10

	// MaxString is the longest string that a script can make, limit or no limit.
	MaxString = 1<<31 - 1

	// Strings from this length up are counted once, however many values share them.
	sharedString = 64
)

// memory enforces a run's limit. Allocations are only added up. When the sum
// could have passed the limit, a census finds out how much is still alive.
type memory struct {
	limit      int64
	used       int64 // alive at the last census, plus all allocations since
	nextCensus int64
	census     uint32
}

func (m *memory) begin(limit, kept int64) {
	if limit <= 0 {
		limit = math.MaxInt64
	}
	m.limit, m.used, m.nextCensus = limit, kept, limit
}

// Charge accounts for n bytes that the caller is about to allocate, and ends
// the run if they do not fit. NewString and the table methods do it themselves.
func (vm *VM) Charge(n int) {
	vm.memory.used += int64(n)
	if vm.memory.used > vm.memory.nextCensus {
		vm.collect(int64(n))
	}
}

// Reserve ends the run unless a buffer of n bytes would fit, and charges
// nothing. Call it before building a string, or as one grows, with its whole
// length. It costs two comparisons unless memory is short.
func (vm *VM) Reserve(n int) {
	if n < 0 || n > MaxString {
		vm.Halt(ErrMemory)
	}
	if vm.memory.used+int64(n) > vm.memory.nextCensus {
		vm.collect(int64(n))
		vm.memory.used -= int64(n)
	}
}

// MemoryUsed returns the bytes alive at the last census plus those allocated since.
func (vm *VM) MemoryUsed() int64 { return vm.memory.used }

// Collect takes a census now, and clears weak tables of what it did not reach.
func (vm *VM) Collect() { vm.collect(0) }

func (vm *VM) collect(pending int64) {
	m := &vm.memory
	m.census++
	c := &census{vm: vm, objects: map[lua.LValue]struct{}{}, strings: map[*byte]int{}}
	c.countRoots()
	c.release()
	if m.used = c.bytes + pending; m.used > m.limit {
		vm.Halt(ErrMemory)
	}
	// A script that stays just under its limit must not cause a census at every step.
	m.nextCensus = max(m.limit, m.used+m.limit/4)
}
