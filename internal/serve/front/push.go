package front

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
)

// pushState is what it takes to tell replies from the rest of what the own
// connection receives. Its reader writes it.
type pushState struct {
	resp3, monitor atomic.Bool
	tunnel         atomic.Pointer[tunnel]
	subscriptions  [subscriptionKinds]atomic.Int64
	// confirming is the kind of the confirmations that a request waits for.
	confirming atomic.Pointer[string]
}

type subscriptionKind uint8

const (
	channels subscriptionKind = iota
	patterns
	shardChannels
	subscriptionKinds
)

// confirmations are named after their commands.
var confirmations = map[string]subscriptionKind{
	"subscribe": channels, "unsubscribe": channels,
	"psubscribe": patterns, "punsubscribe": patterns,
	"ssubscribe": shardChannels, "sunsubscribe": shardChannels,
}

var allowedWhileSubscribed = map[string]bool{
	"subscribe": true, "unsubscribe": true, "psubscribe": true, "punsubscribe": true,
	"ssubscribe": true, "sunsubscribe": true, "ping": true, "quit": true, "reset": true,
}

func (p *pushState) isSubscribed() bool {
	return p.subscriptions[channels].Load()+p.subscriptions[patterns].Load()+p.subscriptions[shardChannels].Load() > 0
}

// isConfined reports whether the client is subscribed in RESP2, where little else is allowed.
func (p *pushState) isConfined() bool { return !p.resp3.Load() && p.isSubscribed() }

func (p *pushState) reset() {
	p.resp3.Store(false)
	p.monitor.Store(false)
	for i := range p.subscriptions {
		p.subscriptions[i].Store(0)
	}
}

// count follows a confirmation, which has one total for channels and patterns.
func (p *pushState) count(frame resp.Value) {
	kind, ok := confirmations[string(frame.At(0).Bytes())]
	total, isCount := frame.At(2).Int()
	if !ok || !isCount {
		return
	}
	if kind != shardChannels {
		total -= p.subscriptions[channels+patterns-kind].Load()
	}
	p.subscriptions[kind].Store(total)
}

func pushHandlers() map[string]handler {
	handlers := map[string]handler{
		"pubsub|channels": {observe: hideClaim},
		"monitor":         {serve: (*client).monitor},
		"sync":            {serve: (*client).openTunnel},
		"psync":           {serve: (*client).openTunnel},
		"replconf":        {serve: (*client).replconf},
	}
	for name := range confirmations {
		handlers[name] = handler{frames: (*client).expectConfirmations, observe: (*client).noteConfirmation}
	}
	return handlers
}

func (c *client) expectConfirmations(r request) int {
	c.pushes.confirming.Store(&r.cmd.Name)
	if len(r.args) > 1 {
		c.confirmationsDue = len(r.args) - 1
	} else {
		c.confirmationsDue = max(int(c.pushes.subscriptions[confirmations[r.cmd.Name]].Load()), 1)
	}
	return c.confirmationsDue
}

func (c *client) noteConfirmation(r request, frame resp.Value) resp.Value {
	if c.confirmationsDue--; c.confirmationsDue == 0 || frame.IsError() {
		c.pushes.confirming.Store(nil)
	}
	c.pushes.count(frame)
	if r.silent && !frame.IsError() {
		c.outbox.push(frame) // CLIENT REPLY does not silence pushes
	}
	return frame
}

// hideClaim leaves luagate's own subscription out of a list of channels.
func hideClaim(_ *client, _ request, reply resp.Value) resp.Value {
	if reply.Len() == 0 {
		return reply
	}
	names := slices.DeleteFunc(reply.Items(), func(name resp.Value) bool { return name.Text() == command.ClaimChannel })
	return slices.Concat(append([]resp.Value{resp.AppendArray(nil, len(names))}, names...)...)
}

func (c *client) monitor(r request) {
	if !c.pushes.monitor.Load() { // Redis does not answer a second MONITOR
		c.pass(r, handler{observe: onSuccess(func(c *client, _ request) { c.pushes.monitor.Store(true) })})
	}
}

func (c *client) replconf(r request) {
	if len(r.args) > 2 && (command.Equal(r.args[1], "ack") || command.Equal(r.args[1], "getack")) {
		return // Redis answers neither, and heeds them only on a replication link
	}
	c.pass(r, handler{})
}

// ownListener is a client as the Listener of its own connection.
type ownListener client

func (l *ownListener) Closed() { (*client)(l).hangUp() }

func (l *ownListener) Unsolicited(frame resp.Value, awaited bool, burst *wire.Burst) bool {
	c := (*client)(l)
	if awaited && !c.pushes.isPush(frame) {
		return false
	}
	c.pushes.count(frame) // a cluster unsubscribes the clients of a slot that moves
	c.outbox.push(frame)
	burst.FlushLater(&c.outbox)
	if !awaited && c.outbox.backlog() > pushBacklog {
		c.throttle()
	}
	return true
}

func (p *pushState) isPush(frame resp.Value) bool {
	switch kind := frame.Kind(); {
	case kind == resp.Status:
		text := frame.Bytes() // a line of MONITOR begins with its time
		return p.monitor.Load() && len(text) > 0 && '0' <= text[0] && text[0] <= '9'
	case kind == resp.Push, kind == resp.Array && p.isConfined():
		name := string(frame.At(0).Bytes())
		if expected := p.confirming.Load(); expected != nil && *expected == name {
			return false
		}
		return kind == resp.Push || slices.Contains([]string{"message", "pmessage", "smessage", "sunsubscribe"}, name)
	}
	return false
}

// pushBacklog is how far a client may fall behind on pushes before luagate
// stops reading them, which leaves it to the upstream's own output limits.
const pushBacklog = 1 << 20

// throttle holds the own connection's reader back while no reply is due.
func (c *client) throttle() {
	c.outbox.Flush()
	for own := c.own.Load(); own != nil && c.outbox.backlog() > pushBacklog && !own.IsAwaited() && !own.IsClosed(); {
		time.Sleep(5 * time.Millisecond)
	}
}
