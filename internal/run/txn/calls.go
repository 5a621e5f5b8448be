package txn

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/view"
	"github.com/luagate/luagate/internal/store/journal"
	"github.com/luagate/luagate/upstream"
)

// Call is one command.
type Call struct {
	Command  *command.Command
	Args     [][]byte
	DB       int
	Protocol resp.Protocol
	Targets  journal.Targets
	Need     Need
	// Stops means that an error reply forbids all later calls of its Script.
	Stops bool
	// Line tells the places of a script apart.
	Line int
	// Result, if set, receives the reply to a call that was put off.
	Result *resp.Value
}

// Need says when the reply to a call is needed.
type Need uint8

// The values of Call.Need.
const (
	Now Need = iota
	// FailureNow is Now for a call whose reply counts only if it is an error.
	FailureNow
	// Later means when the job is Finished.
	Later
	// Never means that only its failure counts.
	Never
)

// Script is a part of a job in which a call that fails stops the later ones.
type Script struct {
	Profile    *Profile // may be nil
	Keys, Args [][]byte

	// Failure is the error of a call that Stops and was put off, and FailedLine its
	// Line. No later write was made, so it wins over all that the script did after it.
	Failure    resp.Value
	FailedLine int

	number          int // among those of its Txn
	calls, failedAt int
	wrote           bool
	// stopper is its last write, if that was put off and Stops.
	stopper *call
}

// BeginScript makes the calls from now on a Script's, and not plain commands.
func (t *Txn) BeginScript(s *Script) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.buffer.scripts++
	t.batch.room = int(t.engine.ReplyLimit.Load())
	t.buffer.script, s.number = s, t.buffer.scripts
	t.locks.interrupted.Store(nil)
	if t.buffers() {
		t.sendAlong(s)
	}
}

// EndScript takes the error that has cut a Script short, if any. Unless it has a Failure, that ends the job.
func (t *Txn) EndScript(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if cause := t.job.cancelled.Load(); cause != nil && cause != sending {
		t.abandon(*cause)
	} else if err != nil && t.buffer.script.Failure == nil {
		t.abandon(err)
	}
	t.buffer.script = nil
}

// call is a Call on its way.
type call struct {
	view.Op
	db       int
	protocol resp.Protocol
	targets  journal.Targets
	need     Need
	line     int
	result   *resp.Value

	job      *Job
	script   *Script // nil for a plain command
	number   int     // in its script
	made     time.Time
	allSlots bool
	blocks   bool
	// ownConnection is for a blocking command that waits a moment upstream.
	ownConnection bool

	// answered means that the job has gone on with the view's reply.
	answered bool
	risk     view.Risk
	// opaque means that it is a write with a command or an option that luagate does not know.
	opaque bool
	// guards means that it Stops, and that a write of its script is buffered behind it.
	guards bool

	// Set for each commit:
	displaced     *deadline // the true one, if the upstream is given another
	index         int       // of its reply
	before, after int       // how many of the journal's observations surround it
	reply         resp.Value
}

// changes reports whether an earlier failure must keep the call from running.
func (c *call) changes() bool { return c.Command.Is(command.Write | command.Replicates) }

func (t *Txn) newCall(c Call) *call {
	next := &t.buffer.slab.take(1)[0]
	next.Command, next.Args, next.Stops = c.Command, c.Args, c.Stops && c.Need >= Later
	next.Unused = c.Need == FailureNow && next.changes()
	next.db, next.protocol, next.targets, next.need, next.line, next.result = c.DB, c.Protocol, c.Targets, c.Need, c.Line, c.Result
	next.job, next.script, next.made = t.job, t.buffer.script, time.Now()
	next.Made = t.pool.UnixMilli(next.made)
	var room [8]int
	indexes, all := c.Command.KeyIndexes(room[:0], c.Args)
	if next.allSlots = all; !c.Command.Is(command.PubSub) { // its "key" is a channel
		next.Keys = t.keys.list(c.DB, c.Args, indexes)
	}
	_, next.blocks = c.Command.ParseBlock(c.Args)
	if s := next.script; s != nil {
		s.calls++
		next.number, next.Script = s.calls, s.number
	}
	return next
}

// Call makes a call whose slots are held. The reply is valid until the job is
// Finished. It is nil if the call was put off, which one that is needed Now never is.
func (t *Txn) Call(c Call) (resp.Value, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := t.halted(); err != nil {
		return nil, err
	}
	if longest := t.view.Server.MaxString; slices.ContainsFunc(c.Args, func(arg []byte) bool { return len(arg) > longest }) {
		t.abandon(fmt.Errorf("an argument of %s is longer than the %d bytes that the upstream takes "+
			"(proto-max-bulk-len, client-query-buffer-limit)", strings.ToUpper(c.Command.Name), longest))
		return nil, t.halted() // sending it would close the connection
	}
	next := t.newCall(c)
	t.reads.asker = next
	if !t.isProtected(next) {
		return nil, t.halted()
	}
	t.noteRead(next)
	reply := t.serve(next)
	if err := t.halted(); err != nil {
		return nil, err
	}
	if reply != nil {
		next.noteReply(reply)
		if c.Result != nil {
			*c.Result = reply
		}
	}
	return reply, nil
}

// halted is stopped, for the Script in hand.
func (t *Txn) halted() error {
	if s := t.buffer.script; t.stopped() == nil && s != nil && s.Failure != nil {
		return errFailed
	}
	return t.stopped()
}

