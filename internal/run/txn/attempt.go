package txn

import (
	"slices"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/upstream"
)

// A blocking command must not wait in the upstream while it holds a lock.
// Inside MULTI it does not, so that is how it goes as a rule. This file is for
// when MULTI cannot be had: no such command, no rights, or a full upstream.

// attemptWithoutMulti deals with the first call of the buffer, which blocks.
func (t *Txn) attemptWithoutMulti() {
	c, rest := t.buffer.calls[0], slices.Clone(t.buffer.calls[1:])
	t.truncate(0)
	if c.reply = t.attempt(c); t.stopped() == nil {
		c.deliver()
		t.refill(slices.DeleteFunc(rest, (*call).isVoid))
	}
}

func (t *Txn) attempt(c *call) resp.Value {
	block, _ := c.Command.ParseBlock(c.Args)
	if _, refusal := block.Timeout(c.Args); refusal != nil {
		return refusal
	}
	if t.pool.Capabilities.Has(upstream.ACL) {
		if block.Overflows(c.Args) {
			return t.sendAs(c, c.Args, true)
		}
		// Redis checks rights before it reads the timeout, and this one it cannot read.
		if reply := t.sendAs(c, withTimeout(block, c.Args, "never"), false); reply.HasCode("NOPERM") {
			return reply
		}
	}
	reply := t.attemptPlain(c, block)
	if !reply.HasCode("NOPERM") {
		return reply
	}
	// The user has the blocking form only. Let it wait as briefly as Redis can.
	shortest := "0.002"
	if block.IsStream() {
		shortest = "1"
	}
	return t.sendAs(c, withTimeout(block, c.Args, shortest), true)
}

func (t *Txn) attemptPlain(c *call, block command.Block) resp.Value {
	if !block.PopsEachKey() {
		return t.sendAs(c, block.WithoutWaiting(c.Args), false)
	}
	for i, key := range c.Args[block.First : block.First+block.Count] {
		reply := t.sendAs(c, block.WithoutWaiting(block.Narrow(c.Args, i)), false)
		switch {
		case reply == nil || reply.IsError():
			return reply
		case reply.Len() > 0: // a member and its score
			return slices.Concat(resp.AppendBulk(resp.AppendArray(nil, 3), key), reply.At(0), reply.At(1))
		case reply.Kind() == resp.Bulk && !reply.IsNull():
			return append(resp.AppendBulk(resp.AppendArray(nil, 2), key), reply...)
		}
	}
	return c.protocol.NullArray()
}

// withBriefTimeout is for a call inside MULTI, where the timeout has no effect.
// Should the user just have lost MULTI, the call runs bare, and must still end.
func withBriefTimeout(c *call) [][]byte {
	block, _ := c.Command.ParseBlock(c.Args)
	if _, refusal := block.Timeout(c.Args); refusal != nil || block.Overflows(c.Args) {
		return c.Args
	}
	return withTimeout(block, c.Args, "1")
}

func withTimeout(block command.Block, args [][]byte, timeout string) [][]byte {
	args = slices.Clone(args)
	args[block.TimeoutIndex] = []byte(timeout)
	return args
}

// sendAs makes one call in the place of another. It returns nil if the job has to stop.
func (t *Txn) sendAs(original *call, args [][]byte, ownConnection bool) resp.Value {
	if t.stopped() != nil {
		return nil
	}
	c := t.newCall(Call{
		Command: t.pool.Commands.Lookup(args), Args: args, DB: original.db, Protocol: original.protocol, Targets: original.targets,
	})
	c.script, c.blocks, c.ownConnection = nil, false, ownConnection
	t.add(c)
	t.flush()
	return c.reply
}
