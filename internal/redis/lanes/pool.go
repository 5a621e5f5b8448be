// Package lanes keeps luagate attached to its upstream: the claim that makes it
// the owner, and the pool of connections that clients share. It knows nothing of
// clients, locks or scripts.
package lanes

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/system/secret"
	"github.com/luagate/luagate/upstream"
)

const (
	// MaxLanes bounds the shared connections. Clients beyond use their own.
	MaxLanes = 256
	// SweepInterval is how often Sweep expects to be called: well within the
	// shortest idle timeout that Redis can have.
	SweepInterval = 400 * time.Millisecond

	laneLifetime = int(time.Minute / SweepInterval) // in idle sweeps
	redialPause  = time.Second
	// maxQueuedChecks bounds what a checking lane leaves in the upstream's memory.
	maxQueuedChecks = 64 << 10
)

// ErrNoLane means that the pool is full or closed.
var ErrNoLane = errors.New("no shared connection is available")

// Pool is one spell of service by one upstream server: what it can do, and the
// lanes to it. After a restart or a failover there is a new Pool.
type Pool struct {
	Endpoint     upstream.Endpoint // resolved
	Capabilities *upstream.Capabilities
	Commands     *command.Table

	// WritesLongScores means that the upstream is known to write scores with 17 digits.
	WritesLongScores bool
	// Claimed means that other instances can tell that this one is there.
	Claimed bool

	connects *Connects
	// disguise is the host, or "unix", that the upstream takes luagate for, if that is not the true one.
	disguise    string
	ctx         context.Context
	close       context.CancelFunc
	aclEpoch    atomic.Uint64
	seenPrimary atomic.Pointer[time.Time]
	limits
	loansOut chan struct{} // has an item for each

	mu      sync.Mutex // guards the rest
	lanes   map[LaneKey]*pooled
	retired []*Lane // replaced, and waiting for their last replies
	loans   []*loan
}

type pooled struct {
	dialed chan struct{} // closed when the rest is set
	lane   *Lane
	err    error
	at     time.Time
}

// NewPool returns a pool with no lanes yet.
func NewPool(endpoint upstream.Endpoint, capabilities *upstream.Capabilities) *Pool {
	p := &Pool{Endpoint: endpoint, Capabilities: capabilities, Commands: command.TableOf(capabilities), lanes: map[LaneKey]*pooled{}}
	p.ctx, p.close = context.WithCancel(context.Background())
	p.loansOut, p.connects = make(chan struct{}, MaxLoans), new(Connects)
	p.aclEpoch.Store(1)
	p.idleTimeout.Store(-1)
	p.slowMicros.Store(10_000)
	p.slowEntries.Store(128)
	p.maxBulk.Store(resp.MaxBulk)
	p.WritesLongScores = capabilities.Has(upstream.Hello|upstream.ACL) && capabilities.OlderThan(7, 2)
	return p
}

// Lane returns the lane for key, dialling it if need be. The caller must have
// seen the credentials succeed on the client's own connection, because a lane
// stays authenticated after a password changes.
func (p *Pool) Lane(key LaneKey) (*Lane, error) {
	p.mu.Lock()
	entry := p.lanes[key]
	if entry != nil && !entry.isSpent() {
		p.mu.Unlock()
		<-entry.dialed
		return entry.lane, entry.err
	}
	if entry != nil && entry.lane != nil && !entry.lane.retire() {
		p.retired = append(p.retired, entry.lane)
	}
	if entry == nil && len(p.lanes) >= MaxLanes || p.ctx.Err() != nil {
		p.mu.Unlock()
		return nil, ErrNoLane
	}
	entry = &pooled{dialed: make(chan struct{})}
	p.lanes[key] = entry
	p.mu.Unlock()

	if key.Credentials == ownUser {
		key.Credentials = CurrentCredentials(p.Endpoint)
	}
	if entry.lane, entry.err = p.dial(key); entry.err == nil {
		p.connects.Lanes.Add(1)
	}
	entry.at = time.Now()
	close(entry.dialed)
	if entry.lane != nil && p.ctx.Err() != nil {
		entry.lane.Close() // Close came too early to see it
	}
	return entry.lane, entry.err
}

func (e *pooled) isDialed() bool {
	select {
	case <-e.dialed:
		return true
	default:
		return false
	}
}

func (e *pooled) isSpent() bool {
	switch {
	case !e.isDialed():
		return false
	case e.lane == nil:
		return time.Since(e.at) > redialPause
	}
	return e.lane.IsClosed() || e.lane.queued.Load() > maxQueuedChecks
}

