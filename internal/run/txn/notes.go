package txn

import "github.com/luagate/luagate/internal/run/view"

// note is something that a script has said, such as a log line. It counts only
// if the run does, and if no call before it fails.
type note struct {
	script *Script
	after  int // how many calls
	say    func()
}

// maxNotes bounds those that are held back. More are let out, whatever becomes of the run.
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
	if t.watchRun(); len(job.notes) >= maxNotes || !job.canStartOver() && len(t.buffer.calls) == 0 {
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
