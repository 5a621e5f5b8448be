// Package txn makes a sequence of upstream commands look like one. It holds
// their locks, keeps their keys from expiring, sends them in as few round trips
// as their results allow, and hands their effects to the journal. It knows
// nothing of Lua, or of what a script may do.
package txn

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/slotlock"
	"github.com/luagate/luagate/internal/store/journal"
)

// Key names a key in a database.
type Key struct {
	DB   int
	Name string
}

// Waiters are the clients that are blocked on keys.
type Waiters interface {
	// Awaits reports whether any client waits for a key. The answer cannot
	// turn true while the caller holds the key's slot.
	Awaits(db int, key []byte) bool
	// Wake has them served before anyone else gets these keys. The caller
	// holds the slots exclusively, and is about to release them.
	Wake(keys []Key)
}

// Engine is what all transactions of one proxy share.
type Engine struct {
	Locks   *slotlock.Table
	Waiters Waiters
	Journal *journal.Journal // may be nil
	// Roamers counts the transactions that took the roaming token.
	Roamers atomic.Int64
}

// Client is the one on whose behalf a transaction runs.
type Client interface {
	Upstream() *lanes.Pool
	// Path returns a way to the upstream as the client's user. own insists on
	// the client's own connection.
	Path(db int, protocol resp.Protocol, own bool) (Path, error)
	// Await waits for a lock that was not granted at once.
	Await(hold *slotlock.Hold) error
	// MayHold reports whether the user may set a key's TTL, as far as is known.
	MayHold(key []byte) bool
	// Tracks reports whether Track must see the reads.
	Tracks() bool
	// Track makes the client's key tracking cover a read that went elsewhere.
	Track(db int, args [][]byte) error
}

// Options describe a transaction before it starts.
type Options struct {
	// DB and Protocol are those of its first call, as far as is known.
	DB       int
	Protocol resp.Protocol
	// Keys are locked, and are expected to be used.
	Keys [][]byte
	// AllSlots locks every slot.
	AllSlots bool
	// Roams lets it take further slots as it reaches them.
	Roams bool
	// Batches says that it may put several writes off, so that key types are worth learning.
	Batches bool
	// MayStartOver allows ErrStartOver.
	MayStartOver bool
	// Repeatable makes it find out whether a script could be journaled whole.
	Repeatable bool
	// Multi says that it stands for a client's MULTI/EXEC. Its caller then also
	// uses the client's own connection, and there is no bound on calls put off.
	Multi bool
}

// Errors that end a transaction.
var (
	// ErrStartOver means that a key expired under the reads so far, and that
	// nothing is written yet. Call StartOver and make the calls again.
	ErrStartOver = errors.New("a key expired before the first write")
	// ErrExpired is the same, when it is too late to start over.
	ErrExpired = errors.New("a key expired in mid-script, as luagate or its upstream stalled")
)

// LostError means that the connection to the upstream broke.
type LostError struct{ Cause error }

func (e *LostError) Error() string { return "the connection to the upstream was lost" }
func (e *LostError) Unwrap() error { return e.Cause }

// CallError is the failure of a call that was put off. No later write was made.
type CallError struct {
	Reply resp.Value
	Line  int
}

func (e *CallError) Error() string { return e.Reply.Text() }

// Txn is one isolated sequence of calls. One goroutine drives it, from Begin to
// Finish. Methods that others may call say so.
type Txn struct {
	engine  *Engine
	client  Client
	pool    *lanes.Pool
	options Options
	locks   locks
	// borrowed means that the caller holds the locks.
	borrowed bool

	// mu guards the rest. The timer that holds expiring keys takes it too, so
	// it is never held while waiting for a lock.
	mu       sync.Mutex
	err      error // ends the transaction
	finished bool
	home     Path // for Options.DB and Options.Protocol
	// unfenced means that commands of an earlier holder may still be
	// outstanding on the home lane.
	unfenced bool
	strayed  bool // it has used another path too
	pinned   []*lanes.Lane
	pending  []call
	weight   int // bytes of arguments in pending
	batch    *batch
	bare     bool // a MULTI was refused, so try no other
	wrote    bool // a write was sent
	last     resp.Value
	trips    int
	restarts int
	keys     keyTable
	guard    guard
	changes  changes
	ending   ending
}

