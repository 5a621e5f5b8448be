package front

import (
	"net"
	"sync"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
)

// openTunnel serves SYNC and PSYNC. The locks are for the snapshot that follows.
func (y *relay) openTunnel(r request) {
	if y.own.drain(); y.pushes.areExpected() || y.pushes.isMonitor() {
		y.replies.send(r, refusal.TunnelWithPushes)
		return
	}
	cl := &claim{leased: new(sync.Once)}
	cl.hold.All = true
	if err := y.locks.lock(cl, false, nil); err != nil {
		y.replies.send(r, y.engine.Refusal(err))
		return
	}
	time.AfterFunc(lease, func() { cl.release(y.locks) })
	y.own.becomeTunnel(r)
}

func (o *ownConn) isTunnel() bool { return o.tunnel.Load() != nil }

// becomeTunnel sends r, and waits for the upstream to accept or refuse it.
func (o *ownConn) becomeTunnel(r request) {
	own, t := o.Conn(), &tunnel{settled: make(chan struct{})}
	o.keepingAlive.Lock()
	o.ask("PING") // behind any that keepAlive has sent
	o.tunnel.Store(t)
	o.keepingAlive.Unlock()
	_ = own.Send(r.wire, false, nil) // if it is closed, so is the client
	select {
	case <-t.settled:
	case <-own.Done():
	}
}

// tunnel is the own connection after SYNC or PSYNC, when what comes back is not RESP.
type tunnel struct {
	// settled is closed once the upstream has begun to replicate, or has refused.
	settled          chan struct{}
	started, refused bool // the reader's
}

// sendThroughTunnel passes a replica's acknowledgements, and nothing that would need a lock.
func (o *ownConn) sendThroughTunnel(r request) {
	if command.Equal(r.args[0], "replconf") || command.Equal(r.args[0], "ping") {
		_ = o.Conn().Send(r.wire, false, nil) // if it is closed, so is the client
	}
}

// tappedSocket is the own connection's socket. In a tunnel, what it reads goes
// straight to the client.
type tappedSocket struct {
	net.Conn
	own *ownConn
}

func (s tappedSocket) Read(p []byte) (int, error) {
	o := s.own
	for {
		n, err := s.Conn.Read(p)
		t := o.tunnel.Load()
		if t == nil || n == 0 {
			return n, err
		}
		o.outbox.push(p[:n])
		if !t.started {
			if t.started, t.refused = true, resp.Kind(p[0]) == resp.Error; !t.refused {
				close(t.settled)
			}
		}
		if t.refused && p[n-1] == '\n' {
			o.tunnel.Store(nil)
			close(t.settled)
		}
		o.throttle()
	}
}
