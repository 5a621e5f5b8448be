package script

import (
	"container/list"
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/txn"
)

// ErrTooManyScripts refuses a script when Options.MaxRunning are running.
var ErrTooManyScripts = errors.New("too many scripts are running at once (--max-scripts)")

// ErrUpstreamGone ends the scripts of an instance that no longer owns its upstream.
var ErrUpstreamGone = errors.New("the upstream was lost, or another instance has taken it over")

// Monitor knows the running scripts, and applies the time limit to them.
type Monitor struct {
	log        *zap.Logger
	maxRunning int
	limit      atomic.Int64 // a time.Duration; 0 for none
	changed    chan struct{}
	overdue    atomic.Int64
	// unfinished also counts the sessions whose last calls are on their way.
	unfinished atomic.Int64

	mu       sync.Mutex // guards the rest, and a part of each Session
	sessions list.List  // the oldest in front
	refusal  error      // for new sessions
}

func newMonitor(options Options) *Monitor {
	return &Monitor{log: options.Log, maxRunning: options.MaxRunning, changed: make(chan struct{}, 1)}
}

// TimeLimit returns how long a script may run before others get BUSY. 0 is for ever.
func (m *Monitor) TimeLimit() time.Duration { return time.Duration(m.limit.Load()) }

// SetTimeLimit changes the limit, also for the scripts that are running.
func (m *Monitor) SetTimeLimit(limit time.Duration) {
	m.limit.Store(int64(limit))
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
	case m.refusal != nil:
		return m.refusal
	case m.sessions.Len() >= m.maxRunning:
		return ErrTooManyScripts
	}
	s.started, s.entry = time.Now(), m.sessions.PushBack(s)
	m.unfinished.Add(1)
	return nil
}

func (m *Monitor) setCurrent(s *Session, r *run) {
	m.mu.Lock()
	defer m.mu.Unlock()
	s.current = r
	if s.aborted != nil && r != nil {
		r.control.Abort(s.aborted)
	}
}

func (m *Monitor) leave(s *Session) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.sessions.Remove(s.entry)
	if s.overdue {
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
		var alarm <-chan time.Time
		if limit := m.TimeLimit(); limit > 0 {
			alarm = time.After(m.markOverdue(limit))
		}
		select {
		case <-ctx.Done():
			return
		case <-m.changed:
		case <-alarm:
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
		if r := s.current; r != nil {
			go r.flushOverdue()
		}
	}
	return limit
}

// flushOverdue sends the calls that a slow script has put off. If one of them
// fails, the script has only come this far because it could not know.
func (r *run) flushOverdue() {
	_, err := r.session.txn.Flush()
	if err != nil && !errors.Is(err, txn.ErrStartOver) {
		r.control.Abort(err)
	}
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
	return errBusyScript
}

func (s *Session) runsFunction() bool { return s.current != nil && s.current.program.function != "" }

func (s *Session) busyReply() resp.Value {
	if s.runsFunction() {
		return errBusyFunction
	}
	return errBusyScript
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

// Kill serves SCRIPT KILL, or FUNCTION KILL. It stops those of that kind that
// are past the limit and have not written.
func (m *Monitor) Kill(functions bool) resp.Value {
	m.mu.Lock()
	defer m.mu.Unlock()
	reply := errNotBusy
	for e := m.sessions.Front(); e != nil; e = e.Next() {
		s := e.Value.(*Session)
		r := s.current
		switch {
		case !s.overdue || r == nil:
		case s.runsFunction() != functions:
			if reply.HasCode("NOTBUSY") {
				reply = s.busyReply()
			}
		case r.fate.CompareAndSwap(clean, killed) || r.fate.Load() == killed:
			r.control.Kill()
			s.txn.Interrupt(errKilled)
			reply = resp.OK
		case reply.IsError():
			reply = errUnkillable
		}
	}
	return reply
}

// Refuse makes new scripts fail with err, or lets them run again if that is nil.
func (m *Monitor) Refuse(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.refusal = err
}

// AbortAll ends every running script with err, whatever it has written.
func (m *Monitor) AbortAll(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for e := m.sessions.Front(); e != nil; e = e.Next() {
		e.Value.(*Session).abort(err)
	}
}

func (m *Monitor) abort(s *Session, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	s.abort(err)
}

func (s *Session) abort(err error) {
	s.aborted = err
	if s.current != nil {
		s.current.control.Abort(err)
	}
	s.txn.Interrupt(err)
}
