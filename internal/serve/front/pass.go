package front

import (
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/slotlock"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/internal/store/journal"
	"github.com/luagate/luagate/upstream"
)

// relay sends the commands that luagate does not answer itself to the upstream, under their locks.
type relay struct {
	socket   *socket
	own      *ownConn
	session  *session
	pushes   *pushes
	route    *router
	locks    *locker
	replies  *replies
	engine   *script.Engine
	txns     *txn.Engine
	gathered *gathered
	journal  *journal.Journal // may be nil
}

// observer sees the upstream's reply, and returns the client's. It runs on the
// reader of the own connection, while the client's goroutine waits.
type observer interface {
	observe(r request, reply resp.Value) resp.Value
}

// hooks set a command apart on its way through. Most have none.
type hooks struct {
	observer observer
	// confirmed means that the reply is one frame for each channel or pattern.
	confirmed bool
}

// passage is a command on its way through to the upstream, with its locks.
type passage struct {
	relay    *relay
	request  request
	slot     *slot
	observer observer
	skip     int // replies to what was sent in front of it
	frames   int
	claim
}

var passages = sync.Pool{New: func() any { return new(passage) }}

// pass sends a well-formed command to the upstream as it came.
func (y *relay) pass(r request, h hooks) {
	var room [8]int
	keys, all := r.cmd.KeyIndexes(room[:0], r.args)
	switch r.cmd.Name {
	case "shutdown":
		all = !r.has("nosave")
	case "info":
		all = y.countsKeys(r)
	}
	if h.confirmed && !strings.Contains(r.cmd.Name, "unsub") {
		defer y.locks.subscribing.begin()()
	}
	if (len(keys) > 0 || all) && !y.session.authenticated() {
		y.replies.send(r, refusal.NoAuth) // before it can hold anybody up
		return
	}
	if j := y.journal; j != nil && r.cmd.Is(command.Write|command.Replicates) && y.session.authenticated() {
		y.passJournaled(r, j, keys, all)
		return
	}
	p := y.newPassage(r, h)
	mayBlock := r.cmd.Is(command.Blocking) && !r.cmd.HasBlockForm()
	var lane *lanes.Lane
	if len(keys) > 0 && !all && !mayBlock && y.fitsLane(r) {
		lane = y.route.lane(y.session.DB(), y.session.Protocol())
	}
	if lane != nil {
		y.route.switchTo(lane.Conn)
		p.hold.Lane = slotlock.Lane(lane.ID)
	} else {
		y.route.switchTo(y.own.Conn())
	}
	if y.socket.isHungUp() { // an earlier command was lost, and none may follow it
		return
	}
	p.hold.All = all
	for _, i := range keys {
		p.hold.Slots = append(p.hold.Slots, command.Slot(r.args[i]))
	}
	writes := r.cmd.Is(command.Write)
	if r.cmd.Is(command.Publishes) {
		y.locks.subscribing.await()
	}
	if err := y.locks.lock(&p.claim, writes, func() { y.locks.noteWrite(&p.claim, y.session.DB(), r, keys) }); err != nil {
		y.replies.send(r, y.engine.Refusal(err))
		return
	}
	p.slot = y.replies.reserve(r)
	if lane != nil {
		if writes {
			y.route.NoteWriteOn(lane)
		}
		if err := lane.Send(r.wire, writes, p); err != nil {
			// Nothing was sent, but the locks may have been granted on the strength of that lane.
			y.reroute(p, writes)
		}
		return
	}
	y.sendOwn(p, writes, mayBlock)
}

func (y *relay) fitsLane(r request) bool {
	return !r.cmd.Is(command.Stateful) && len(r.wire) <= largeRequest && y.route.ridesLanes()
}

// countsKeys reports whether an INFO must wait for all scripts. Health checks ask
// for the default sections, and wait only if a script's keys could be seen half done.
func (y *relay) countsKeys(r request) bool {
	return r.has("keyspace") || y.txns.Torn.Load() > 0 && (len(r.args) == 1 || r.has("default") || r.has("all") || r.has("everything"))
}

func (y *relay) newPassage(r request, h hooks) *passage {
	p := passages.Get().(*passage)
	p.relay, p.request, p.observer, p.frames = y, r, h.observer, 1
	p.hold.Mode, p.hold.Slots, p.hold.All, p.hold.Lane = slotlock.Shared, p.room[:0], false, slotlock.NoLane
	if h.confirmed {
		y.own.drain()
		p.frames = y.pushes.expectConfirmations(r)
	}
	return p
}

