package front

import (
	"strconv"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/upstream"
)

const waitChannel = "__luagate__:wait"

func (rt *router) noteWriteAway(key []byte) {
	rt.wroteAway = true
	if rt.service.pool.Capabilities.Has(upstream.Cluster) {
		rt.writtenSlot = command.Slot(key)
	}
}

// wait serves WAIT and WAITAOF.
func (y *relay) wait(r request) {
	if rejection := y.route.prepareForWait(); rejection != nil {
		y.replies.send(r, rejection)
		return
	}
	p := y.newPassage(r, hooks{})
	p.slot = y.replies.reserve(r)
	y.sendOwn(p, false, true)
}

// prepareForWait moves the replication offset that the upstream has noted for the
// own connection, which is what WAIT waits for, past the writes that went over a lane.
func (rt *router) prepareForWait() resp.Value {
	rt.switchTo(rt.own.Conn())
	if !rt.wroteAway {
		return nil
	}
	rejection := rt.catchUpOffset()
	rt.wroteAway = rejection != nil
	return rejection
}

func (rt *router) catchUpOffset() resp.Value {
	capabilities := rt.service.pool.Capabilities
	// Up to 7.0 any command does it, and this one needs no further right.
	if reply := rt.own.ask("WAIT", "0", "0"); reply.IsError() || capabilities.OlderThan(7, 2) {
		return nil // the client's own WAIT gets the same error
	}
	// Later versions note the offset only for a command that is replicated.
	words := []string{"PUBLISH", waitChannel, ""}
	if capabilities.Has(upstream.Cluster) {
		words = []string{"SPUBLISH", nameInSlot(waitChannel, rt.writtenSlot), ""}
	}
	if reply := rt.own.ask(words...); reply.IsError() {
		return refusal.WaitUncovered(words[0], waitChannel, reply)
	}
	return nil
}

func nameInSlot(prefix string, slot uint16) string {
	name := []byte(prefix + ":")
	for n := int64(0); ; n++ {
		if candidate := strconv.AppendInt(name, n, 36); command.Slot(candidate) == slot {
			return string(candidate)
		}
	}
}
