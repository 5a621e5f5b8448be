package replay

import (
	"bytes"
	"slices"
	"strconv"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// longestWait is how long a blocking command may wait for another connection's write.
const longestWait = 250 * time.Millisecond

// limitWait keeps a blocking command from holding the replay up. In order,
// what it was served is there already, and inside MULTI it does not wait.
func (p *planner) limitWait(j *job, r *request) {
	if r.cmd == nil {
		return
	}
	block, waits := r.cmd.ParseBlock(r.Args)
	if !waits {
		return
	}
	timeout, refusal := block.Timeout(r.Args)
	if refusal != nil {
		return
	}
	if timeout == 0 || timeout > longestWait {
		timeout = longestWait
	}
	s := &r.steps[0]
	s.args = slices.Clone(s.args)
	s.args[block.TimeoutIndex] = strconv.AppendFloat(nil, timeout.Seconds(), 'f', -1, 64)
	if block.IsStream() {
		s.args[block.TimeoutIndex] = strconv.AppendInt(nil, timeout.Milliseconds(), 10)
	}
	r.waited = true
	if p.target.Speed == InOrder {
		s.args, j.wrapped = asServed(block, s.args, s.want), p.target.transacts()
	}
}

// asServed narrows a call to the key that served it, as others may have filled
// in the same moment. For a stream it also puts an id in place of $.
func asServed(block command.Block, args [][]byte, reply resp.Value) [][]byte {
	served := reply
	if block.IsStream() && reply.Kind() == resp.Array {
		if reply.Len() != 1 {
			return args
		}
		served = reply.At(0)
	}
	if served.Len() < 2 || block.IsStream() && served.Len() > 2 {
		return args
	}
	keys := args[block.First : block.First+block.Count]
	i := slices.IndexFunc(keys, func(key []byte) bool { return bytes.Equal(key, served.At(0).Bytes()) })
	if i < 0 {
		return args
	}
	args = block.Narrow(args, i)
	if id := &args[len(args)-1]; block.IsStream() && string(*id) == "$" {
		*id = idBefore(served.At(1).At(0).At(0).Bytes())
	}
	return args
}

// waiter is a blocking command of MONITOR text that has found nothing. MONITOR
// shows when a client began to wait, and not when it was served.
type waiter struct {
	job      *job
	keys     [][]byte
	deadline time.Time // zero for never
}

// maxWaiters bounds those of clients that have gone, which MONITOR does not show either.
const maxWaiters = 10000

func newWaiter(j *job) waiter {
	r := j.requests[0]
	block, _ := r.cmd.ParseBlock(r.Args)
	w := waiter{job: j, keys: r.Args[block.First : block.First+block.Count]}
	if timeout, _ := block.Timeout(r.Args); timeout > 0 {
		w.deadline = r.Time.Add(timeout)
	}
	return w
}

// endsBefore reports whether the wait was over when a job came.
func (w waiter) endsBefore(j *job) bool {
	return w.job.conn == j.conn || j.kind == dataJob && !w.deadline.IsZero() && j.last().Time.After(w.deadline)
}

// mayBeServedBy reports whether a job names one of the keys.
func (w waiter) mayBeServedBy(j *job) (named bool) {
	j.eachEffect(func(_ int, args [][]byte, _ resp.Value) {
		for _, key := range w.keys {
			named = named || slices.ContainsFunc(args[1:], func(arg []byte) bool { return bytes.Equal(arg, key) })
		}
	})
	return named
}
