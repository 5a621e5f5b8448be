// Package txn makes a sequence of upstream commands look like one. It holds their
// locks, buffers their writes for one commit, answers from the view meanwhile,
// keeps their keys from expiring, and hands their effects to the journal. It
// knows nothing of Lua, or of what a script may do.
//
// A Job is one request. A Txn is one spell of holding locks, in which a job runs,
// or a group of them in turn. A job that has sent no write may be undone and run
// again, in the same Txn or in a later one.
package txn

import (
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/slotlock"
	"github.com/luagate/luagate/internal/run/view"
	"github.com/luagate/luagate/internal/store/journal"
	"github.com/luagate/luagate/upstream"
)

// Key names a key in a database.
type Key struct {
	DB   int
	Name string
}

// Engine is what all transactions of one proxy share.
type Engine struct {
	Locks   *slotlock.Table
	Waiters Waiters
	Journal *journal.Journal // may be nil
	// Buffers is --buffer-writes.
	Buffers bool
	// Watches is --isolation watch. Patience then returns for how long a job may keep losing, or 0 for ever.
	Watches  bool
	Patience func() time.Duration
	// ReplyLimit, unless zero, bounds the bytes that one round trip may bring a Script.
	ReplyLimit atomic.Int64
	Log        *zap.Logger
	// BeforePublish, if set, runs before a commit that publishes.
	BeforePublish func()

	Pause Pause
	// Torn counts the jobs that have sent some of their writes, and have yet to end.
	Torn atomic.Int64

	// Roamers counts the jobs that roam, and Groups the commits that several jobs have shared.
	Roamers, Groups atomic.Int64
	// WrongGuesses counts those that have made a job start over.
	WrongGuesses atomic.Int64

	convoys   convoys
	borrowers atomic.Int64 // the Txns that have a connection to watch on
	lastTime  atomic.Int64 // the latest that TIME has told any job, in microseconds
}

// Client is the one on whose behalf a job runs.
type Client interface {
	Upstream() *lanes.Pool
	// Path returns a way to the upstream as the client's user. own insists on
	// the client's own connection.
	Path(db int, protocol resp.Protocol, own bool) (Path, error)
	// Borrow returns a way that nobody else uses until its GiveBack.
	Borrow(db int, protocol resp.Protocol, patience time.Duration) (Path, error)
	// NoteWriteOn says that a borrowed connection carries the client's writes.
	NoteWriteOn(lane *lanes.Lane)
	// Await waits for a lock that was not granted at once.
	Await(hold *slotlock.Hold) error
	// AwaitUnpaused waits out the Engine's Pause. Its error means that the write must be dropped.
	AwaitUnpaused() error
	// MayHold reports whether the user may set a key's TTL, as far as is known.
	MayHold(key []byte) bool
	// Verdict returns what the upstream says to a command inside MULTI, without
	// running it, or nil if it cannot be asked.
	Verdict(args [][]byte) resp.Value
	// Tracks reports whether Track must see the reads.
	Tracks() bool
	// Track makes the client's key tracking cover a read that went elsewhere.
	Track(db int, args [][]byte) error
}

// Txn is one isolated sequence of calls. The goroutine of the job in hand drives
// it. Methods that others may call say so.
type Txn struct {
	// mu guards all. The timer takes it too, so it is never held while a job
	// computes, or waits for a lock.
	mu sync.Mutex
	// These outlast a use of the Txn, as a timer that was stopped too late still looks.
	timer   *time.Timer
	running bool // a job is in its Run

	batch *batch
	burst wire.Burst
	spell
}

// spell is the state of a Txn from its opening to its release.
type spell struct {
	engine       *Engine
	pool         *lanes.Pool
	client       Client // of the job in hand
	job          *Job   // the one in hand, or else the last
	hasFieldTTLs bool

	routes
	locks  locks
	group  group
	view   view.View
	keys   keyTable
	reads  reads
	buffer buffer
	clock  clock
	watch  watch
	memory memory

	// undo is set from the moment at which jobs turn out wrong, until they are undone.
	undo undo
	torn bool // it counts in Engine.Torn
	// err ends all jobs.
	err error
	// awaited are the written keys that clients are blocked on.
	awaited Awaited
}

var spareTxns = sync.Pool{New: func() any { return &Txn{batch: newBatch()} }}

func (e *Engine) open(client Client, job *Job) (*Txn, error) {
	t := spareTxns.Get().(*Txn)
	t.engine, t.client, t.pool, t.job = e, client, client.Upstream(), job
	t.db, t.protocol, t.denied = job.DB, job.Protocol, job.denied
	capabilities := t.pool.Capabilities
	t.hasFieldTTLs = t.pool.Commands.Lookup(fieldTTLCommand) != nil
	t.view = view.View{Source: (*source)(t), Server: view.Server{
		Modern: capabilities.Has(upstream.ExpireTime), LongScores: t.pool.WritesLongScores, MaxString: t.pool.MaxBulk(),
	}}
	t.clock.powerless = e.Watches || !capabilities.Has(upstream.PExpire) // with Watches, others would see a hold
	var err error
	if t.home, err = t.dial(job.DB, job.Protocol, false); err != nil {
		return nil, err
	}
	return t, nil
}

// close gives back everything but the locks. t must not be used again.
func (t *Txn) close() {
	for _, lane := range t.pinned {
		lane.Unpin()
	}
	if t.locks.overdue.Load() || !t.batch.recycle() { // whoever found it overdue may still look at it
		return
	}
	t.spell = spell{
		routes: routes{pinned: emptied(t.pinned)},
		locks:  locks{slots: t.locks.slots.Recycled(), more: t.locks.more.Recycled()},
		group:  group{jobs: emptied(t.group.jobs), turns: emptied(t.group.turns)},
		keys:   t.keys.recycled(),
		reads:  t.reads.recycled(),
		buffer: t.buffer.recycled(),
	}
	spareTxns.Put(t)
}

// stopped returns why the job in hand must make no further call, or nil.
func (t *Txn) stopped() error {
	switch {
	case t.undo.how != notUndone:
		return errUndone
	case t.err != nil:
		return t.err
	}
	return t.job.err
}

// Err returns why the job must return from its Run, or nil. The failure of a Script is no reason.
func (t *Txn) Err() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.stopped()
}

// Abandon ends the job with an error. Its buffered writes are dropped.
func (t *Txn) Abandon(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.abandon(err)
}

// Drop is Abandon for an error that the job has brought on itself, unless it has
// sent a write. A job that got there by a wrong guess starts over instead.
func (t *Txn) Drop(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.check(true); t.job.cancelled.Load() != sending {
		t.abandon(err)
	}
}

func (t *Txn) abandon(err error) {
	if t.stopped() == nil {
		t.job.err = err
	}
}

// Alone runs work that uses or changes the Client, which the timer otherwise may use.
func (t *Txn) Alone(work func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	work()
}
