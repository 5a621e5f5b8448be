package front

import (
	"sync"
	"sync/atomic"

	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/serve/blocking"
)

// parkedClients has a server's blocked clients, by the upstream's id for their connection.
type parkedClients struct {
	// pollingLanes counts those in WAIT who need the lanes to rest.
	pollingLanes atomic.Int64

	mu      sync.Mutex // guards waiters
	waiters map[int64]*blocking.Waiter
}

func (p *parkedClients) set(id int64, waiter *blocking.Waiter) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if waiter == nil {
		delete(p.waiters, id)
	} else if id > 0 {
		p.waiters[id] = waiter
	}
}

// unblock completes CLIENT UNBLOCK, once the upstream has accepted it and found nobody.
func (p *parkedClients) unblock(r request, reply resp.Value) resp.Value {
	if n, ok := reply.Int(); !ok || n != 0 {
		return reply
	}
	id, _ := resp.ParseInt(r.args[2])
	p.mu.Lock()
	waiter := p.waiters[id]
	p.mu.Unlock()
	switch {
	case waiter == nil:
	case r.has("error") && waiter.Cancel(refusal.Unblocked):
		return resp.NewInt(1)
	case waiter.TimeOut():
		return resp.NewInt(1)
	}
	return reply
}