// Begin takes the locks. If it succeeds, the caller must call Finish.
func (e *Engine) Begin(client Client, options Options) (*Txn, error) {
	for again := true; ; again = false {
		t, err := e.open(client, options)
		if err != nil {
			return nil, err
		}
		if err := t.lock(); err != nil {
			t.close()
			return nil, err
		}
		if !again || t.home.Lane == nil || !t.home.Conn.IsClosed() {
			return t, nil
		}
		// Its lane broke while it waited, and the locks were granted for that lane.
		t.stopRoaming()
		e.Locks.Release(&t.locks.slots)
		t.close()
	}
}

func (e *Engine) open(client Client, options Options) (*Txn, error) {
	t := spareTxns.Get().(*Txn)
	t.engine, t.client, t.pool, t.options = e, client, client.Upstream(), options
	var err error
	if t.home, err = t.dial(options.DB, options.Protocol, false); err != nil {
		return nil, err
	}
	return t, nil
}

var spareTxns = sync.Pool{New: func() any { return &Txn{batch: newBatch()} }}

// close gives back everything but the locks. t must not be used again.
func (t *Txn) close() {
	for _, lane := range t.pinned {
		lane.Unpin()
	}
	// A timer, or whoever found it overdue, may still look at it.
	const largest = 32 << 10
	if t.guard.timer != nil || t.locks.overdue.Load() || cap(t.batch.wire) > largest || cap(t.batch.arena) > largest {
		return
	}
	clear(t.pending)
	clear(t.pinned)
	clear(t.keys.lists)
	t.batch.path = Path{}
	*t = Txn{batch: t.batch, pending: t.pending[:0], pinned: t.pinned[:0], keys: keyTable{lists: t.keys.lists[:0]}}
	spareTxns.Put(t)
}

// Call is one command.
type Call struct {
	Command  *command.Command
	Args     [][]byte
	DB       int
	Protocol resp.Protocol
	Targets  journal.Targets
	// Stops means that an error reply forbids all later calls. If the call was
	// put off, the transaction then ends with a CallError that has this Line.
	Stops bool
	Line  int
	// Result, if set, receives the reply to a call that was put off.
	Result *resp.Value
}

const (
	// Calls that are put off are sent when there are this many, or this many bytes.
	maxPendingCalls = 1024
	maxPendingBytes = 4 << 20
	maxRestarts     = 3
)

// Do sends a call, behind those that were put off, and returns its reply. That
// is valid until the next call of a method. The call's slots must be held.
func (t *Txn) Do(c Call) (resp.Value, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	c.Stops = false // the caller sees the error, and nothing is behind it
	t.enqueue(c)
	t.flush()
	if t.err != nil {
		return nil, t.err
	}
	return t.last, nil
}

// Defer puts a call off until a reply is needed, or until the end. The call's
// slots must be held.
func (t *Txn) Defer(c Call) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.enqueue(c)
	if !t.options.Multi && (len(t.pending) >= maxPendingCalls || t.weight >= maxPendingBytes) || t.client.Tracks() {
		t.flush()
	}
	return t.err
}

// Flush sends the calls that were put off, and returns the last reply. Any
// goroutine may call it; the reply is for the driving one only.
func (t *Txn) Flush() (resp.Value, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.finished {
		return nil, nil
	}
	t.flush()
	return t.last, t.err
}

// Alone runs work that uses or changes the Client, which timers otherwise may use.
func (t *Txn) Alone(work func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	work()
}

// Resume lets a transaction go on after a CallError or an Interrupt, for the next of several scripts.
func (t *Txn) Resume() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if failed := (*CallError)(nil); errors.As(t.err, &failed) {
		t.err = nil
		t.armTimer()
	}
	t.locks.cancelled.Store(nil)
}

// StartOver forgets all calls so far, after ErrStartOver. The locks stay.
func (t *Txn) StartOver() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.err = nil
	t.restarts++
	t.dropPending(len(t.pending))
	for _, k := range t.keys.all {
		k.seen, k.lost = false, false
	}
	t.armTimer()
}

// Abandon drops the calls that were put off, and refuses further ones.
func (t *Txn) Abandon(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.fail(err)
}

func (t *Txn) fail(err error) {
	if t.err == nil {
		t.err = err
	}
}

// Wrote reports whether any write has been sent.
func (t *Txn) Wrote() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.wrote
}
