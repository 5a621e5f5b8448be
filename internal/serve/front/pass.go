package front

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/slotlock"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/internal/store/journal"
	"github.com/luagate/luagate/upstream"
)

// lease is how long a command that may block in the upstream keeps its locks.
const lease = 250 * time.Millisecond

// passage is a command on its way through to the upstream, with its locks.
type passage struct {
	client  *client
	request request
	slot    *slot
	observe func(*client, request, resp.Value) resp.Value
	skip    int // replies to what was sent in front of it
	frames  int
	claim
}

// claim is the locks of a command that passes through.
type claim struct {
	hold   slotlock.Hold
	room   [4]uint16
	locked bool
	// awaited are the keys that it may write and that clients are blocked on.
	awaited []txn.Key
	// counted is set while it counts among its client's ownLocks.
	counted *atomic.Int64
	leased  *sync.Once // set if a timer may release it too
}

var passages = sync.Pool{New: func() any { return new(passage) }}

// pass sends a well-formed command to the upstream as it came.
func (c *client) pass(r request, h handler) {
	var room [8]int
	keys, all := r.cmd.KeyIndexes(room[:0], r.args)
	all = all && (r.cmd.Name != "shutdown" || !r.has("nosave"))
	if (len(keys) > 0 || all) && !c.authenticated() {
		c.reply(r, errNoAuth) // before it can hold anybody up
		return
	}
	if j := c.server.options.Journal; j != nil && r.cmd.Is(command.Write|command.Replicates) && c.authenticated() {
		c.passJournaled(r, j, keys, all)
		return
	}
	p := c.newPassage(r, h)
	mayBlock := r.cmd.Is(command.Blocking) && !r.cmd.HasBlockForm()
	var lane *lanes.Lane
	if len(keys) > 0 && !all && !mayBlock && !r.cmd.Is(command.Stateful) && len(r.wire) <= largeRequest && c.ridesLanes() {
		lane = c.lane(c.db, c.protocol)
	}
	if lane != nil {
		c.switchTo(lane.Conn)
		p.hold.Lane = slotlock.Lane(lane.ID)
	} else {
		c.switchTo(c.own.Load())
	}
	if c.hungUp.Load() { // an earlier command was lost, and none may follow it
		return
	}
	p.hold.All = all
	for _, i := range keys {
		p.hold.Slots = append(p.hold.Slots, command.Slot(r.args[i]))
	}
	writes := r.cmd.Is(command.Write)
	if err := c.lock(&p.claim, writes, func() []txn.Key { return c.awaited(nil, c.db, r.args, keys) }); err != nil {
		c.reply(r, c.server.scripts.Refusal(err))
		return
	}
	p.slot = c.reserve(r)
	if lane != nil {
		if writes {
			c.noteWriteAway(r.args[keys[0]])
		}
		if err := lane.Send(r.wire, writes, p); err != nil {
			// Nothing was sent, but the locks may have been granted on the strength of that lane.
			c.reroute(p, writes)
		}
		return
	}
	c.sendOwn(p, writes, mayBlock)
}

func (c *client) newPassage(r request, h handler) *passage {
	p := passages.Get().(*passage)
	p.client, p.request, p.observe, p.frames = c, r, h.observe, 1
	p.hold.Mode, p.hold.Slots, p.hold.All, p.hold.Lane = slotlock.Shared, p.room[:0], false, slotlock.NoLane
	if h.frames != nil {
		c.drain()
		p.frames = h.frames(c, r)
	}
	return p
}

// passOddity sends what the upstream will most likely refuse. If the command
// table is not the upstream's own, anything may happen instead.
func (c *client) passOddity(r request) {
	p := c.newPassage(r, handler{})
	c.switchTo(c.own.Load())
	refused := r.cmd != nil && (r.hasUnknownSubcommand() || c.service.pool.Capabilities.Has(upstream.CommandTable))
	if r.cmd != nil && c.lacksContainer(r.cmd) {
		c.reply(r, unknownCommand(r))
		return
	}
	p.hold.All = !refused && c.authenticated()
	if err := c.lock(&p.claim, p.hold.All, func() []txn.Key { return nil }); err != nil {
		c.reply(r, c.server.scripts.Refusal(err))
		return
	}
	p.slot = c.reserve(r)
	c.sendOwn(p, false, !refused)
}

// lock takes a claim's slots. They are shared, unless the order of writes must
// be known, or blocked clients must be served before anybody else looks.
func (c *client) lock(cl *claim, writes bool, awaited func() []txn.Key) error {
	if len(cl.hold.Slots) == 0 && !cl.hold.All {
		return nil
	}
	locks := c.server.locks
	if writes && c.server.recorder.Load() != nil {
		cl.hold.Mode = slotlock.Exclusive
	}
	for {
		if !locks.Request(&cl.hold) {
			if err := c.Await(&cl.hold); err != nil {
				return err
			}
		}
		if writes && c.server.waiters.Len() > 0 {
			cl.awaited = awaited()
		}
		if len(cl.awaited) == 0 || cl.hold.Mode == slotlock.Exclusive {
			cl.locked = true
			return nil
		}
		locks.Release(&cl.hold)
		cl.hold.Mode = slotlock.Exclusive
	}
}

