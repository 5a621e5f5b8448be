package txn

import (
	"errors"
	"slices"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/upstream"
)

// call is a Call on its way.
type call struct {
	Call
	keys      []*key
	allSlots  bool
	behaviour *behaviour
	ttl       command.TTL
	timed     bool      // ttl is valid
	made      time.Time // set if ttl names a deadline
	blocks    bool
	// ownConnection is for a blocking command that waits a moment upstream.
	ownConnection bool

	// Set for each batch:
	displaced *deadline // the true one, if the upstream is given another
	lifetime  time.Duration
	index     int // of its reply
	before    int // how many of the journal's observations precede it
	after     int
}

// changes reports whether an earlier failure must keep the call from running.
func (c *call) changes() bool { return c.Command.Is(command.Write | command.Replicates) }

func (t *Txn) enqueue(c Call) {
	if len(t.pending) > 0 && (t.pending[0].DB != c.DB || t.pending[0].Protocol != c.Protocol) {
		t.flush()
	}
	if t.err != nil {
		return
	}
	t.pending = append(t.pending, t.newCall(c))
	for _, arg := range c.Args {
		t.weight += len(arg)
	}
}

func (t *Txn) newCall(c Call) call {
	next := call{Call: c}
	var room [8]int
	indexes, all := c.Command.KeyIndexes(room[:0], c.Args)
	next.allSlots = all
	if !c.Command.Is(command.PubSub) { // its "key" is a channel
		next.keys = t.keys.list(c.DB, c.Args, indexes)
	}
	if next.ttl, next.timed = c.Command.ParseTTL(c.Args); next.timed && next.ttl.Index != 0 {
		next.made = time.Now()
	}
	_, next.blocks = c.Command.ParseBlock(c.Args)
	next.behaviour = behaviourOf(&next)
	return next
}

func (t *Txn) dropPending(n int) {
	if n == len(t.pending) {
		clear(t.pending)
		t.pending, t.weight = t.pending[:0], 0
		return
	}
	clear(t.pending[:n])
	t.pending = t.pending[n:]
}

// flush sends all pending calls, or sets t.err.
func (t *Txn) flush() {
	for len(t.pending) > 0 && t.err == nil {
		if trip, ok := t.prepare(false); ok {
			t.travel(&trip)
		}
	}
	t.dropPending(len(t.pending))
	t.armTimer()
}

// trip is the next few pending calls, as they stand in t.batch.
type trip struct {
	calls  []call
	sent   time.Time
	writes bool
	// sealed means that nothing follows, and that the upstream freezes expiry
	// for all of it. No key then needs watching.
	sealed bool
}

// prepare builds the next batch. final says that no call will be added. If it
// returns false, it has dealt with a call in another way, or has set t.err.
func (t *Txn) prepare(final bool) (trip, bool) {
	first := &t.pending[0]
	path, err := t.path(first.DB, first.Protocol, first.ownConnection)
	canWrap := path.Transacts && !t.bare
	if err == nil && (!final || len(t.pending) > 1 || t.options.Repeatable) {
		err = t.learnWrittenKeys(path, canWrap)
	}
	if err == nil {
		err = t.protect()
	}
	if err == nil {
		err = t.refreshForCondition(first)
	}
	if err != nil {
		t.fail(err)
		return trip{}, false
	}
	if first.blocks && !canWrap {
		t.attemptWithoutMulti()
		return trip{}, false
	}
	n, wrap := t.segment(canWrap)
	calls := t.pending[:n]
	if err := t.checkAlive(calls); err != nil {
		t.fail(err)
		return trip{}, false
	}
	sealed := final && n == len(t.pending) && (n == 1 || wrap) && !t.options.Repeatable
	return t.build(path, calls, sealed, wrap || first.blocks), true
}

// isBlind reports whether the call is a write to a key whose deadline is
// unknown. Unlike a read, it could not be repeated once the key is held.
func (t *Txn) isBlind(c *call) bool {
	if !c.changes() || c.behaviour != nil && c.behaviour.replaces && !t.options.Repeatable {
		return false
	}
	return slices.ContainsFunc(c.keys, func(k *key) bool { return !k.learned })
}

// askForWrites adds the questions that all pending writes need to the batch.
func (t *Txn) askForWrites() {
	for i := range t.pending {
		if c := &t.pending[i]; t.isBlind(c) {
			for _, k := range c.keys {
				t.ask(k)
			}
		}
	}
}

// learnWrittenKeys makes a round trip of questions, if the next batch would
// have a blind write. Questions for later batches ride along with that one.
func (t *Txn) learnWrittenKeys(path Path, canWrap bool) error {
	n, _ := t.segment(canWrap)
	if !slices.ContainsFunc(t.pending[:n], func(c call) bool { return t.isBlind(&c) }) {
		return nil
	}
	t.batch.open(path)
	t.askForWrites()
	t.prefetch(t.pending[0].DB)
	sent := time.Now()
	if len(t.batch.position) > 0 {
		if err := t.query(t.batch, false); err != nil {
			return err
		}
	}
	t.answer(sent)
	return nil
}

// query is exchange for a batch of luagate's own commands, with no MULTI.
func (t *Txn) query(b *batch, writes bool) error {
	if err := t.exchange(b, writes); err != nil {
		return err
	}
	_, err := b.unpack()
	return err
}

