package debugger

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/slotlock"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/upstream"
)

const (
	// maxServers bounds the private servers of one proxy, and serverMemory the data in each.
	maxServers   = 4
	serverMemory = "256mb"
	startLimit   = 10 * time.Second
)

var errServerLost = errors.New("the debugger's private redis-server was lost")

// private is the redis-server of one session. All calls to it form one
// transaction, which keeps the copies from expiring while the script stands still.
type private struct {
	server *upstream.Private
	pool   *lanes.Pool
	txn    *txn.Txn
}

func startPrivate() (*private, error) {
	server, err := upstream.StartPrivate(upstream.PrivateOptions{})
	if err != nil {
		return nil, err
	}
	p := &private{server: server}
	if err := p.connect(); err != nil {
		return nil, errors.Join(fmt.Errorf("the private redis-server does not answer: %w", err), p.stop())
	}
	return p, nil
}

func (p *private) connect() error {
	ctx, cancel := context.WithTimeout(context.Background(), startLimit)
	defer cancel()
	capabilities, err := upstream.Probe(ctx, p.server.Endpoint, upstream.ProbeOptions{})
	for err != nil {
		select {
		case <-ctx.Done():
			return err
		case <-p.server.Exited():
			return err
		case <-time.After(20 * time.Millisecond):
			capabilities, err = upstream.Probe(ctx, p.server.Endpoint, upstream.ProbeOptions{})
		}
	}
	p.pool = lanes.NewPool(p.server.Endpoint, capabilities)
	if reply, err := p.pool.Ask("CONFIG", "SET", "maxmemory", serverMemory); err != nil || reply.IsError() {
		return errors.Join(err, errors.New("CONFIG SET maxmemory has failed"))
	}
	engine := &txn.Engine{Locks: new(slotlock.Table), Waiters: p, Log: zap.NewNop()}
	p.txn, err = engine.Begin(p, &txn.Job{Options: txn.Options{Protocol: resp.RESP2, AllSlots: true}, Work: p})
	return err
}

func (p *private) stop() error {
	if p.txn != nil {
		p.txn.Abandon(errServerLost)
		p.txn.Finish()
	}
	if p.pool != nil {
		p.pool.Close()
	}
	return p.server.Stop()
}

// hasDatabase must be asked before a call, since a failure there would end the transaction.
func (p *private) hasDatabase(db int) bool {
	_, err := p.pool.Lane(lanes.LaneKey{DB: db, Protocol: resp.RESP2})
	_, refused := errors.AsType[*wire.RefusedError](err)
	return !refused
}

func (p *private) do(call txn.Call) (resp.Value, error) {
	call.Command = p.pool.Commands.Lookup(call.Args)
	reply, err := p.txn.Call(call)
	if err != nil && !errors.Is(err, txn.ErrExpired) {
		return nil, errServerLost
	}
	return reply, err
}

// The rest makes a private the transaction's Client, Waiters and Work. The
// server has no other clients, and one user who may do anything.

func (p *private) Upstream() *lanes.Pool { return p.pool }

func (p *private) Path(db int, protocol resp.Protocol, _ bool) (txn.Path, error) {
	lane, err := p.pool.Lane(lanes.LaneKey{DB: db, Protocol: protocol})
	if err != nil {
		return txn.Path{}, err
	}
	lane.Pin() // nothing sweeps this pool
	return txn.Path{Conn: lane.Conn, Lane: lane, Transacts: true}, nil
}

func (p *private) Borrow(db int, protocol resp.Protocol, _ time.Duration) (txn.Path, error) {
	path, err := p.Path(db, protocol, false)
	path.GiveBack = path.Close
	return path, err
}

func (*private) NoteWriteOn(*lanes.Lane)                 {}
func (*private) AwaitUnpaused() error                    { return nil }
func (*private) Await(hold *slotlock.Hold) error         { return <-hold.Ready() }
func (*private) MayHold([]byte) bool                     { return true }
func (*private) Verdict([][]byte) resp.Value             { return nil }
func (*private) Run(*txn.Txn)                            {}
func (*private) Interrupt(error)                         {}
func (*private) Tracks() bool                            { return false }
func (*private) Track(int, [][]byte) error               { return nil }
func (*private) Awaits(int, []byte) bool                 { return false }
func (*private) Destinations([]uint16, txn.Key) []uint16 { return nil }
func (*private) Wake([]txn.Key)                          {}
func (*private) Finished(txn.Outcome, *wire.Burst)       {}