func (t *Txn) serve(c *call) resp.Value {
	if b := &t.buffer; b.clouded && b.calls[len(b.calls)-1].opaque {
		t.writeEarly(Uncovered)
	} else if b.clouded {
		t.writeEarly(Keyspace)
	} else if t.isFull() {
		t.writeEarly(Size)
	}
	switch {
	case t.halted() != nil || !t.checkAlive(c):
		return nil
	case c.changes():
		return t.write(c)
	case c.Command.Name == "time" && c.need == Now && c.protocol == resp.RESP2 && t.usesView():
		return t.tellTime(c)
	}
	depends := t.dependsOnWrites(c)
	if c.need == Later && (t.fits(c) || depends) && t.readsInCommit(c) {
		return t.putOff(c)
	}
	if !depends {
		return t.read(c)
	}
	return t.answer(c)
}

// readsInCommit reports whether a last read goes with the commit, where that costs no trip.
func (t *Txn) readsInCommit(c *call) bool {
	return t.buffer.writes > 0 || !t.job.validatesByFlag && (c.script == nil || t.isBlank() || t.watches())
}

// isBlank reports whether nothing has been asked or guessed, so that a last read can go as it is.
func (t *Txn) isBlank() bool { return t.group.trips == 0 && len(t.reads.guesses) == 0 }

func (t *Txn) dependsOnWrites(c *call) bool {
	if t.buffer.writes == 0 {
		return false
	}
	for _, k := range c.Keys {
		if k.IsWritten() {
			return true
		}
	}
	return c.allSlots || c.Command.Is(command.Module) ||
		c.Command.Name == "info" && slices.ContainsFunc(c.Args[1:], func(section []byte) bool { return command.Equal(section, "keyspace") })
}

func (t *Txn) write(c *call) resp.Value {
	// A subscriber could act on a message at once, and read keys that a roamer has yet to lock.
	if c.Command.Is(command.Publishes) && t.job.Roams && !t.buffers() {
		t.abandon(t.reach(nil, nil, true))
	}
	if s := c.script; s != nil && s.stopper != nil && s.stopper.risk == view.Unknown {
		t.writeEarly(MayFail)
	}
	if c.need < Later {
		return t.answer(c)
	}
	if refusal := t.putOff(c); refusal != nil || t.halted() != nil {
		return refusal
	}
	if c.Stops && c.need == Never && c.risk == view.Doubtful && t.job.careful && t.buffers() {
		if !t.prove(c) {
			c.risk = view.Unknown
		}
		if c.Told != nil {
			c.answered, c.script.stopper = true, nil
		}
	}
	return c.Told
}

// putOff buffers a call, unless it returns the upstream's refusal.
func (t *Txn) putOff(c *call) resp.Value {
	if refusal := t.makeRoom(c); refusal != nil || t.halted() != nil {
		return refusal
	}
	t.append(c)
	return nil
}

// answer serves a call that needs the buffered writes, or is one, and whose reply is needed.
func (t *Txn) answer(c *call) resp.Value {
	if refusal := t.makeRoom(c); refusal != nil || t.halted() != nil {
		return refusal
	}
	cause := Uncovered
	switch {
	case c.allSlots || c.Command.Name == "info":
		cause = Keyspace
	case c.protocol != resp.RESP2:
		cause = Connection
	case t.buffers():
		c.answered = t.view.Answer(&c.Op)
	}
	c.Stops = false // the caller sees the error, and nothing is behind it
	// It is buffered even if the job has been undone meanwhile, so that its effect on the view is undone too.
	if t.append(c); c.answered {
		return c.Told
	}
	t.writeEarly(cause)
	return c.reply
}

// makeRoom sees to it that a call can join the buffer. It returns the upstream's
// refusal of the call, once a refused commit has shown that there may be one.
func (t *Txn) makeRoom(c *call) resp.Value {
	if !t.fits(c) {
		t.writeEarly(Connection)
	}
	if !t.job.vetted || !t.buffers() || t.halted() != nil {
		return nil
	}
	switch verdict := t.client.Verdict(c.Args); {
	case verdict == nil:
		t.job.unbuffered = true
		t.startOver(t.job, letGo)
	case !verdict.IsError():
	case verdict.HasCode("OOM") && (!c.Command.Is(command.DenyOOM) || c.script != nil && c.script.wrote):
		// Redis lets a script that has written go on.
	case c.script == nil:
		t.abandon(&RefusedError{verdict})
	default:
		return verdict
	}
	return nil
}

// fits reports whether a call can be in one commit with those in the buffer.
func (t *Txn) fits(c *call) bool {
	if len(t.buffer.calls) == 0 {
		return true
	}
	first, capabilities := t.buffer.calls[0], t.pool.Capabilities
	if c.db != first.db || c.protocol != first.protocol && !capabilities.Has(upstream.HelloInMulti) {
		return false
	}
	if !capabilities.Has(upstream.Cluster) || t.buffer.anchor == nil {
		return true
	}
	key := c.clusterKey()
	return key == nil || command.Slot(key) == command.Slot(t.buffer.anchor)
}

// clusterKey returns the argument by which a cluster routes the call, or nil.
func (c *call) clusterKey() []byte {
	switch {
	case len(c.Keys) > 0:
		return c.Keys[0].Name
	case c.Command.Name == "spublish":
		return c.Args[1]
	}
	return nil
}
