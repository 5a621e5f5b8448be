package front

import (
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/usage"
)

// replies gives each request of a client its place in the outbox, and in the recording.
type replies struct {
	outbox *outbox
	socket *socket
	tap    *tap
	usage  *usage.Usage
	// latency is that of the last request's command.
	latency *usage.Latency
}

func (p *replies) reserve(r request) *slot { return p.reserveIn(p.tap.current(), r) }

// reserveIn is reserve for a given recording, which is nil for none.
func (p *replies) reserveIn(recorder *Recorder, r request) *slot {
	s := p.outbox.reserve(r.silent, p.tap.begin(recorder, r))
	if r.cmd != nil && !r.queued {
		if p.latency == nil || p.latency.Command != r.cmd.Name {
			p.latency = p.usage.Latencies.Of(r.cmd.Name, r.cmd.Is(command.Blocking) || script.IsWait(r.cmd))
		}
		s.latency, s.began = p.latency, r.began
	}
	return s
}

func (p *replies) reserveUnrecorded(r request) *slot { return p.outbox.reserve(r.silent, nil) }

// send answers a request without the upstream.
func (p *replies) send(r request, reply resp.Value) {
	p.count(r, reply)
	p.reserve(r).fill(reply, true, nil)
}

// count takes in a reply that the upstream knows nothing of.
func (p *replies) count(r request, reply resp.Value) {
	if p.usage.CountError(reply); r.cmd != nil && r.cmd.Is(command.Scripting) {
		p.usage.Count(r.cmd.Name, usage.Now()-r.began, reply, false)
	}
}

// sendUnrecorded answers what is no command to luagate, whatever the reply mode.
func (p *replies) sendUnrecorded(reply resp.Value) {
	p.usage.CountError(reply)
	p.outbox.reserve(false, nil).fill(reply, true, nil)
}

// push writes a frame that answers no request.
func (p *replies) push(frame []byte) {
	p.outbox.push(frame)
	p.flush()
}

func (p *replies) flush() { p.outbox.Flush() }

// abandon ends a client whose request will get no reply. Replies to later
// requests must not take its place.
func (p *replies) abandon(s *slot) {
	p.socket.hangUp()
	s.cut()
}