// segment returns how many pending calls can go in one batch, and whether in
// MULTI. A write may follow a call whose failure would forbid it only if that
// call can fail at queue time alone: MULTI then discards them both.
func (t *Txn) segment(canWrap bool) (n int, wrap bool) {
	t.keys.plans++
	capabilities := t.pool.Capabilities
	stopping, risky := false, false
	for ; n < len(t.pending); n++ {
		c := &t.pending[n]
		alone := t.goesAlone(c)
		if n > 0 && (alone || capabilities.Has(upstream.Cluster) && !sameSlot(t.pending[:n+1])) {
			break
		}
		if n > 0 && c.changes() {
			if risky || stopping && !canWrap {
				break
			}
			wrap = canWrap
		}
		if alone {
			return 1, false
		}
		certain := t.forecast(c, capabilities.Has(upstream.ExpireTime))
		stopping, risky = stopping || c.Stops, risky || c.Stops && !certain
	}
	return n, wrap
}

// goesAlone reports whether a call depends on the outcome of all before it.
func (t *Txn) goesAlone(c *call) bool {
	return c.blocks || c.ownConnection || c.allSlots && c.changes() || c.timed && c.ttl.Options.Has(command.GT|command.LT)
}

// forecast notes what a call will leave, and reports whether it is certain to succeed.
func (t *Txn) forecast(c *call, modern bool) bool {
	for _, k := range c.keys {
		if k.plan != t.keys.plans {
			k.plan, k.forecast = t.keys.plans, k.kind
		}
	}
	certain := c.isCertain(modern)
	for _, k := range c.keys {
		if certain {
			k.forecast = c.kindAfter(k.forecast)
		} else if c.changes() {
			k.forecast = unknown
		}
	}
	return certain
}

// sameSlot reports whether the last call is in the slot of the one before it.
// A cluster node takes no MULTI over two slots.
func sameSlot(calls []call) bool {
	last, before := calls[len(calls)-1].keys, calls[len(calls)-2].keys
	return len(last) > 0 && len(before) > 0 && command.Slot(last[0].name) == command.Slot(before[0].name)
}

func (t *Txn) build(path Path, calls []call, sealed, wrap bool) trip {
	b, next := t.batch, trip{calls: calls, sealed: sealed, sent: time.Now()}
	b.open(path)
	if !sealed {
		for i := range calls {
			for _, k := range calls[i].keys {
				if !calls[i].changes() {
					t.ask(k)
				}
			}
		}
		t.askForWrites()
		t.prefetch(calls[0].DB)
	}
	observations := t.observations(calls)
	if wrap || observations.any() && path.Transacts && !t.bare && !calls[0].ownConnection {
		b.wrap()
	}
	for i := range calls {
		c := &calls[i]
		next.writes = next.writes || c.changes()
		before, after := observations.of(i)
		c.before, c.after = len(before), len(after)
		for _, args := range before {
			b.add(args...)
		}
		c.index = b.add(t.displace(c, next.sent, sealed)...)
		for _, args := range after {
			b.add(args...)
		}
	}
	return next
}

// travel makes a round trip, and takes in its replies.
func (t *Txn) travel(next *trip) {
	t.arrive(next, t.exchange(t.batch, next.writes))
	t.fail(t.mend())
}

// arrive takes in the outcome of a trip, and drops the calls that are done.
func (t *Txn) arrive(next *trip, err error) {
	b := t.batch
	outcome := ran
	if err == nil {
		if outcome, err = b.unpack(); err != nil {
			err = &LostError{err}
		}
	}
	if err != nil {
		if next.writes && !errors.Is(err, wire.ErrNotSent) {
			t.wrote = true
			t.noteUncertain()
		}
		t.fail(err)
		return
	}
	t.answer(next.sent)
	if outcome != ran {
		t.bare = true
	}
	if outcome == ranBare {
		t.pool.ACLChanged()
	}
	if outcome == discarded {
		return // they go again, without MULTI
	}
	t.wrote = t.wrote || next.writes
	done := len(next.calls)
	if !next.sealed && t.mustRepeat(next) {
		done--
	}
	for i := range done {
		t.settle(&next.calls[i], next.sent)
	}
	t.dropPending(done)
}

// settle takes in the reply to one call.
func (t *Txn) settle(c *call, sent time.Time) {
	reply := t.hide(c.Command, c.keys, t.batch.replies[c.index])
	for _, k := range c.keys {
		k.seen = true
	}
	if c.changes() && !reply.IsError() {
		t.noteWrite(c, reply, sent)
	}
	t.record(c, reply)
	if c.Command.Is(command.ReadOnly) && len(c.keys) > 0 && t.client.Tracks() {
		if err := t.client.Track(c.DB, c.Args); err != nil {
			t.fail(&LostError{err})
		}
	}
	t.deliver(&c.Call, reply)
}

func (t *Txn) deliver(c *Call, reply resp.Value) {
	t.last = reply
	if c.Result != nil {
		*c.Result = reply.Clone()
	}
	if c.Stops && reply.IsError() {
		t.fail(&CallError{reply.Clone(), c.Line})
	}
}
