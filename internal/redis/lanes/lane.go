package lanes

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/upstream"
)

// LaneKey is all the state of a connection that a command's result depends on.
// Clients with the same key can share one connection.
type LaneKey struct {
	Credentials upstream.Credentials
	DB          int
	Protocol    resp.Protocol
	ReadOnly    bool // as set by READONLY on a cluster replica
	// Checks asks for a connection that stays inside MULTI and never sends
	// EXEC. It tells whether the upstream would accept a command, and runs none.
	Checks bool
}

// Lane is a connection that clients share.
type Lane struct {
	*wire.Conn
	// ID is unique in this process, and never 0.
	ID uint64

	name     string // as CLIENT LIST shows it; empty if the upstream would not take it
	clientID int64
	pins     atomic.Int64 // scripts that use it; negative once it is retired
	idle     int          // the pool's: sweeps since it was last used
	queued   atomic.Int64 // bytes that a checking lane has left in the upstream
}

var laneIDs atomic.Uint64

// fenceLimit bounds the time for which a lost lane's writes keep their locks.
const fenceLimit = 2 * time.Second

func (p *Pool) dial(key LaneKey) (*Lane, error) {
	socket, err := p.Endpoint.Dial(p.ctx)
	if err != nil {
		return nil, err
	}
	lane := &Lane{ID: laneIDs.Add(1)}
	lane.Conn = wire.NewShared(socket, func() { p.fence(lane) })
	lane.SetPipelining(p.Capabilities.Has(upstream.Pipelining))
	defer time.AfterFunc(wire.HandshakeTimeout, lane.Close).Stop()
	defer context.AfterFunc(p.ctx, lane.Close)()
	if err := lane.handshake(key, p.Capabilities); err != nil {
		lane.Close()
		return nil, err
	}
	return lane, nil
}

func (l *Lane) handshake(key LaneKey, capabilities *upstream.Capabilities) error {
	if err := l.Authenticate(key.Credentials.AuthCommand()); err != nil {
		return err
	}
	if key.Checks {
		nameAs("checks", l.Conn, capabilities)
	} else if capabilities.Has(upstream.ClientID) {
		name := fmt.Sprintf("%s-lane-%d", instanceName, l.ID)
		replies, err := l.Pipeline([]string{"CLIENT", "SETNAME", name}, []string{"CLIENT", "ID"})
		if err != nil {
			return err
		}
		if id, ok := replies[1].Int(); ok && !replies[0].IsError() {
			l.name, l.clientID = name, id
		}
	}
	for _, step := range []struct {
		needed bool
		words  []string
	}{
		{key.Protocol == resp.RESP3, []string{"HELLO", "3"}},
		{key.DB != 0, []string{"SELECT", strconv.Itoa(key.DB)}},
		{key.ReadOnly, []string{"READONLY"}},
		{key.Checks, []string{"MULTI"}},
	} {
		if !step.needed {
			continue
		}
		if reply, err := l.Do(step.words...); err != nil {
			return err
		} else if reply.IsError() {
			return &wire.RefusedError{Reply: reply}
		}
	}
	return nil
}

// Pin keeps the pool from closing an idle lane. It fails if that has happened.
func (l *Lane) Pin() bool { return l.pins.Add(1) > 0 && !l.IsClosed() }

// Unpin undoes Pin.
func (l *Lane) Unpin() { l.pins.Add(-1) }

// retire closes the lane if nobody needs it.
func (l *Lane) retire() bool {
	const retired = -1 << 62
	return l.CloseIfIdle(func() bool { return l.pins.CompareAndSwap(0, retired) })
}

// fence waits until the upstream has dropped a lost lane, whose last writes
// could otherwise land after their locks have passed on.
func (p *Pool) fence(lane *Lane) {
	ctx, cancel := context.WithTimeout(context.Background(), fenceLimit)
	defer cancel()
	for lane.name != "" && ctx.Err() == nil {
		if p.evict(ctx, lane) {
			return
		}
		sleep(ctx, 50*time.Millisecond)
	}
	if lane.name == "" {
		sleep(ctx, wire.BlindFence)
	}
}

// evict reports whether the lane is gone from the upstream. The name is
// checked first, as a restarted upstream gives the same id to somebody else.
func (p *Pool) evict(ctx context.Context, lane *Lane) bool {
	conn, err := Connect(ctx, p.Endpoint)
	if err != nil {
		return false
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, conn.Close)()
	id := strconv.FormatInt(lane.clientID, 10)
	list, err := conn.Do("CLIENT", "LIST", "ID", id)
	if err != nil || list.IsError() {
		sleep(ctx, fenceLimit) // asking again would not help
		return false
	}
	if !strings.Contains(list.Text(), " name="+lane.name+" ") {
		return true
	}
	killed, err := conn.Do("CLIENT", "KILL", "ID", id)
	return err == nil && !killed.IsError()
}

// sleep reports false if ctx ended first.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
