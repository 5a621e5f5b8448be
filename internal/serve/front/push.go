package front

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
)

// pushes is a client's subscriptions, tracking and MONITOR: what it takes to tell
// replies from the rest of what the own connection receives. Its reader writes it.
type pushes struct {
	resp3, monitor atomic.Bool
	subscriptions  [subscriptionKinds]atomic.Int64
	// confirming is the kind of the confirmations that a request waits for.
	confirming       atomic.Pointer[string]
	confirmationsDue int
	tracking         tracking
	outbox           *outbox

	mu sync.Mutex // guards the rest
	// holding keeps invalidations back, and holdingAll messages too.
	holding, holdingAll bool
	held                []byte
}

type tracking uint8

const (
	notTracking tracking = iota
	trackingReads
	trackingPrefixes
)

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

func (p *pushes) noteProtocol(protocol resp.Protocol) { p.resp3.Store(protocol == resp.RESP3) }

// showLines sends lines of MONITOR, unless that has ended meanwhile.
func (p *pushes) showLines(lines []byte) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.isMonitor() {
		p.outbox.push(lines)
		p.outbox.Flush()
	}
}

func (p *pushes) noteTracking(r request) {
	switch {
	case command.Equal(r.args[2], "off"):
		p.tracking = notTracking
	case r.has("bcast"):
		p.tracking = trackingPrefixes
	default:
		p.tracking = trackingReads
	}
}

func (p *pushes) Tracking() tracking { return p.tracking }

func (p *pushes) isMonitor() bool { return p.monitor.Load() }

// areExpected reports whether the client is subscribed, or tracks keys.
func (p *pushes) areExpected() bool { return p.tracking != notTracking || p.isSubscribed() }

func (p *pushes) isSubscribed() bool {
	return p.subscriptions[channels].Load()+p.subscriptions[patterns].Load()+p.subscriptions[shardChannels].Load() > 0
}

// isConfined reports whether the client is subscribed in RESP2, where little else is allowed.
func (p *pushes) isConfined() bool { return !p.resp3.Load() && p.isSubscribed() }

func (p *pushes) reset() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.tracking = notTracking
	p.resp3.Store(false)
	p.monitor.Store(false)
	for i := range p.subscriptions {
		p.subscriptions[i].Store(0)
	}
}

// count follows a confirmation, which has one total for channels and patterns.
func (p *pushes) count(frame resp.Value) {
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

// expectConfirmations returns the number of frames that will answer r.
func (p *pushes) expectConfirmations(r request) int {
	p.confirming.Store(&r.cmd.Name)
	if len(r.args) > 1 {
		p.confirmationsDue = len(r.args) - 1
	} else {
		p.confirmationsDue = max(int(p.subscriptions[confirmations[r.cmd.Name]].Load()), 1)
	}
	return p.confirmationsDue
}

func (p *pushes) noteConfirmation(r request, frame resp.Value) resp.Value {
	if p.confirmationsDue--; p.confirmationsDue == 0 || frame.IsError() {
		p.confirming.Store(nil)
	}
	p.count(frame)
	if r.silent && !frame.IsError() {
		p.outbox.push(frame) // CLIENT REPLY does not silence pushes
	}
	return frame
}

// deliver sends a frame that answers no request.
func (p *pushes) deliver(frame resp.Value) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.holdingAll || p.holding && string(frame.At(0).Bytes()) == "invalidate" {
		p.held = append(p.held, frame...)
	} else {
		p.outbox.push(frame)
	}
}

// holdInvalidations keeps them behind the reply to what luagate is running for
// the client, as Redis does. It reports whether release must follow.
func (p *pushes) holdInvalidations() bool {
	if p.tracking == notTracking {
		return false
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.holding = true
	return true
}

// holdAll keeps messages behind the reply that confirms their subscription. release must follow.
func (p *pushes) holdAll() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.holdingAll = true
}

func (p *pushes) release() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.outbox.push(p.held)
	p.holding, p.holdingAll, p.held = false, false, nil
	p.outbox.Flush()
}

// hideClaim leaves luagate's own subscription out of a list of channels.
func hideClaim(_ *client, _ request, reply resp.Value) resp.Value {
	if reply.Len() == 0 {
		return reply
	}
	names := slices.DeleteFunc(reply.Items(), func(name resp.Value) bool {
		return name.Text() == command.ClaimChannel || name.Text() == lanes.SharingChannel
	})
	return slices.Concat(append([]resp.Value{resp.AppendArray(nil, len(names))}, names...)...)
}

func (p *pushes) isPush(frame resp.Value) bool {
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
