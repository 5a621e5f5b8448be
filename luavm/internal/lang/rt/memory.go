package rt

import "math"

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

	// reportStep is how much a run allocates between two reports to its Account.
	reportStep = 128 << 10
	// minGarbage is how much garbage a report may hold, however little is alive.
	minGarbage = 4 << 20
)

// memory enforces a run's limit. Allocations are only added up. When the sum
// could have passed the limit, a census finds out how much is still alive.
type memory struct {
	limit      int64
	used       int64 // alive at the last census, plus all allocations since
	nextCensus int64
	census     uint32

	held      int64 // by the host, when last asked
	nextCheck int64 // of used: the next report or census
	// The Account hears of used plus correction. A census that only measures
	// must not change used, which scripts can see.
	correction  int64
	nextMeasure int64
}

// Account is how others watch a run's memory, and add to it.
type Account interface {
	// SetAlive takes an estimate of what the run keeps alive.
	SetAlive(bytes int64)
	// Held returns what others keep for the run, which counts against its limit.
	Held() int64
}

type noAccount struct{}

func (noAccount) SetAlive(int64) {}
func (noAccount) Held() int64    { return 0 }

func (m *memory) begin(limit, kept int64) {
	if limit <= 0 {
		limit = math.MaxInt64
	}
	m.limit, m.used, m.nextCensus = limit, kept, limit
	m.held, m.correction, m.nextMeasure = 0, 0, 2*kept+minGarbage
	m.nextCheck = min(limit, kept+reportStep)
}

// Charge accounts for n bytes that the caller is about to allocate, and ends
// the run if they do not fit. NewString and the table methods do it themselves.
func (vm *VM) Charge(n int) {
	vm.memory.used += int64(n)
	if vm.memory.used > vm.memory.nextCheck {
		vm.check(int64(n))
	}
}

// Reserve ends the run unless a buffer of n bytes would fit, and charges
// nothing. Call it before building a string, or as one grows, with its whole
// length. It costs two comparisons unless memory is short.
func (vm *VM) Reserve(n int) {
	if n < 0 || n > MaxString {
		vm.Halt(ErrMemory)
	}
	if m := &vm.memory; m.used+int64(n) > m.nextCheck {
		m.used += int64(n)
		vm.check(int64(n))
		m.used -= int64(n)
		m.nextCheck = min(m.nextCheck, m.used) // the report must not outlast the buffer
	}
}

// CheckHeld ends the run if what its Account now holds does not fit.
func (vm *VM) CheckHeld() {
	if vm.run.Account.Held() != vm.memory.held {
		vm.check(0)
	}
}

// check takes a census if one is due, and reports. used includes the pending bytes.
func (vm *VM) check(pending int64) {
	m := &vm.memory
	if m.held = vm.run.Account.Held(); m.held > m.limit {
		vm.Halt(ErrMemory)
	}
	if m.used+m.held > m.nextCensus {
		vm.collect(pending)
		return
	}
	if m.used+m.correction-pending > m.nextMeasure {
		alive := vm.takeCensus(true).bytes
		m.correction, m.nextMeasure = alive+pending-m.used, 2*alive+minGarbage
	}
	vm.report()
}

func (vm *VM) report() {
	m := &vm.memory
	vm.run.Account.SetAlive(m.used + m.correction)
	m.nextCheck = min(m.nextCensus-m.held, m.used+reportStep)
	vm.Poll() // the report may have stopped the run
}

// MemoryLimit returns the run's limit, which is the largest integer if it has none.
func (vm *VM) MemoryLimit() int64 { return vm.memory.limit }

// MemoryUsed returns the bytes alive at the last census plus those allocated since.
func (vm *VM) MemoryUsed() int64 { return vm.memory.used }

// Collect takes a census now, and clears weak tables of what it did not reach.
func (vm *VM) Collect() { vm.collect(0) }

func (vm *VM) collect(pending int64) {
	m := &vm.memory
	c := vm.takeCensus(false)
	c.release()
	if m.used = c.bytes + pending; m.used+m.held > m.limit {
		vm.Halt(ErrMemory)
	}
	// A script that stays just under its limit must not cause a census at every step.
	m.nextCensus = max(m.limit, m.used+m.held+m.limit/4)
	m.correction, m.nextMeasure = 0, 2*c.bytes+minGarbage
	vm.report()
}