// passOddity sends what the upstream will most likely refuse. If the command
// table is not the upstream's own, anything may happen instead.
func (y *relay) passOddity(r request) {
	p := y.newPassage(r, hooks{})
	y.route.switchTo(y.own.Conn())
	refused := r.cmd != nil && (r.hasUnknownSubcommand() || y.route.Upstream().Capabilities.Has(upstream.CommandTable))
	if r.cmd != nil && hangsUpOn(y.route.Upstream().Capabilities, r.cmd.Name) {
		y.replies.send(r, unknownCommand(r))
		return
	}
	p.hold.All = !refused && y.session.authenticated()
	if err := y.locks.lock(&p.claim, p.hold.All, nil); err != nil {
		y.replies.send(r, y.engine.Refusal(err))
		return
	}
	p.slot = y.replies.reserve(r)
	y.sendOwn(p, false, !refused)
}

// reroute sends a command over the own connection after its lane has closed.
func (y *relay) reroute(p *passage, writes bool) {
	y.locks.release(&p.hold)
	if y.own.waitBelow(2); y.socket.isHungUp() { // all but its own slot
		p.Fail(nil)
		return
	}
	y.route.switchedToOwn()
	p.hold.Lane, p.hold.Mode = slotlock.NoLane, slotlock.Exclusive
	if err := y.locks.acquire(&p.hold); err != nil {
		p.slot.fill(y.engine.Refusal(err), true, nil)
		return
	}
	y.sendOwn(p, writes, false)
}

// sendOwn sends a passage over the own connection.
func (y *relay) sendOwn(p *passage, writes, mayBlock bool) {
	wire, waits := p.request.wire, p.observer != nil
	if prefix := y.session.oneShotWire(); prefix != nil {
		wire, p.skip = slices.Concat(prefix, wire), 1
	}
	y.own.countLocks(&p.claim)
	if mayBlock {
		// A command behind it would hold its locks for as long as this one blocks.
		y.route.fence()
		if p.locked {
			p.leased = new(sync.Once)
			time.AfterFunc(lease, func() { p.release(y.locks) })
		}
	}
	if err := y.own.Conn().Send(wire, writes && p.locked, p); err != nil {
		p.Fail(err)
	}
	if waits {
		y.own.drain()
	}
}

// Queued lets the next user of the lane have the locks.
func (p *passage) Queued() {
	if p.locked && len(p.awaited.Keys()) == 0 {
		p.relay.locks.sent(&p.hold)
	}
}

// Receive hands the reply to the client, and only then releases the locks.
func (p *passage) Receive(reply resp.Value, burst *wire.Burst) bool {
	if p.skip > 0 {
		p.skip--
		return false
	}
	if p.observer != nil {
		reply = p.observer.observe(p.request, reply)
	}
	if p.frames--; p.frames > 0 && !reply.IsError() {
		p.slot.fill(reply, false, nil)
		return false
	}
	p.relay.route.noteReplySize(len(reply))
	p.wake(p.relay.locks)
	p.slot.Answer(reply, nil, burst)
	p.end()
	return true
}

// Fail closes the client, as Redis going away would: the command's fate is unknown.
func (p *passage) Fail(error) {
	p.relay.replies.abandon(p.slot)
	p.end()
}

func (p *passage) end() {
	p.release(p.relay.locks)
	if p.leased == nil {
		p.relay, p.observer, p.request, p.slot, p.locked, p.awaited, p.counted = nil, nil, request{}, nil, false, txn.Awaited{}, nil
		p.skip = 0
		passages.Put(p)
	}
}

// passJournaled runs a write as a transaction of its own, which finds out its effects.
func (y *relay) passJournaled(r request, j *journal.Journal, keys []int, all bool) {
	if rejection := j.Refusal(); rejection != nil && r.cmd.Is(command.Write) {
		y.replies.send(r, rejection)
		return
	}
	options := txn.Options{AllSlots: all, Restartable: true}
	for _, i := range keys {
		options.Keys = append(options.Keys, r.args[i])
	}
	if !y.gathered.prepare(y.session.Protocol()) {
		return
	}
	call := txn.Call{Command: r.cmd, Args: r.args, DB: y.session.DB(), Protocol: y.session.Protocol(), Targets: journal.ToAll}
	answer := y.replies.reserve(r)
	y.gathered.AddJob(txn.Single(options, call, func(reply resp.Value, outcome txn.Outcome, burst *wire.Burst) {
		_, lost := errors.AsType[*txn.LostError](outcome.Err)
		refused, wasRefused := errors.AsType[*txn.RefusedError](outcome.Err)
		switch {
		case lost:
			y.replies.abandon(answer)
		case wasRefused:
			answer.Answer(refused.Reply, nil, burst)
		case errors.Is(outcome.Err, slotlock.ErrBusy):
			answer.Answer(y.engine.Busy(), nil, burst)
		case outcome.Err != nil:
			answer.Answer(script.ErrorReply(outcome.Err, outcome.Wrote), nil, burst)
		default:
			answer.Answer(reply, nil, burst)
		}
	}))
	y.gathered.runUnlessMoreMayFollow()
}