// Check asks whether the upstream would accept a command from the key's user,
// without running it. The receiver gets QUEUED or the refusal. The command must
// not be one that acts inside MULTI: EXEC, DISCARD, MULTI, WATCH, RESET, QUIT.
func (p *Pool) Check(key LaneKey, request []byte, receiver wire.Receiver) error {
	if !p.Capabilities.Has(upstream.Transactions) {
		return ErrNoLane
	}
	key.Checks, key.Protocol = true, resp.RESP2
	var err error
	for range 3 { // the lane may be retired between the two steps
		var lane *Lane
		if lane, err = p.Lane(key); err != nil {
			return err
		}
		lane.queued.Add(int64(len(request)))
		if err = lane.Send(request, false, receiver); err == nil {
			return nil
		}
	}
	return err
}

// Verdict is Check for a caller that waits.
func (p *Pool) Verdict(key LaneKey, args [][]byte) (resp.Value, error) {
	replies, err := wire.Collect(1, func(receiver wire.Receiver) error {
		return p.Check(key, resp.AppendCommand(nil, args...), receiver)
	})
	if err != nil {
		return nil, err
	}
	return replies[0], nil
}

// UnixMilli returns what the upstream's clock shows at t.
func (p *Pool) UnixMilli(t time.Time) int64 { return t.Add(p.Capabilities.Skew).UnixMilli() }

// ownUser stands in a key for luagate's credentials, whose password may be another
// for each new lane. No client has it, as it is not Given.
var ownUser = upstream.Credentials{User: "luagate"}

// OwnKey returns the key of luagate's own user. No client's command may use it.
func (p *Pool) OwnKey() LaneKey {
	if store := secret.StoreOf(&p.Endpoint); store != nil && store.Last().Password != "" {
		return LaneKey{Credentials: ownUser, Protocol: resp.RESP2}
	}
	return LaneKey{Credentials: p.Endpoint.Credentials, Protocol: resp.RESP2}
}

// Ask sends a command that changes no data, as luagate's own user.
func (p *Pool) Ask(words ...string) (resp.Value, error) {
	lane, err := p.Lane(p.OwnKey())
	if err != nil {
		return nil, err
	}
	return lane.Do(words...)
}

// IsClusterReplica reports whether the upstream is a replica in a cluster. A no
// may be a second old.
func (p *Pool) IsClusterReplica() bool {
	if seen := p.seenPrimary.Load(); !p.Capabilities.Has(upstream.Cluster|upstream.Hello) || seen != nil && time.Since(*seen) < time.Second {
		return false
	}
	if reply, _ := p.Ask("HELLO"); reply.Field("role").Text() == "replica" { // HELLO needs no rights
		return true
	}
	p.seenPrimary.Store(new(time.Now()))
	return false
}

// ACLEpoch returns a number that changes when users' rights may have.
func (p *Pool) ACLEpoch() uint64 { return p.aclEpoch.Load() }

// ACLChanged makes everything that was learned about users' rights stale.
func (p *Pool) ACLChanged() {
	p.aclEpoch.Add(1)
	p.mu.Lock()
	defer p.mu.Unlock()
	for key, entry := range p.lanes {
		if entry.isDialed() && entry.lane == nil {
			delete(p.lanes, key)
		}
	}
}

// Sweep closes the lanes that nobody uses, and keeps the others alive.
func (p *Pool) Sweep() {
	p.mu.Lock()
	defer p.mu.Unlock()
	stillRetired := p.retired[:0]
	for _, lane := range p.retired {
		if !lane.IsClosed() && !lane.retire() {
			stillRetired = append(stillRetired, lane)
		}
	}
	clear(p.retired[len(stillRetired):])
	p.retired = stillRetired
	p.sweepLoans()

	for key, entry := range p.lanes {
		lane := entry.laneIfDialed()
		switch {
		case entry.isSpent() && (lane == nil || lane.IsClosed() || lane.retire()):
			delete(p.lanes, key)
		case lane == nil:
		case lane.WasUsed():
			lane.idle = 0
		case lane.idle >= laneLifetime && lane.retire():
			delete(p.lanes, key)
		default:
			lane.idle++
			if p.MayCloseIdle() {
				lane.KeepAlive()
			}
		}
	}
}

func (e *pooled) laneIfDialed() *Lane {
	if !e.isDialed() {
		return nil
	}
	return e.lane
}

// Close gives up every lane. Their outstanding requests fail.
func (p *Pool) Close() {
	p.close()
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, entry := range p.lanes {
		if lane := entry.laneIfDialed(); lane != nil {
			lane.Close()
		}
	}
	for _, lane := range p.retired {
		lane.Close()
	}
	for _, l := range p.loans {
		l.Close()
	}
}

// Context ends when the pool is closed.
func (p *Pool) Context() context.Context { return p.ctx }

// Lanes returns the number of shared connections.
func (p *Pool) Lanes() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.lanes)
}
