package script

import (
	"container/list"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/lua/dialect"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/budget"
	"github.com/luagate/luagate/luavm"
)

// ErrTooManyScripts refuses a script when Options.MaxRunning are running.
var ErrTooManyScripts = errors.New("too many scripts are running at once (--max-scripts)")

// ErrUpstreamGone ends the scripts of an instance that no longer owns its upstream.
var ErrUpstreamGone = errors.New("the upstream was lost, or another instance has taken it over")

// Monitor knows the running scripts, and applies the limits to them.
type Monitor struct {
	pinned *dialect.Dialect
	spoken atomic.Pointer[spoken]

	log     *zap.Logger
	limits  atomic.Pointer[limits]
	budget  *budget.Budget
	limit   atomic.Int64 // a time.Duration; 0 for none
	changed chan struct{}
	overdue atomic.Int64
	// unfinished also counts the sessions whose last calls are on their way.
	unfinished atomic.Int64

	mu       sync.Mutex // guards the rest, and a part of each Session
	sessions list.List  // the oldest in front
	compiles map[*compiling]struct{}
	refusal  error // for new sessions
}

func newMonitor(options Options) *Monitor {
	m := &Monitor{
		pinned: options.Dialect, log: options.Log, changed: make(chan struct{}, 1),
		budget: budget.New(options.MemoryTotal), compiles: map[*compiling]struct{}{},
	}
	m.SetLimits(options)
	return m
}

// TimeLimit returns how long a script may run before others get BUSY. 0 is for ever.
func (m *Monitor) TimeLimit() time.Duration { return time.Duration(m.limit.Load()) }

// SetTimeLimit changes the limit, also for the scripts that are running.
func (m *Monitor) SetTimeLimit(limit time.Duration) {
	m.limit.Store(int64(limit))
	m.rouse()
}

func (m *Monitor) rouse() {
	select {
	case m.changed <- struct{}{}:
	default:
	}
}

// IsBusy reports whether any script is past the limit.
func (m *Monitor) IsBusy() bool { return m.overdue.Load() > 0 }

// Running returns the number of scripts and transactions that have yet to answer.
func (m *Monitor) Running() int { return int(m.unfinished.Load()) }

func (m *Monitor) enter(s *Session) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case s.entered: // it starts over
	case m.refusal != nil:
		return m.refusal
	case m.sessions.Len() >= m.limits.Load().maxRunning:
		return ErrTooManyScripts
	}
	s.started, s.entry, s.current, s.spared = time.Now(), m.sessions.PushBack(s), nil, false
	if s.spent > m.limits.Load().timeout/16 { // it may time out before the watch is due
		m.rouse()
	}
	if !s.entered {
		s.entered = true
		m.unfinished.Add(1)
	}
	return nil
}

func (m *Monitor) setCurrent(s *Session, r *run) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if s.current = r; r == nil {
		return
	}
	if r.control = (luavm.Control{}); s.aborted != nil {
		s.abort(s.aborted)
	} else if r.fate.Load() == killed {
		r.control.Kill()
	}
}

func (m *Monitor) leave(s *Session) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.sessions.Remove(s.entry)
	if s.entry = nil; m.limits.Load().timeout > 0 {
		s.spent += time.Since(s.started)
	}
	if s.overdue {
		s.overdue = false
		m.overdue.Add(-1)
		m.log.Warn("slow script has ended", zap.String("sha", s.sha()), zap.Duration("ran", time.Since(s.started)))
	}
}

func (m *Monitor) done() { m.unfinished.Add(-1) }

func (s *Session) sha() string {
	if s.current == nil {
		return ""
	}
	return s.current.program.sha
}

// watch sleeps until the oldest script reaches the limit. So a run that ends in
// time costs no timer.
func (m *Monitor) watch(ctx context.Context) {
	for {
		var alarm, timeout <-chan time.Time
		if limit := m.limits.Load().timeout; limit > 0 {
			timeout = time.After(m.endTimedOut(limit))
		}
		if limit := m.TimeLimit(); limit > 0 {
			alarm = time.After(m.markOverdue(limit))
		}
		select {
		case <-ctx.Done():
			return
		case <-m.changed:
		case <-alarm:
		case <-timeout:
		}
	}
}

// markOverdue returns the time until the next script can be overdue.
func (m *Monitor) markOverdue(limit time.Duration) time.Duration {
	m.mu.Lock()
	defer m.mu.Unlock()
	for e := m.sessions.Front(); e != nil; e = e.Next() {
		s := e.Value.(*Session)
		if s.overdue || s.only.rehearsal {
			continue
		}
		if left := limit - time.Since(s.started); left > 0 {
			return left
		}
		s.overdue = true
		m.overdue.Add(1)
		s.txn.MarkBusy()
		m.log.Warn("slow script is past the time limit", zap.String("sha", s.sha()), zap.Duration("limit", limit))
	}
	return limit
}

// Busy returns the reply for those who would have to wait for a script that is past the limit.
func (m *Monitor) Busy() resp.Value {
	m.mu.Lock()
	defer m.mu.Unlock()
	for e := m.sessions.Front(); e != nil; e = e.Next() {
		if s := e.Value.(*Session); !s.only.rehearsal {
			return s.busyReply()
		}
	}
	return m.speaks().word(errBusyScript)
}

func (s *Session) runsFunction() bool { return s.current != nil && s.current.program.function != "" }

func (s *Session) busyReply() resp.Value {
	if s.runsFunction() {
		return s.engine.speaks().word(errBusyFunction)
	}
	return s.engine.speaks().word(errBusyScript)
}

// RunningFunction is a function that has not ended.
type RunningFunction struct {
	Name    string
	Request [][]byte
	Elapsed time.Duration
}

// OldestFunction returns the function that has run the longest, or nil.
func (m *Monitor) OldestFunction() *RunningFunction {
	m.mu.Lock()
	defer m.mu.Unlock()
	for e := m.sessions.Front(); e != nil; e = e.Next() {
		if s := e.Value.(*Session); s.runsFunction() {
			return &RunningFunction{s.current.program.function, s.current.request, time.Since(s.current.started)}
		}
	}
	return nil
}

// Underway is a script that has not ended.
type Underway struct {
	SHA, Name, Function string // all empty for a transaction between its scripts
	Elapsed             time.Duration
	Overdue             bool
}

// Oldest returns those that have run the longest since they last started over.
func (m *Monitor) Oldest(most int) (oldest []Underway) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for e := m.sessions.Front(); e != nil && len(oldest) < most; e = e.Next() {
		s := e.Value.(*Session)
		u := Underway{Elapsed: time.Since(s.started), Overdue: s.overdue}
		if r := s.current; r != nil {
			u.SHA, u.Name, u.Function = r.program.sha, r.program.name, r.program.function
		}
		oldest = append(oldest, u)
	}
	return oldest
}

// Refuse makes new scripts fail with err, or lets them run again if that is nil.
func (m *Monitor) Refuse(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.refusal = err
}
