package txn

import (
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/run/view"
)

// note is something that a script has said, such as a log line. It counts only
// if the run does, and if no call before it fails.
type note struct {
	script *Script
	after  int // how many calls
	say    func()
}

// maxNotes bounds those that are held back. More are let out, as are those of a job past the time limit, whatever becomes of the run.
const maxNotes = 256

// Note calls say once, when the calls so far are known to have succeeded. It must not block.
func (t *Txn) Note(say func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	job, s := t.job, t.buffer.script
	if job.said++; job.said <= job.noted || t.halted() != nil {
		return // an earlier try has said it
	}
	job.notes = append(job.notes, note{s, s.calls, say})
	if len(job.notes) >= maxNotes || t.locks.overdue.Load() || !job.canStartOver() && len(t.buffer.calls) == 0 {
		if t.confirm(); t.stopped() == nil {
			job.releaseNotes()
		}
	}
}

func (j *Job) releaseNotes() {
	for _, n := range j.notes {
		if n.script.Failure == nil || n.after < n.script.failedAt {
			n.say()
		}
	}
	j.noted, j.notes = j.noted+len(j.notes), nil
}

// onOverdue finds out whether a job that is past the time limit has only come so far because it could not know of a refusal.
func (t *Txn) onOverdue() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.running || t.halted() != nil {
		return
	}
	job := t.job
	if t.buffers() && !job.vetted && t.isAnyRefused() {
		job.vetted = true
		t.startOver(job, letGo)
	} else if t.confirm() {
		job.releaseNotes()
	}
	if err := t.halted(); err != nil {
		job.Work.Interrupt(err)
	}
}

// isAnyRefused asks about the first call of each command.
func (t *Txn) isAnyRefused() bool {
	asked := map[*command.Command]bool{}
	for _, c := range t.buffer.calls {
		if !asked[c.Command] && t.client.Verdict(c.Args).IsError() {
			return true
		}
		asked[c.Command] = true
	}
	return false
}

// confirm finds out whether the job in hand has rightly come this far, and reports whether that is sure.
func (t *Txn) confirm() bool {
	s := t.buffer.script
	if t.buffers() {
		t.check(true)
	} else if s != nil && s.stopper != nil {
		t.writeEarly(Unbuffered)
	}
	return t.halted() == nil && (s == nil || s.stopper == nil || s.stopper.risk == view.Safe)
}
