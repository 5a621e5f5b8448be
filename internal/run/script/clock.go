package script

import (
	"maps"
	"slices"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/txn"
)

// frozenClock keeps a try's first answers about time, for a dialect whose clock stands still.
type frozenClock struct {
	time resp.Value
	// ttls has the first replies about each key, by the rest of their calls.
	ttls map[txn.Key]map[string]resp.Value
}

var (
	clockReaders = []string{"time", "pttl", "ttl", "hpttl", "httl"}
	// deadlineSetters can give a key another deadline, and deadlineMovers can do so elsewhere.
	deadlineSetters = []string{"expire", "pexpire", "expireat", "pexpireat", "set", "setex", "psetex", "getex", "restore", "rename", "renamenx"}
	deadlineMovers  = []string{"copy", "move", "swapdb", "msetex", "flushdb", "flushall"}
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
	if left, _ := reply.Int(); left < 0 {
		return reply
	}
	key, question := txn.Key{DB: call.DB, Name: string(call.Args[1])}, call.Command.Name+string(resp.AppendCommand(nil, call.Args[2:]...))
	if first := c.ttls[key][question]; first != nil {
		return first
	}
	if c.ttls == nil {
		c.ttls = map[txn.Key]map[string]resp.Value{}
	}
	if c.ttls[key] == nil {
		c.ttls[key] = map[string]resp.Value{}
	}
	c.ttls[key][question] = reply.Clone()
	return reply
}

// forget drops the answers that a call may make untrue. keys are indexes in its arguments.
func (c *frozenClock) forget(call txn.Call, keys []int) {
	switch name := call.Command.Name; {
	case len(c.ttls) == 0:
	case slices.Contains(deadlineMovers, name), call.Command.Is(command.Module):
		clear(c.ttls)
	case call.Command.Is(command.Write):
		sets := slices.Contains(deadlineSetters, name)
		for _, i := range keys { // any write may change a field's
			maps.DeleteFunc(c.ttls[txn.Key{DB: call.DB, Name: string(call.Args[i])}], func(question string, _ resp.Value) bool {
				return sets || question[0] == 'h'
			})
		}
	}
}
