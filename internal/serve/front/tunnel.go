package front

import (
	"net"
	"sync"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/txn"
)

// tunnel is the own connection after SYNC or PSYNC, when what comes back is not RESP.
type tunnel struct {
	// settled is closed once the upstream has begun to replicate, or has refused.
	settled          chan struct{}
	started, refused bool // the reader's
}

// openTunnel serves SYNC and PSYNC. The locks are for the snapshot that follows.
func (c *client) openTunnel(r request) {
	if c.drain(); c.getsPushes() || c.pushes.monitor.Load() {
		c.reply(r, resp.NewError("ERR luagate cannot replicate over a connection that gets pushes"))
		return
	}
	cl := &claim{leased: new(sync.Once)}
	cl.hold.All = true
	if err := c.lock(cl, false, func() []txn.Key { return nil }); err != nil {
		c.reply(r, c.server.scripts.Refusal(err))
		return
	}
	time.AfterFunc(lease, func() { cl.release(c.server) })
	own, t := c.own.Load(), &tunnel{settled: make(chan struct{})}
	c.keepingAlive.Lock()
	c.askOwn("PING") // behind any that keepAlive has sent
	c.pushes.tunnel.Store(t)
	c.keepingAlive.Unlock()
	_ = own.Send(r.wire, false, nil) // if it is closed, so is the client
	select {
	case <-t.settled:
	case <-own.Done():
	}
}

// sendThroughTunnel passes a replica's acknowledgements, and nothing that would need a lock.
func (c *client) sendThroughTunnel(r request) {
	if command.Equal(r.args[0], "replconf") || command.Equal(r.args[0], "ping") {
		_ = c.own.Load().Send(r.wire, false, nil) // if it is closed, so is the client
	}
}

// tappedSocket is the own connection's socket. In a tunnel, what it reads goes
// straight to the client.
type tappedSocket struct {
	net.Conn
	client *client
}

func (s tappedSocket) Read(p []byte) (int, error) {
	c := s.client
	for {
		n, err := s.Conn.Read(p)
		t := c.pushes.tunnel.Load()
		if t == nil || n == 0 {
			return n, err
		}
		c.outbox.push(p[:n])
		if !t.started {
			if t.started, t.refused = true, resp.Kind(p[0]) == resp.Error; !t.refused {
				close(t.settled)
			}
		}
		if t.refused && p[n-1] == '\n' {
			c.pushes.tunnel.Store(nil)
			close(t.settled)
		}
		c.throttle()
	}
}
