package txn

import (
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/upstream"
)

// Options describe a job before it starts.
type Options struct {
	// DB and Protocol are those of its first call, as far as is known.
	DB       int
	Protocol resp.Protocol
	// Keys are locked.
	Keys [][]byte
	// AllSlots locks every slot.
	AllSlots bool
	// Roams lets it take further slots as it reaches them.
	Roams bool
	// Restartable means that its Run does nothing but make calls, and so may be repeated.
	// Only such a job buffers, guesses and joins a group.
	Restartable bool
	// KeepsLocks means that it may start over only under the same locks.
	KeepsLocks bool
	// Repeatable makes it find out whether a script could be journaled whole.
	Repeatable bool
	// ReadOnly means that it makes no write, so that no Pause holds it up.
	ReadOnly bool
	// Multi says that it stands for a client's MULTI/EXEC, which also uses the client's own connection.
	Multi bool
	// Profile, if set, tells whether it tends to be slow, and what it tends to read given Keys and Args.
	Profile *Profile
	Args    [][]byte
}

// Work is what a job does.
type Work interface {
	// Run makes the calls, on the goroutine that called Engine.Run. It must
	// return soon after a method of t has returned an error.
	Run(t *Txn)
	// Interrupt makes the Script in hand end. Another goroutine calls it, during Run.
	Interrupt(cause error)
	// Finished runs once, perhaps on another goroutine, while the locks are still
	// held. It must not block. All replies are valid until it returns.
	Finished(outcome Outcome, burst *wire.Burst)
}

// Outcome is how a job ended.
type Outcome struct {
	Err error
	// Wrote says that writes were applied, or may have been.
	Wrote                bool
	RoundTrips, Restarts int
	// Conflicts counts the tries that have lost to others, with --isolation watch.
	Conflicts  int
	EarlyWrite Cause
}

// Job is one request. Set the exported fields; the rest starts out as nothing.
type Job struct {
	Options
	Work Work

	client    Client
	outcome   Outcome
	cancelled atomic.Pointer[error] // sending, from the moment at which that is too late
	lessons
	try
}

// lessons are what a job keeps when it starts over.
type lessons struct {
	// setbacks counts the restarts that it caused itself.
	setbacks int
	// slots are those that it found it needs, beyond its keys'.
	slots      []uint16
	needsToken bool
	// careful has each call's failure worked out at once, and vetted has the
	// upstream judge each before it is buffered.
	careful, vetted bool
	unbuffered      bool
	// solitary keeps it out of groups.
	solitary bool
	// cut means that it has lost a connection.
	cut bool
	// followsTail means that an earlier job of its client has gone off with its last call.
	followsTail bool
	// hasLost means that its last try has had a conflict, and firstLoss is when the first such began.
	hasLost         bool
	firstLoss       time.Time
	validatesByFlag bool
	// denied is that of the Txn whose commit was refused for it.
	denied []string
	// noted is how many of its notes have been let out.
	noted int
}

// try is the state of one Run.
type try struct {
	started time.Time
	waited  time.Duration // for the upstream
	trips   int
	// firstCall and firstSlot are where its own begin, in the Txn's.
	firstCall, firstSlot int
	err                  error
	// fixed means that it has done something which cannot be undone.
	fixed   bool
	notes   []note
	said    int // notes so far, with those of earlier tries that it has come to again
	tracked []trackedRead
	changes changes
}

// maxSetbacks bounds the restarts. The last try takes the token, holds its keys
// and takes no chances, but still buffers.
const maxSetbacks = 6

func (j *Job) canStartOver() bool { return j.Restartable && !j.fixed }

// takesChances reports whether it may rely on starting over.
func (j *Job) takesChances() bool { return j.canStartOver() && j.setbacks < maxSetbacks }

// buffers reports whether the job in hand is given answers that the upstream has yet to confirm.
func (t *Txn) buffers() bool {
	return t.job.canStartOver() && t.usesView()
}

func (t *Txn) usesView() bool { return t.hasViewFor(t.job) }

func (t *Txn) hasViewFor(job *Job) bool {
	return t.engine.Buffers && job.Restartable && !job.unbuffered && t.home.Transacts && t.pool.Capabilities.Skipped&upstream.Type == 0
}

var sending = new(error)

// Cancel makes the job end with an error and with nothing applied, unless it has
// sent a write. Any goroutine may call it during a Run, which it must then interrupt.
func (j *Job) Cancel(cause error) bool {
	return j.cancelled.CompareAndSwap(nil, &cause) || j.cancelled.Load() != sending
}

// Run does a client's jobs in their order. It may return before the last is
// Finished, once nothing can make it start over.
func (e *Engine) Run(client Client, jobs ...*Job) {
	for len(jobs) > 0 {
		t, err := e.begin(client, jobs[0])
		if err != nil {
			jobs[0].outcome.Err = err
			jobs[0].Work.Finished(jobs[0].outcome, nil)
			jobs = jobs[1:]
			continue
		}
		jobs = jobs[t.drive(client, jobs):]
	}
}

