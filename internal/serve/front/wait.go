package front

import (
	"strconv"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/upstream"
)

const waitChannel = "__luagate__:wait"

func (c *client) noteWriteAway(key []byte) {
	c.wroteAway = true
	if c.service.pool.Capabilities.Has(upstream.Cluster) {
		c.writtenSlot = command.Slot(key)
	}
}

// wait serves WAIT and WAITAOF. They wait for the replication offset that the
// upstream has noted for the connection, so that must first be moved past the
// writes that went over a lane.
func (c *client) wait(r request) {
	c.switchTo(c.own.Load())
	if c.wroteAway {
		if refusal := c.catchUpOffset(); refusal != nil {
			c.reply(r, refusal)
			return
		}
		c.wroteAway = false
	}
	p := c.newPassage(r, handler{})
	p.slot = c.reserve(r)
	c.sendOwn(p, false, true)
}

func (c *client) catchUpOffset() resp.Value {
	capabilities := c.service.pool.Capabilities
	// Up to 7.0 any command does it, and this one needs no further right.
	if reply := c.askOwn("WAIT", "0", "0"); reply.IsError() || capabilities.OlderThan(7, 2) {
		return nil // the client's own WAIT gets the same error
	}
	// Later versions note the offset only for a command that is replicated.
	words := []string{"PUBLISH", waitChannel, ""}
	if capabilities.Has(upstream.Cluster) {
		words = []string{"SPUBLISH", channelInSlot(c.writtenSlot), ""}
	}
	if reply := c.askOwn(words...); reply.IsError() {
		return resp.NewError("ERR luagate cannot make WAIT cover this client's writes, as " +
			words[0] + " to " + waitChannel + "* failed: " + reply.Text())
	}
	return nil
}

func channelInSlot(slot uint16) string {
	name := []byte(waitChannel + ":")
	for n := int64(0); ; n++ {
		if candidate := strconv.AppendInt(name, n, 36); command.Slot(candidate) == slot {
			return string(candidate)
		}
	}
}
