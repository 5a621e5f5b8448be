package front

import (
	"bytes"
	"errors"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/internal/serve/blocking"
	"github.com/luagate/luagate/internal/store/journal"
)

// blocker serves a client's blocking commands, which wait in luagate.
type blocker struct {
	socket  *socket
	own     *ownConn
	session *session
	route   *router
	replies *replies
	waiters *blocking.Registry
	parked  *parkedClients
	engine  *script.Engine
	journal *journal.Journal // may be nil
}

// blockedCall is a client in one blocking command.
type blockedCall struct {
	*router
	blocker    *blocker
	upstreamID int64
	slot       *slot
	answered   chan struct{}
}

// Answer takes the reply, and wakes the client's goroutine from its read.
func (b *blockedCall) Answer(reply resp.Value, err error) {
	b.presence.blocked.Store(false)
	_, lost := errors.AsType[*txn.LostError](err)
	switch {
	case lost, reply == nil && err == nil:
		b.blocker.replies.abandon(b.slot)
	case err != nil:
		reply = b.blocker.engine.Refusal(err)
		fallthrough
	default:
		if err != nil || reply.HasCode("UNBLOCKED") {
			b.blocker.replies.usage.CountError(reply)
		}
		b.slot.Answer(reply, nil, nil)
	}
	if bytes.Equal(reply, refusal.Demoted) {
		b.blocker.socket.markHungUp() // as in Redis, so that the client looks for the new primary
	}
	b.blocker.socket.interruptRead()
	close(b.answered)
}

// Attempt runs a try of the call, and its Answer. The invalidations that it causes come behind that.
func (b *blockedCall) Attempt(try func()) {
	pushes := b.pushes // once it is answered, the client goes on
	held := pushes.holdInvalidations()
	if try(); held {
		pushes.release()
	}
}

func (b *blockedCall) IsGone() bool { return b.blocker.socket.IsGone() }

// Parked makes the call known to CLIENT UNBLOCK.
func (b *blockedCall) Parked(waiter *blocking.Waiter) {
	b.presence.blocked.Store(true)
	b.blocker.parked.set(b.upstreamID, waiter)
}

// block serves a command that may wait for data. It returns false for a call
// that will not, such as XREAD without BLOCK.
func (k *blocker) block(r request) bool {
	block, ok := r.cmd.ParseBlock(r.args)
	if !ok {
		return false
	}
	if !k.session.authenticated() {
		k.replies.send(r, refusal.NoAuth)
		return true
	}
	if j := k.journal; j != nil && r.cmd.Is(command.Write) && j.Refusal() != nil {
		k.replies.send(r, j.Refusal())
		return true
	}
	k.own.drain()
	if k.replies.tap.showNow(&r); k.route.watches {
		k.waitUpstream(r)
		return true
	}
	if r.cmd.Is(command.Write) && k.route.AwaitUnpaused() != nil || !k.route.prepareForTxn(k.session.Protocol()) {
		return true
	}
	if keys := r.args[block.First : block.First+block.Count]; len(keys) > 1 { // which may be tried one by one
		if redirect := script.Locate(k.route, keys); redirect != nil {
			k.replies.send(r, redirect)
			return true
		}
	}
	id := k.own.upstreamID()
	b := &blockedCall{router: k.route, blocker: k, upstreamID: id, slot: k.replies.reserve(r), answered: make(chan struct{})}
	call := txn.Call{Command: r.cmd, Args: r.args, DB: k.session.DB(), Protocol: k.session.Protocol(), Targets: journal.ToAll}
	if waiter := k.waiters.Start(b, call, block); waiter != nil {
		k.park(id, waiter)
	}
	<-b.answered
	k.socket.resumeReading()
	return true
}

// park reads ahead until the call is answered, which is how a disconnect shows.
func (k *blocker) park(id int64, waiter *blocking.Waiter) {
	defer k.parked.set(id, nil)
	k.replies.flush()
	if k.socket.readAhead(); k.socket.isHungUp() {
		waiter.Cancel(nil)
	}
}
