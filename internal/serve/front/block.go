package front

import (
	"errors"
	"os"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/internal/serve/blocking"
	"github.com/luagate/luagate/internal/store/journal"
	"github.com/luagate/luagate/upstream"
)

// blockedCall is a client in one blocking command.
type blockedCall struct {
	*client
	slot     *slot
	answered chan struct{}
}

// Answer takes the reply, and wakes the client's goroutine from its read.
func (b *blockedCall) Answer(reply resp.Value, err error) {
	_, lost := errors.AsType[*txn.LostError](err)
	switch {
	case lost, reply == nil && err == nil:
		b.abandon(b.slot)
	case err != nil:
		b.slot.Answer(b.server.scripts.Refusal(err), nil, nil)
	default:
		b.slot.Answer(reply, nil, nil)
	}
	b.interruptRead()
	close(b.answered)
}

// Parked makes the call known to CLIENT UNBLOCK.
func (b *blockedCall) Parked(waiter *blocking.Waiter) { b.server.setParked(b.upstreamID, waiter) }

// block serves a command that may wait for data. It returns false for a call
// that will not, such as XREAD without BLOCK.
func (c *client) block(r request) bool {
	block, ok := r.cmd.ParseBlock(r.args)
	if !ok {
		return false
	}
	if !c.authenticated() {
		c.reply(r, errNoAuth)
		return true
	}
	if j := c.server.options.Journal; j != nil && r.cmd.Is(command.Write) && j.Refusal() != nil {
		c.reply(r, j.Refusal())
		return true
	}
	c.drain()
	if !c.prepareForTxn(c.protocol, r.args[block.First:]) {
		return true
	}
	if keys := r.args[block.First : block.First+block.Count]; len(keys) > 1 { // which may be tried one by one
		if redirect := script.Locate(c, keys); redirect != nil {
			c.reply(r, redirect)
			return true
		}
	}
	c.learnUpstreamID()
	b := &blockedCall{client: c, slot: c.reserve(r), answered: make(chan struct{})}
	call := txn.Call{Command: r.cmd, Args: r.args, DB: c.db, Protocol: c.protocol, Targets: journal.ToAll}
	if waiter := c.server.waiters.Start(b, call, block); waiter != nil {
		c.park(waiter)
	}
	<-b.answered
	// hangUp sets its flag before its deadline, so none of its is lost here.
	_ = c.SetReadDeadline(time.Time{})
	return true
}

// park reads ahead until the call is answered, which is how a disconnect shows.
func (c *client) park(waiter *blocking.Waiter) {
	defer c.server.setParked(c.upstreamID, nil)
	c.outbox.Flush()
	var err error
	for err == nil && !c.hungUp.Load() {
		err = c.requests.Fill(c.Conn)
	}
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		c.hungUp.Store(true)
	}
	if c.hungUp.Load() {
		waiter.Cancel(nil)
	}
}

// learnUpstreamID finds the id by which CLIENT UNBLOCK would name this client.
func (c *client) learnUpstreamID() {
	if c.upstreamID != 0 {
		return
	}
	c.upstreamID = -1
	if c.service.pool.Capabilities.Has(upstream.ClientID) {
		if id, ok := c.askOwn("CLIENT", "ID").Int(); ok {
			c.upstreamID = id
		}
	}
}

func (s *Server) setParked(id int64, waiter *blocking.Waiter) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if waiter == nil {
		delete(s.parked, id)
	} else if id > 0 {
		s.parked[id] = waiter
	}
}

// unblock completes CLIENT UNBLOCK, once the upstream has accepted it and found nobody.
func (c *client) unblock(r request, reply resp.Value) resp.Value {
	if n, ok := reply.Int(); !ok || n != 0 {
		return reply
	}
	id, _ := resp.ParseInt(r.args[2])
	c.server.mu.Lock()
	waiter := c.server.parked[id]
	c.server.mu.Unlock()
	switch {
	case waiter == nil:
	case r.has("error") && waiter.Cancel(resp.NewError("UNBLOCKED client unblocked via CLIENT UNBLOCK")):
		return resp.NewInt(1)
	case waiter.TimeOut():
		return resp.NewInt(1)
	}
	return reply
}