func (c *client) awaited(dst []txn.Key, db int, args [][]byte, keys []int) []txn.Key {
	for _, i := range keys {
		if c.server.waiters.Awaits(db, args[i]) {
			dst = append(dst, txn.Key{DB: db, Name: string(args[i])})
		}
	}
	return dst
}

// wake lines blocked clients up for the locks, before the writer can ask anything more.
func (cl *claim) wake(server *Server) {
	if len(cl.awaited) > 0 && cl.leased == nil {
		server.waiters.Wake(cl.awaited)
		cl.awaited = nil
	}
}

func (cl *claim) release(server *Server) {
	if cl.leased != nil {
		cl.leased.Do(func() { cl.releaseNow(server) })
	} else {
		cl.releaseNow(server)
	}
}

func (cl *claim) releaseNow(server *Server) {
	if !cl.locked {
		return
	}
	cl.wake(server)
	server.locks.Release(&cl.hold)
	if cl.counted != nil {
		cl.counted.Add(-1)
	}
}

// reroute sends a command over the own connection after its lane has closed.
func (c *client) reroute(p *passage, writes bool) {
	locks := c.server.locks
	locks.Release(&p.hold)
	if c.waitBelow(2); c.hungUp.Load() { // all but its own slot
		p.Fail(nil)
		return
	}
	c.last, p.hold.Lane, p.hold.Mode = c.own.Load(), slotlock.NoLane, slotlock.Exclusive
	if !locks.Request(&p.hold) {
		if err := c.Await(&p.hold); err != nil {
			p.slot.fill(c.server.scripts.Refusal(err), true, nil)
			return
		}
	}
	c.sendOwn(p, writes, false)
}

// sendOwn sends a passage over the own connection.
func (c *client) sendOwn(p *passage, writes, mayBlock bool) {
	wire, waits := p.request.wire, p.observe != nil
	if prefix := c.oneShotWire(); prefix != nil {
		wire, p.skip = slices.Concat(prefix, wire), 1
	}
	c.countOwn(&p.claim)
	if mayBlock {
		// A command behind it would hold its locks for as long as this one blocks.
		c.last = nil
		if p.locked {
			p.leased = new(sync.Once)
			time.AfterFunc(lease, func() { p.release(c.server) })
		}
	}
	if err := c.own.Load().Send(wire, writes && p.locked, p); err != nil {
		p.Fail(err)
	}
	if waits {
		c.drain()
	}
}

func (c *client) countOwn(cl *claim) {
	if cl.locked {
		cl.counted = &c.ownLocks
		cl.counted.Add(1)
	}
}

// Queued lets the next user of the lane have the locks.
func (p *passage) Queued() {
	if p.locked && len(p.awaited) == 0 {
		p.client.server.locks.Sent(&p.hold)
	}
}

// Receive hands the reply to the client, and only then releases the locks.
func (p *passage) Receive(reply resp.Value, burst *wire.Burst) bool {
	if p.skip > 0 {
		p.skip--
		return false
	}
	if p.observe != nil {
		reply = p.observe(p.client, p.request, reply)
	}
	if p.frames--; p.frames > 0 && !reply.IsError() {
		p.slot.fill(reply, false, nil)
		return false
	}
	p.wake(p.client.server)
	p.slot.Answer(reply, nil, burst)
	p.end()
	return true
}

// Fail closes the client, as Redis going away would: the command's fate is unknown.
func (p *passage) Fail(error) {
	p.client.abandon(p.slot)
	p.end()
}

// abandon ends a client whose request will get no reply. Replies to later
// requests must not take its place.
func (c *client) abandon(s *slot) {
	c.hangUp()
	s.cut()
}

func (p *passage) end() {
	p.release(p.client.server)
	if p.leased == nil {
		p.client, p.request, p.slot, p.locked, p.awaited, p.counted = nil, request{}, nil, false, nil, nil
		p.skip = 0
		passages.Put(p)
	}
}

// passJournaled runs a write as a transaction of its own, which finds out its effects.
func (c *client) passJournaled(r request, j *journal.Journal, keys []int, all bool) {
	if refusal := j.Refusal(); refusal != nil && r.cmd.Is(command.Write) {
		c.reply(r, refusal)
		return
	}
	options := txn.Options{DB: c.db, Protocol: c.protocol, AllSlots: all}
	for _, i := range keys {
		options.Keys = append(options.Keys, r.args[i])
	}
	if !c.prepareForTxn(c.protocol, options.Keys) {
		return
	}
	t, err := c.server.txns.Begin(c, options)
	if err != nil {
		c.reply(r, c.server.scripts.Refusal(err))
		return
	}
	end := journaledWrite{c, c.reserve(r)}
	_ = t.Defer(txn.Call{Command: r.cmd, Args: r.args, DB: c.db, Protocol: c.protocol, Targets: journal.ToAll}) // Finish reports it
	t.Finish(nil, end)
}

type journaledWrite struct {
	client *client
	slot   *slot
}

func (w journaledWrite) Finished(outcome txn.Outcome, burst *wire.Burst) {
	_, lost := errors.AsType[*txn.LostError](outcome.Err)
	switch {
	case lost:
		w.client.abandon(w.slot)
	case outcome.Err != nil:
		w.slot.Answer(script.ErrorReply(outcome.Err, outcome.Wrote), nil, burst)
	default:
		w.slot.Answer(outcome.Last, nil, burst)
	}
}
