package front

import (
	"maps"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// subscribing has the SUBSCRIBEs that luagate has read, and the upstream has yet
// to confirm. They travel on other connections than a PUBLISH, which could
// overtake them where Redis would have served them first.
type subscribing struct {
	count   atomic.Int64
	mu      sync.Mutex // guards pending
	pending map[chan struct{}]struct{}
}

// subscriberPatience bounds the wait for a subscriber that is held up by its own earlier commands.
const subscriberPatience = 100 * time.Millisecond

// begin returns the function to call once the subscription is confirmed or refused.
func (s *subscribing) begin() (end func()) {
	done := make(chan struct{})
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.pending == nil {
		s.pending = map[chan struct{}]struct{}{}
	}
	s.pending[done] = struct{}{}
	s.count.Add(1)
	stop := sync.OnceFunc(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.pending, done)
		s.count.Add(-1)
		close(done)
	})
	timer := time.AfterFunc(subscriberPatience, stop)
	return func() {
		timer.Stop()
		stop()
	}
}

// await returns when those that are pending now have ended.
func (s *subscribing) await() {
	// A subscriber's goroutine that the same poll has woken gets to read first.
	if runtime.Gosched(); s.count.Load() == 0 {
		return
	}
	s.mu.Lock()
	pending := slices.Collect(maps.Keys(s.pending))
	s.mu.Unlock()
	for _, done := range pending {
		<-done
	}
}
