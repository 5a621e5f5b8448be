package script

import (
	"cmp"
	"errors"
	"math/bits"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/internal/run/usage"
	"github.com/luagate/luagate/internal/system/human"
)

const (
	// MaxTrackedScripts bounds the scripts that have figures of their own.
	MaxTrackedScripts = 200
	// OtherScripts stands for the SHA of all the rest.
	OtherScripts = "other"

	longestError = 300 // characters
)

// Figures counts the runs of one script, or of one function library.
type Figures struct {
	SHA, Name                               string
	Runs, Errors, Roamed, Calls, RoundTrips int64
	Restarts, Conflicts, Mismatches         int64
	// EarlyWrites counts the runs that were not all or nothing, by their first cause.
	EarlyWrites [txn.Causes]int64
	// Time and Slowest go from the start of a run to its reply.
	Time, Slowest time.Duration
	Latencies     usage.Buckets
	// LastError may hold keys and values, which LastErrorCode does not.
	LastError   string
	LastErrorAt time.Time
}

func (f *Figures) addRun(r *run, took time.Duration, reply resp.Value, outcome txn.Outcome) {
	f.Runs++
	f.Time, f.Slowest = f.Time+took, max(f.Slowest, took)
	f.Latencies[usage.BucketOf(took)]++
	f.Calls += int64(r.calls)
	f.RoundTrips += int64(outcome.RoundTrips)
	f.Restarts += int64(outcome.Restarts)
	f.Conflicts += int64(outcome.Conflicts)
	if reply.IsError() {
		f.Errors++
		f.LastError, f.LastErrorAt = string(reply.Bytes()[:min(len(reply.Bytes()), (longestError+1)*utf8.UTFMax)]), r.started
	}
	if outcome.EarlyWrite != txn.NoEarlyWrite {
		f.EarlyWrites[outcome.EarlyWrite]++
	}
	if errors.Is(outcome.Err, txn.ErrMismatch) {
		f.Mismatches++
	}
	if r.roams {
		f.Roamed++
	}
}

// Add takes in the runs of another script.
func (f *Figures) Add(other *Figures) {
	f.Runs, f.Errors, f.Roamed = f.Runs+other.Runs, f.Errors+other.Errors, f.Roamed+other.Roamed
	f.Calls, f.RoundTrips = f.Calls+other.Calls, f.RoundTrips+other.RoundTrips
	f.Restarts, f.Conflicts, f.Mismatches = f.Restarts+other.Restarts, f.Conflicts+other.Conflicts, f.Mismatches+other.Mismatches
	f.Time, f.Slowest = f.Time+other.Time, max(f.Slowest, other.Slowest)
	f.Latencies.Add(other.Latencies)
	for cause, n := range other.EarlyWrites {
		f.EarlyWrites[cause] += n
	}
	if other.LastErrorAt.After(f.LastErrorAt) {
		f.LastError, f.LastErrorAt = other.LastError, other.LastErrorAt
	}
}

// AllEarlyWrites sums EarlyWrites up.
func (f *Figures) AllEarlyWrites() (all int64) {
	for _, n := range f.EarlyWrites {
		all += n
	}
	return all
}

var (
	// A script words its own errors, so any other first word may be data.
	knownCode = regexp.MustCompile(`^(WRONGTYPE|NOPERM|OOM|BUSY|BUSYKEY|BUSYGROUP|NOGROUP|TRYAGAIN|READONLY|MOVED|ASK|` +
		`CROSSSLOT|CLUSTERDOWN|MASTERDOWN|MISCONF|NOREPLICAS|LOADING) `)
	failedLine = regexp.MustCompile(`, on @user_(?:script|function):(\d{1,7})\.$`)
)

// LastErrorCode returns what anybody may know of the last error: its kind and its line.
func (f *Figures) LastErrorCode() string {
	if f.Errors == 0 {
		return ""
	}
	code := cmp.Or(strings.TrimSpace(knownCode.FindString(f.LastError)), "ERR")
	if line := failedLine.FindStringSubmatch(f.LastError); line != nil {
		return code + " on line " + line[1]
	}
	return code
}

// shorten makes a line that can be shown out of any bytes.
func shorten(text string, longest int) string {
	if runes := []rune(text); len(runes) > longest {
		text = string(runes[:longest-1]) + "…"
	}
	return human.Printable(text)
}

// Stats has the figures of all scripts since the process started.
type Stats struct {
	mu      sync.Mutex // guards the rest, and each Program's untracked
	scripts map[string]*Figures
	others  Figures
}

func newStats() *Stats {
	return &Stats{scripts: map[string]*Figures{}, others: Figures{SHA: OtherScripts}}
}

func (s *Stats) add(r *run, took time.Duration, reply resp.Value, outcome txn.Outcome) {
	s.mu.Lock()
	defer s.mu.Unlock()
	figures := s.scripts[r.program.sha]
	if figures == nil {
		figures = s.admit(r.program)
	}
	figures.addRun(r, took, reply, outcome)
}

// admit gives a script the place of one that has run less often. That one's
// runs go to the others, so that no total falls.
func (s *Stats) admit(program *Program) *Figures {
	if len(s.scripts) >= MaxTrackedScripts {
		if program.untracked++; program.untracked == 1 || bits.OnesCount64(program.untracked) > 1 {
			return &s.others // the search is worth it only now and then
		}
		var rarest *Figures
		for _, figures := range s.scripts {
			if rarest == nil || figures.Runs < rarest.Runs {
				rarest = figures
			}
		}
		if uint64(rarest.Runs) >= program.untracked {
			return &s.others
		}
		s.others.Add(rarest)
		delete(s.scripts, rarest.SHA)
	}
	s.scripts[program.sha] = &Figures{SHA: program.sha, Name: program.name}
	return s.scripts[program.sha]
}

// All returns the scripts that have run, those that took the most time first.
func (s *Stats) All() []Figures {
	s.mu.Lock()
	all := make([]Figures, 0, len(s.scripts)+1)
	for _, figures := range s.scripts {
		all = append(all, *figures)
	}
	if s.others.Runs > 0 {
		all = append(all, s.others)
	}
	s.mu.Unlock()
	for i := range all {
		all[i].LastError = shorten(all[i].LastError, longestError)
	}
	slices.SortFunc(all, func(a, b Figures) int { return cmp.Or(cmp.Compare(b.Time, a.Time), cmp.Compare(a.SHA, b.SHA)) })
	return all
}
