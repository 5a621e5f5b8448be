package script

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/run/txn"
)

const (
	// MaxTrackedScripts bounds the scripts that have figures of their own.
	MaxTrackedScripts = 200
	// OtherScripts stands for the SHA of all the rest.
	OtherScripts = "other"
)

// LatencyBounds are the upper ends of Figures.Latencies.
var LatencyBounds = [...]time.Duration{
	250 * time.Microsecond, time.Millisecond, 4 * time.Millisecond, 16 * time.Millisecond,
	64 * time.Millisecond, 250 * time.Millisecond, time.Second, 5 * time.Second,
}

// Figures counts the runs of one script, or of one function library.
type Figures struct {
	SHA                                     string
	Runs, Errors, Roamed, Calls, RoundTrips atomic.Int64
	Restarts, Conflicts, Mismatches         atomic.Int64
	// EarlyWrites counts the runs that were not all or nothing, by their first cause.
	EarlyWrites [txn.Causes]atomic.Int64
	// Time and Slowest are in nanoseconds, from the start of a run to its reply.
	Time, Slowest atomic.Int64
	// Latencies counts the runs that fit each bound, and none before it.
	Latencies [len(LatencyBounds)]atomic.Int64
}

func (s *Figures) add(r *run, failed bool, outcome txn.Outcome) {
	took := time.Since(r.started)
	s.Runs.Add(1)
	s.Time.Add(int64(took))
	s.Calls.Add(int64(r.calls))
	s.RoundTrips.Add(int64(outcome.RoundTrips))
	if failed {
		s.Errors.Add(1)
	}
	if outcome.Restarts > 0 {
		s.Restarts.Add(int64(outcome.Restarts))
	}
	if outcome.Conflicts > 0 {
		s.Conflicts.Add(int64(outcome.Conflicts))
	}
	if outcome.EarlyWrite != txn.NoEarlyWrite {
		s.EarlyWrites[outcome.EarlyWrite].Add(1)
	}
	if errors.Is(outcome.Err, txn.ErrMismatch) {
		s.Mismatches.Add(1)
	}
	if r.roams {
		s.Roamed.Add(1)
	}
	for slowest := s.Slowest.Load(); int64(took) > slowest && !s.Slowest.CompareAndSwap(slowest, int64(took)); {
		slowest = s.Slowest.Load()
	}
	if i, _ := slices.BinarySearch(LatencyBounds[:], took); i < len(s.Latencies) {
		s.Latencies[i].Add(1)
	}
}

// AllEarlyWrites sums EarlyWrites up.
func (s *Figures) AllEarlyWrites() (n int64) {
	for cause := range s.EarlyWrites {
		n += s.EarlyWrites[cause].Load()
	}
	return n
}

// Stats has the figures of all scripts since the process started.
type Stats struct {
	mu      sync.Mutex // guards scripts
	scripts map[string]*Figures
}

func newStats() *Stats { return &Stats{scripts: map[string]*Figures{}} }

func (s *Stats) of(program *Program) *Figures {
	if stats := program.stats.Load(); stats != nil {
		return stats
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	sha := program.sha
	if s.scripts[sha] == nil && len(s.scripts) >= MaxTrackedScripts {
		sha = OtherScripts
	}
	if s.scripts[sha] == nil {
		s.scripts[sha] = &Figures{SHA: sha}
	}
	program.stats.Store(s.scripts[sha])
	return s.scripts[sha]
}

// All returns the scripts that have run, those that took the most time first.
func (s *Stats) All() []*Figures {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.SortedFunc(maps.Values(s.scripts), func(a, b *Figures) int {
		return cmp.Or(cmp.Compare(b.Time.Load(), a.Time.Load()), cmp.Compare(a.SHA, b.SHA))
	})
}
