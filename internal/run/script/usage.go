package script

import (
	"bytes"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
)

// These feed INFO and SLOWLOG. The upstream counts the errors of the calls that reach it, and each is counted once.

func (e *Engine) countRefused(command string, reply resp.Value) {
	e.options.Usage.Count(command, 0, reply, false)
	e.options.Usage.CountError(reply)
}

func (r *run) noteRefusal(reply resp.Value) {
	const most = 1024 // a loop may get one in each turn
	if len(r.refusals) < most {
		r.refusals = append(r.refusals, reply)
	}
}

func (r *run) count(took time.Duration, reply resp.Value) {
	usage := r.session.engine.options.Usage
	usage.Count(r.command, took, reply, true)
	for _, refusal := range r.refusals {
		usage.CountError(refusal)
	}
	if reply.IsError() && !r.repeatsCallError(reply) {
		usage.CountError(reply)
	}
	if micros, most := r.session.caller.Upstream().SlowLog(); micros >= 0 && took.Microseconds() >= micros && !r.debugged {
		usage.Slow.Add(r.request, took, r.state.Origin, most)
	}
}

func (r *run) repeatsCallError(reply resp.Value) bool {
	return r.script.Failure != nil || r.returned != nil && r.returned.IsError() ||
		r.lastError != nil && bytes.HasPrefix(reply.Bytes(), r.lastError.Bytes())
}

// WasRefused reports whether a call in a trace has been turned away, and not run.
func WasRefused(reply resp.Value) bool {
	return reply.IsError() && (isUpstreamRefusal(reply) || bytes.Contains(reply, []byte(" script")))
}
