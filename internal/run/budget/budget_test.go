package budget

import (
	"sync/atomic"
	"testing"
)

const mb = 1 << 20

// work closes its channel when it is evicted.
type work chan struct{}

func (w work) Evict(int64) { close(w) }

func TestTheLargestLetsGoBeforeAnotherGrows(t *testing.T) {
	b, evicted := New(10*mb), make(work)
	large, small := &Share{Budget: b, Owner: evicted}, &Share{Budget: b, Owner: make(work)}
	large.Resize(7 * mb)
	var lettingGo atomic.Bool
	closed := make(chan bool)
	go func() {
		<-evicted
		lettingGo.Store(true)
		closed <- large.Close()
	}()
	if small.Resize(4 * mb); !lettingGo.Load() {
		t.Error("it did not wait")
	}
	if !<-closed || small.Close() || b.used != 0 || b.leaving != 0 || len(b.shares) != 0 {
		t.Errorf("the wrong one was evicted, or something is left: %d, %d, %v", b.used, b.leaving, b.shares)
	}
}

func TestAnAskerThatWouldBeTheLargestGetsNothing(t *testing.T) {
	b := New(10 * mb)
	first, asker := &Share{Budget: b, Owner: make(work)}, &Share{Budget: b, Owner: make(work)}
	first.Resize(6 * mb)
	if asker.Resize(6 * mb); b.used != 6*mb || !asker.Close() || first.Close() {
		t.Error("the asker has got memory, or was not the one to be evicted")
	}
}