// drive runs as many of the jobs as t takes, and returns how many of them are done.
func (t *Txn) drive(client Client, jobs []*Job) (done int) {
	t.mu.Lock()
	t.client, t.group.isLikely = client, t.group.isLikely || len(jobs) > 1
	first := len(t.group.jobs)
	for again := true; again; again = t.rewind(first) {
		ahead := 0
		for next := len(t.group.jobs) - first; !t.group.cut && next < len(jobs) && (next == 0 || t.admits(jobs[next])); next++ {
			if ahead = max(ahead, next+1); len(t.group.jobs) > 0 {
				ahead += t.sendAhead(jobs[ahead:min(len(jobs), next+1+maxAhead)])
			}
			t.enter(jobs[next])
			t.mu.Unlock()
			jobs[next].Work.Run(t)
			t.mu.Lock()
			t.exit()
		}
		if turn := t.handOver(first); turn != nil {
			return <-turn
		}
		if t.check(false); t.commit() {
			for _, job := range jobs[1:] {
				job.followsTail = true
			}
			return 1
		}
	}
	done = max(len(t.group.jobs)-first, 0)
	t.conclude(nil)
	return done
}

func (t *Txn) enter(job *Job) {
	t.job, t.running, job.client = job, true, t.client
	t.group.jobs = append(t.group.jobs, job)
	job.try = try{started: time.Now(), firstCall: len(t.buffer.calls), firstSlot: len(t.locks.slots.Slots)}
	if len(t.group.jobs) == 1 {
		t.group.started, t.group.waited = job.started, 0
	} else {
		t.watchRun()
	}
	t.watchDeadline(t.clock.next)
	t.planRecheck() // it may run on what was read before
	if job.Roams && job.outcome.Restarts == 0 {
		t.engine.Roamers.Add(1)
	}
}

func (t *Txn) exit() {
	job := t.job
	t.running, t.buffer.script = false, nil
	t.stopTimer()
	job.Profile.noteSpeed(job.isSlow())
	if cause := job.cancelled.Load(); cause != nil && cause != sending {
		t.abandon(*cause)
	}
	if job.err != nil {
		t.truncate(job.firstCall)
	}
}

// undo says which jobs do not count: the one at an index of the group, and all behind it.
type undo struct {
	from int
	how  restart
}

// restart is how much a job gives up when it starts over.
type restart uint8

const (
	notUndone restart = iota
	// inPlace keeps the locks and the facts.
	inPlace
	// afresh keeps the locks.
	afresh
	// letGo keeps nothing.
	letGo
)

// startOver has a job undone, by its own fault, with those behind it.
func (t *Txn) startOver(job *Job, how restart) {
	if job.setbacks++; !job.takesChances() {
		job.careful, job.solitary, job.needsToken, how = true, true, true, letGo
	}
	if job.KeepsLocks {
		how = min(how, afresh)
	} else if how == afresh && t.watches() {
		how = letGo // its watches too
	}
	t.undoFrom(job, how)
}

func (t *Txn) undoFrom(job *Job, how restart) {
	from := t.group.indexOf(job)
	if t.undo.how == notUndone || from < t.undo.from || from == t.undo.from && how > t.undo.how {
		t.undo = undo{from, how}
	}
}

// rewind undoes what must be, and reports whether anything is left to do. The
// jobs in front of first are other goroutines', which cannot be run here.
func (t *Txn) rewind(first int) bool {
	u, jobs := t.undo, t.group.jobs
	if u.how == notUndone {
		return false
	}
	t.undo = undo{}
	t.group.cut = t.group.cut || u.how == letGo || u.from < first
	kept := len(t.buffer.calls)
	for i := len(jobs) - 1; i >= u.from; i-- {
		kept = min(kept, jobs[i].firstCall)
		// One that others keep undoing goes its own way.
		jobs[i].outcome.Restarts++
		jobs[i].solitary = jobs[i].solitary || i > u.from && jobs[i].outcome.Restarts-jobs[i].outcome.Conflicts > 2
	}
	t.group.jobs = jobs[:u.from]
	if t.truncate(kept); u.from > 0 {
		t.job = jobs[u.from-1]
	} else if t.job.err = nil; u.how == afresh && !t.group.cut {
		t.forgetAll()
	}
	return u.from > 0 || !t.group.cut
}

// Begin takes the locks of a job that is not Restartable, for a caller that
// makes its calls without a Run. If it succeeds, the caller must call Finish.
func (e *Engine) Begin(client Client, job *Job) (*Txn, error) {
	t, err := e.begin(client, job)
	if err == nil {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.enter(job)
	}
	return t, err
}

// Finish ends what Begin began.
func (t *Txn) Finish() {
	t.mu.Lock()
	if t.exit(); !t.commit() {
		t.conclude(nil)
	}
}
