package upstream

import (
	"context"
	"crypto/rand"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/system/quickio"
)

// LaneKey is all the state of a connection that a command's result depends on.
// Clients with the same key can share one connection.
type LaneKey struct {
	Credentials Credentials
	DB          int
	Protocol    resp.Protocol
	ReadOnly    bool // as set by READONLY on a cluster replica
	// Checks asks for a connection that stays inside MULTI and never sends
	// EXEC. It tells whether the upstream would accept a command, and runs none.
	Checks bool
}

// Lane is a connection that clients share.
type Lane struct {
	Conn
	// ID is unique in this process, and never 0.
	ID uint64

	name     string // as CLIENT LIST shows it; empty if the upstream would not take it
	clientID int64
	pins     atomic.Int64 // scripts that use it; negative once it is retired
	idle     int          // the pool's: sweeps since it was last used
	queued   atomic.Int64 // bytes that a checking lane has left in the upstream
}

// RefusedError is an error reply to a command that sets a connection up.
type RefusedError struct{ Reply resp.Value }

func (e *RefusedError) Error() string {
	return "the upstream answered " + strconv.Quote(e.Reply.Text())
}

var (
	laneIDs      atomic.Uint64
	instanceName = "luagate-" + strings.ToLower(rand.Text()[:8])
)

const (
	handshakeTimeout = 10 * time.Second
	// fenceLimit bounds the time for which a lost lane's writes keep their locks.
	fenceLimit = 2 * time.Second
)

func (p *Pool) dial(key LaneKey) (*Lane, error) {
	socket, err := p.Endpoint.Dial(p.ctx)
	if err != nil {
		return nil, err
	}
	lane := &Lane{ID: laneIDs.Add(1)}
	lane.socket, lane.shared = socket, true
	if quickio.IsLocal(socket) {
		lane.nearby, _ = socket.(*quickio.Conn) // not so with TLS
	}
	lane.fence = func() { p.fence(lane) }
	lane.start(sharedReadBuffer)
	defer time.AfterFunc(handshakeTimeout, lane.Close).Stop()
	defer context.AfterFunc(p.ctx, lane.Close)()
	if err := lane.handshake(key, p.Capabilities); err != nil {
		lane.Close()
		return nil, err
	}
	return lane, nil
}

func (l *Lane) handshake(key LaneKey, capabilities *Capabilities) error {
	if err := l.Authenticate(key.Credentials); err != nil {
		return err
	}
	if capabilities.Has(ClientID) && !key.Checks {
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
			return &RefusedError{reply}
		}
	}
	return nil
}

// Authenticate presents credentials. With none, it makes sure that none are needed.
func (c *Conn) Authenticate(credentials Credentials) error {
	words := []string{"PING"}
	if credentials.Given {
		words = credentials.AuthCommand()
	}
	reply, err := c.Do(words...)
	if err == nil && reply.IsError() && (credentials.Given || !ProvesAccess(reply)) {
		return &RefusedError{reply}
	}
	return err
}

// ProvesAccess reports whether a reply to PING shows an authenticated
// connection. Redis gives these refusals only after its check for that.
func ProvesAccess(reply resp.Value) bool {
	for _, code := range []string{"NOPERM", "MASTERDOWN", "MISCONF", "LOADING", "BUSY"} {
		if reply.HasCode(code) {
			return true
		}
	}
	return !reply.IsError() || IsUnknownCommand(reply)
}

// IsUnknownCommand reports whether the upstream does not have a command.
func IsUnknownCommand(reply resp.Value) bool {
	return reply.IsError() && strings.HasPrefix(strings.ToLower(reply.Text()), "err unknown command")
}

// Pin keeps the pool from closing an idle lane. It fails if that has happened.
func (l *Lane) Pin() bool { return l.pins.Add(1) > 0 && !l.IsClosed() }

// Unpin undoes Pin.
func (l *Lane) Unpin() { l.pins.Add(-1) }

// retire closes the lane if nobody needs it.
func (l *Lane) retire() bool {
	const retired = -1 << 62
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.IsAwaited() || !l.pins.CompareAndSwap(0, retired) {
		return false
	}
	l.Close()
	return true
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
		sleep(ctx, blindFence)
	}
}

// evict reports whether the lane is gone from the upstream. The name is
// checked first, as a restarted upstream gives the same id to somebody else.
func (p *Pool) evict(ctx context.Context, lane *Lane) bool {
	conn, err := p.Endpoint.Connect(ctx)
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

// Connect opens a connection as luagate's own user.
func (e Endpoint) Connect(ctx context.Context) (*Conn, error) { return e.connect(ctx, nil) }

func (e Endpoint) connect(ctx context.Context, listener Listener) (*Conn, error) {
	socket, err := e.Dial(ctx)
	if err != nil {
		return nil, err
	}
	conn := NewConn(socket, listener)
	defer time.AfterFunc(handshakeTimeout, conn.Close).Stop()
	defer context.AfterFunc(ctx, conn.Close)()
	if err := conn.Authenticate(e.Credentials); err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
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
