package front

import (
	"github.com/luagate/luagate/internal/redis/resp"
)

// replies gives each request of a client its place in the outbox, and in the recording.
type replies struct {
	outbox *outbox
	socket *socket
	tap    *tap
}

func (p *replies) reserve(r request) *slot { return p.reserveIn(p.tap.current(), r) }

// reserveIn is reserve for a given recording, which is nil for none.
func (p *replies) reserveIn(recorder *Recorder, r request) *slot {
	return p.outbox.reserve(r.silent, p.tap.begin(recorder, r))
}

func (p *replies) reserveUnrecorded(r request) *slot { return p.outbox.reserve(r.silent, nil) }

// send answers a request without the upstream.
func (p *replies) send(r request, reply resp.Value) { p.reserve(r).fill(reply, true, nil) }

// sendUnrecorded answers what is no command to luagate, whatever the reply mode.
func (p *replies) sendUnrecorded(reply resp.Value) {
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
