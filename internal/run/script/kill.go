package script

import (
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/resp"
)

// These are the ways in which a run or a compile is ended from outside.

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
			s.txn.StopWaiting(errKilled)
			reply = resp.OK
		case reply.IsError():
			reply = errUnkillable
		}
	}
	for c := range m.compiles {
		if c.library == functions && c.isOverdue() {
			c.control.Kill()
			reply = resp.OK
		}
	}
	return reply
}

var errCancelled = errors.New("the script was ended by LUAGATE KILL")

const (
	endedByCancel  = "a script has been ended by LUAGATE KILL"
	endedByTimeout = "a script has been ended by --script-timeout"
)

// Cancel serves LUAGATE KILL. It ends the scripts that are past the limit or, if
// there is none, the oldest, unless that has only just begun.
func (m *Monitor) Cancel() resp.Value {
	const youngest = 100 * time.Millisecond
	m.mu.Lock()
	defer m.mu.Unlock()
	reply := errNotBusy
	for c := range m.compiles {
		if c.isOverdue() {
			m.log.Warn(endedByCancel, zap.String("sha", c.sha()))
			c.abort(errCancelled)
			reply = resp.OK
		}
	}
	for e := m.sessions.Front(); e != nil; e = e.Next() {
		s := e.Value.(*Session)
		if s.only.rehearsal || !s.overdue && (!reply.HasCode("NOTBUSY") || time.Since(s.started) < youngest) {
			continue
		}
		if s.cancel(errCancelled) {
			m.log.Warn(endedByCancel, zap.String("sha", s.sha()))
			reply = resp.OK
		} else if reply.IsError() {
			reply = errUnkillable
		}
	}
	return reply
}

// endTimedOut returns the time until the next script can time out.
func (m *Monitor) endTimedOut(timeout time.Duration) time.Duration {
	next := timeout
	m.mu.Lock()
	defer m.mu.Unlock()
	for e := m.sessions.Front(); e != nil; e = e.Next() {
		s := e.Value.(*Session)
		if s.spared || s.aborted != nil || s.only.debugged {
			continue
		}
		if left := timeout - s.spent - time.Since(s.started); left > 0 {
			next = min(next, left)
			continue
		}
		text := endedByTimeout
		if s.spared = !s.cancel(timeoutError(timeout)); s.spared {
			text = "a script is past --script-timeout, but goes on, as it has sent a write"
		}
		m.log.Warn(text, zap.String("sha", s.sha()), zap.Duration("timeout", timeout))
	}
	return next
}

func timeoutError(timeout time.Duration) error {
	return fmt.Errorf("the script ran for longer than %v (--script-timeout)", timeout)
}

// AbortAll ends every compile and every running script with err, whatever it has written.
func (m *Monitor) AbortAll(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for e := m.sessions.Front(); e != nil; e = e.Next() {
		e.Value.(*Session).abort(err)
	}
	for c := range m.compiles {
		c.abort(err)
	}
}

func (m *Monitor) abort(s *Session, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	s.abort(err)
}

func (s *Session) abort(err error) {
	s.aborted = err
	s.interrupt(err)
}

// interrupt ends the script in hand, but not the Session.
func (m *Monitor) interrupt(s *Session, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	s.interrupt(err)
}

func (s *Session) interrupt(err error) {
	if s.entry == nil {
		return // it is between tries
	}
	if s.current != nil {
		s.current.control.Abort(err)
	}
	s.txn.StopWaiting(err)
}

// cancel ends the Session with nothing applied, unless it has sent a write.
func (s *Session) cancel(err error) bool {
	cancelled := s.job.Cancel(err)
	if cancelled {
		s.abort(err)
	}
	return cancelled
}
