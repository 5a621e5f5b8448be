package replay

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
)

// maxSubscribers bounds those of one client, as MONITOR never shows one leave.
const maxSubscribers = 256

// client plays jobs one after another, for one recorded connection or for many.
// It connects when it first has to.
type client struct {
	ctx         context.Context
	target      *target
	judge       *judge
	link        *link
	subscribers map[uint64]*subscriber
}

func newClient(ctx context.Context, t *target, g *judge) *client {
	return &client{ctx: ctx, target: t, judge: g, subscribers: map[uint64]*subscriber{}}
}

func (c *client) play(j *job) error {
	switch j.kind {
	case dataJob:
		return c.send(entry{job: j})
	case subscriptionJob:
		return c.subscribe(j)
	}
	c.dropSubscriber(j.conn)
	return nil
}

func (c *client) send(e entry) (err error) {
	if c.link == nil {
		if c.link, err = openLink(c.ctx, c.target, c.judge); err != nil {
			return err
		}
	}
	return c.link.send(e)
}

func (c *client) drain() error {
	if c.link == nil {
		return nil
	}
	return c.link.drain()
}

func (c *client) disconnect() {
	if c.link != nil {
		c.link.close()
		c.link = nil
	}
}

func (c *client) close() {
	c.disconnect()
	for conn := range c.subscribers {
		c.dropSubscriber(conn)
	}
}

func (c *client) dropSubscriber(conn uint64) {
	if s := c.subscribers[conn]; s != nil {
		s.conn.Close()
		delete(c.subscribers, conn)
	}
}

// subscriber is a connection that subscribes, and throws its messages away.
type subscriber struct {
	conn *wire.Conn
	// confirming is set while a request awaits its first frame.
	confirming atomic.Bool
}

func (*subscriber) Closed() {}

func (s *subscriber) Unsolicited(frame resp.Value, awaited bool, _ *wire.Burst) bool {
	switch name := frame.At(0).Text(); {
	case !awaited, name == "message", name == "pmessage", name == "smessage":
		return true
	case subscribing[name]:
		return !s.confirming.Swap(false)
	}
	return false
}

func (c *client) subscribe(j *job) error {
	s, err := c.subscriberFor(j)
	if err != nil {
		return err
	}
	only, started := &j.requests[0].steps[0], time.Now()
	s.confirming.Store(true)
	// The reply to the PING shows where the confirmations end.
	wire := append(resp.AppendCommand(nil, only.args...), wire.Ping...)
	return c.target.within(c.ctx, s.conn, func() error {
		replies, err := s.conn.Exchange(wire, 2)
		if err == nil {
			only.got = replies[0]
			c.judge.judge(j, &answer{latency: time.Since(started), otherProtocol: true})
		}
		return err
	})
}

func (c *client) subscriberFor(j *job) (s *subscriber, err error) {
	if s = c.subscribers[j.conn]; s != nil && !s.conn.IsClosed() {
		return s, nil
	}
	for conn := range c.subscribers {
		if len(c.subscribers) < maxSubscribers {
			break
		}
		c.dropSubscriber(conn)
	}
	s = new(subscriber)
	if s.conn, err = c.target.connect(c.ctx, s); err != nil {
		return nil, err
	}
	c.subscribers[j.conn] = s
	if j.protocol == resp.RESP3 {
		_ = s.conn.Send(resp.AppendCommand(nil, "HELLO", "3"), false, wire.Ignore) // the next request reports a loss
	}
	return s, nil
}
