package script

import (
	"slices"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/txn"
)

// frozenClock keeps a try's first answers about time, for a dialect whose clock stands still.
type frozenClock struct {
	time resp.Value
	ttls map[ttlQuestion]int64
}

type ttlQuestion struct {
	db           int
	command, key string
}

var (
	clockReaders = []string{"time", "pttl", "ttl"}
	// deadlineSetters can give a key another deadline, and deadlineMovers can do so elsewhere.
	deadlineSetters = []string{"expire", "pexpire", "expireat", "pexpireat", "set", "setex", "psetex", "getex", "restore", "rename", "renamenx"}
	deadlineMovers  = []string{"copy", "move", "swapdb", "msetex"}
)

// hasAnswered reports whether freeze may change a reply.
func (c *frozenClock) hasAnswered() bool { return c.time != nil || len(c.ttls) > 0 }

// onClock returns the reply to one of the clockReaders as the run's dialect has it.
func (r *run) onClock(call txn.Call, reply resp.Value) resp.Value {
	if !r.dialect.FrozenClock || reply.IsError() {
		return reply
	}
	// The servers read their clock again once a script is busy, which ends a loop that waits on TIME.
	if limit := r.session.engine.TimeLimit(); limit > 0 && time.Since(r.started) >= limit {
		r.clock.time = nil
	}
	return r.clock.freeze(call, reply)
}

// freeze returns the first answer to a call, given the present one.
func (c *frozenClock) freeze(call txn.Call, reply resp.Value) resp.Value {
	if call.Command.Name == "time" {
		if c.time == nil {
			c.time = reply.Clone()
		}
		return c.time
	}
	left, _ := reply.Int()
	if left < 0 {
		return reply
	}
	question := ttlQuestion{call.DB, call.Command.Name, string(call.Args[1])}
	if first, asked := c.ttls[question]; asked {
		return resp.NewInt(first)
	}
	if c.ttls == nil {
		c.ttls = map[ttlQuestion]int64{}
	}
	c.ttls[question] = left
	return reply
}

// forget drops the answers that a call may make untrue. keys are indexes in its arguments.
func (c *frozenClock) forget(call txn.Call, keys []int) {
	switch name := call.Command.Name; {
	case len(c.ttls) == 0:
	case slices.Contains(deadlineMovers, name), call.Command.Is(command.Module):
		clear(c.ttls)
	case slices.Contains(deadlineSetters, name):
		for _, i := range keys {
			delete(c.ttls, ttlQuestion{call.DB, "pttl", string(call.Args[i])})
			delete(c.ttls, ttlQuestion{call.DB, "ttl", string(call.Args[i])})
		}
	}
}
