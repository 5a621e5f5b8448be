// Package budget bounds the memory of all runs and compiles together. It knows
// nothing of what they are, or of how their memory is counted.
package budget

import (
	"runtime"
	"sync"
	"sync/atomic"
	"time"
)

// step is the unit in which memory is claimed. Work that stays below it never touches the Budget.
const step = 64 << 10

// patience bounds the wait for ended work to let go, as that may be waiting for the upstream.
const patience = 2 * time.Second

// Budget is a number of bytes that Shares divide among them.
type Budget struct {
	limit      atomic.Int64
	collecting sync.Mutex // held through a collection, so that others wait for its end

	mu     sync.Mutex // guards the rest, and changes to each Share
	shares map[*Share]struct{}
	// used is the sum of all shares, and leaving that of those which have been ended.
	used, leaving int64
	// garbage is what has been given back, and may not have been collected yet.
	garbage int64
	freed   chan struct{} // closed at the next change; nil while nobody waits
}

// New returns a Budget. A limit of zero means none.
func New(limit int64) *Budget {
	b := &Budget{shares: map[*Share]struct{}{}}
	b.limit.Store(limit)
	return b
}

// SetLimit counts from the next time that a Share grows. A Budget with a limit must keep one.
func (b *Budget) SetLimit(limit int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.limit.Store(limit)
	b.announce()
}

// Owner is the work that a Share stands for.
type Owner interface {
	// Evict makes the work end soon. It runs on any goroutine, but not after
	// Close has returned. It must neither block nor use the Budget.
	Evict(size int64)
}

// Share is the memory of one piece of work. One goroutine at a time may use it.
type Share struct {
	Budget *Budget
	Owner  Owner

	size    int64
	listed  bool
	evicted bool
}

// Resize comes before the memory is taken. If that is more than is left, the
// largest work is evicted, which may be the caller's. If it is another, Resize waits for it.
func (s *Share) Resize(bytes int64) {
	b, before := s.Budget, s.size
	if size := bytes / step * step; size != before && b.limit.Load() > 0 {
		if b.resize(s, size); s.size-before > b.limit.Load()/16 {
			b.collect()
		}
	}
}

// Close gives all back, and reports whether the work was evicted.
func (s *Share) Close() (evicted bool) {
	if !s.listed {
		return false
	}
	b := s.Budget
	b.mu.Lock()
	defer b.mu.Unlock()
	b.set(s, 0)
	delete(b.shares, s)
	evicted, s.listed, s.evicted = s.evicted, false, false
	return evicted
}

func (b *Budget) resize(s *Share, size int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !s.listed {
		b.shares[s], s.listed = struct{}{}, true
	}
	var timeout <-chan time.Time
	for size > s.size && !s.evicted && b.used+size-s.size > b.limit.Load() {
		if b.used-b.leaving+size-s.size > b.limit.Load() {
			b.evictLargest(s, size)
			continue
		}
		if timeout == nil {
			timeout = time.After(patience)
		}
		if !b.awaitChange(timeout) {
			break
		}
	}
	if !s.evicted || size < s.size {
		b.set(s, size)
	}
}

// collect makes room for a large block. Go would map it first, and only then look for garbage.
func (b *Budget) collect() {
	b.collecting.Lock()
	defer b.collecting.Unlock()
	b.mu.Lock()
	crowded := b.used+b.garbage > b.limit.Load()
	if crowded {
		b.garbage = 0
	}
	b.mu.Unlock()
	if crowded {
		runtime.GC()
	}
}

func (b *Budget) set(s *Share, size int64) {
	if b.used += size - s.size; s.evicted {
		b.leaving += size - s.size
	}
	if size < s.size {
		b.garbage = min(b.garbage+s.size-size, b.limit.Load())
		b.announce()
	}
	s.size = size
}

// evictLargest counts the asker at the size that it wants. It loses a tie, as it has yet to take the memory.
func (b *Budget) evictLargest(asker *Share, size int64) {
	largest := asker
	for s := range b.shares {
		if !s.evicted && s.size > size {
			largest, size = s, s.size
		}
	}
	largest.evicted = true
	b.leaving += largest.size
	largest.Owner.Evict(size)
	b.announce() // it may be waiting itself
}

func (b *Budget) announce() {
	if b.freed != nil {
		close(b.freed)
		b.freed = nil
	}
}

// awaitChange unlocks b.mu while it waits, and reports false on a timeout.
func (b *Budget) awaitChange(timeout <-chan time.Time) bool {
	if b.freed == nil {
		b.freed = make(chan struct{})
	}
	freed := b.freed
	b.mu.Unlock()
	defer b.mu.Lock()
	select {
	case <-freed:
		return true
	case <-timeout:
		return false
	}
}
