package txn

import "time"

// slowAfter is how long a job may compute before it counts as slow. It then
// leaves its group, and has its guesses checked.
const slowAfter = 10 * time.Millisecond

// maxGuestTrips is the same bound for a job in a group that keeps asking the upstream.
const maxGuestTrips = 16

func (j *Job) isSlow() bool {
	return j.trips > maxGuestTrips || time.Since(j.started)-j.waited >= slowAfter
}

// watchRun makes sure that the timer looks at the job in hand before long.
func (t *Txn) watchRun() {
	if !t.clock.watching {
		t.clock.watching = true
		t.setAlarm(time.Now().Add(slowAfter))
	}
}

// setAlarm has the timer go off at a time, or earlier.
func (t *Txn) setAlarm(at time.Time) {
	c := &t.clock
	if !t.running || !c.alarm.IsZero() && !at.Before(c.alarm) {
		return
	}
	if c.alarm = at; t.timer == nil {
		t.timer = time.AfterFunc(time.Until(at), t.onTimer)
	} else {
		t.timer.Reset(time.Until(at))
	}
}

func (t *Txn) stopTimer() {
	if c := &t.clock; !c.alarm.IsZero() {
		t.timer.Stop()
	}
	t.clock.alarm, t.clock.watching = time.Time{}, false
}

// onTimer does what cannot wait for the next call of a job that computes, or waits for a lock.
func (t *Txn) onTimer() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.running {
		return
	}
	job, watching := t.job, t.clock.watching
	t.clock.alarm, t.clock.watching = time.Time{}, false
	switch {
	case t.halted() != nil:
	case !watching:
	case len(t.group.jobs) > 1 && !job.isSlow():
		t.watchRun()
	case len(t.group.jobs) > 1:
		t.isAlone()
	case t.confirm() && !job.canStartOver():
		job.releaseNotes()
	}
	if t.stopped() == nil {
		t.askWantedFields()
	}
	if t.stopped() == nil {
		t.lookAhead()
	}
	if t.stopped() == nil {
		t.protect()
		t.recheck()
	}
	if err := t.halted(); err != nil {
		job.Work.Interrupt(err)
	}
}
