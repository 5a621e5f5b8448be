package txn

import (
	"sync/atomic"
	"time"
)

// Pause mirrors the upstream's CLIENT PAUSE. A write that waited there would
// keep its locks, and so hold up the reads of its keys. It waits here instead.
// The zero value is no pause, and any goroutine may use it.
type Pause struct{ until atomic.Pointer[time.Time] }

// Begin pauses for a time, unless a longer pause is on.
func (p *Pause) Begin(span time.Duration) {
	until := time.Now().Add(span)
	if earlier := p.until.Load(); earlier == nil || earlier.Before(until) {
		p.until.Store(&until)
	}
}

// End ends any pause.
func (p *Pause) End() { p.until.Store(nil) }

// IsOn reports whether writes are paused.
func (p *Pause) IsOn() bool {
	until := p.until.Load()
	if until != nil && time.Now().After(*until) {
		p.until.CompareAndSwap(until, nil)
		return false
	}
	return until != nil
}

// Wait returns when no pause is on.
func (p *Pause) Wait() {
	for p.IsOn() {
		time.Sleep(5 * time.Millisecond)
	}
}
