package front

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/slotlock"
	"github.com/luagate/luagate/internal/store/dataset"
)

// A recording's starting data is copied while the traffic goes on. The keys
// that are written meanwhile are copied again, and the last of them while all
// slots are held. The data then stands as at one moment, where the traffic's records begin.

const (
	// manyChanges is how many changed keys may gather, and fewChanges how many are not worth another round.
	manyChanges = 20_000
	fewChanges  = 100
	// leastPauseLimit applies if scripts have a lower time limit, or none.
	leastPauseLimit = 5 * time.Second
	copyTimeout     = time.Minute
)

// recordData gives a new recording its starting data, or else ends it.
func (s *Server) recordData(r *Recorder) error {
	err := s.copyData(r)
	if err == nil {
		s.log.Info("the recording has its starting data, and now takes the traffic")
		return nil
	}
	err = fmt.Errorf("cannot copy the starting data: %w", err)
	r.sink.Abandon(err)
	_ = s.stopRecording(r) // it logs the same cause
	return err
}

func (s *Server) copyData(r *Recorder) error {
	current := s.service.Load()
	for ; current == nil; current = s.service.Load() {
		select {
		case <-s.ctx.Done():
			return errShuttingDown
		case <-time.After(time.Millisecond):
		}
	}
	pool := current.pool
	upstream, err := dataset.Open(pool.Context(), pool.Endpoint, pool.Capabilities, copyTimeout)
	if err != nil {
		return err
	}
	defer upstream.Close()
	c := &copier{server: s, pool: pool, upstream: upstream, sink: r.sink, changes: r.changes.Load()}
	if err := c.run(); err != nil {
		return err
	}
	r.changes.Store(nil)
	return nil
}

type copier struct {
	server   *Server
	pool     *lanes.Pool
	upstream *dataset.Server
	sink     Sink
	changes  *changes
}

func (c *copier) run() error {
	for began := time.Now(); c.server.blindExecs.Load() > 0; time.Sleep(time.Millisecond) {
		if time.Since(began) > c.pauseLimit() {
			return errors.New("a transaction does not end, or this command is part of one")
		}
	}
	// The pause waits for the writes that began with no record.
	if err := c.paused(func() error { c.changes.follow(c.pool.Commands); return nil }); err != nil {
		return err
	}
	err := c.upstream.Scan(func(db int, names []string) error {
		if err := c.upstream.Read(db, names, c.write); err != nil || c.changes.count() < manyChanges {
			return err
		}
		if err := c.catchUp(); err != nil || c.changes.count() < manyChanges {
			return err
		}
		return c.paused(c.copyChanged) // the clients are faster than the copy
	})
	if err == nil {
		err = c.catchUp()
	}
	if err != nil {
		return err
	}
	return c.paused(c.finish)
}

// write puts deadlines on the clock of the records, which is luagate's.
func (c *copier) write(key dataset.Key, args [][]byte) error {
	if string(args[0]) == "PEXPIREAT" {
		deadline, _ := resp.ParseInt(args[2])
		args[2] = strconv.AppendInt(nil, deadline-c.pool.Capabilities.Skew.Milliseconds(), 10)
	}
	return c.sink.AppendData(key.DB, args)
}

// catchUp copies the changed keys for as long as each round halves them.
func (c *copier) catchUp() error {
	for before := c.changes.count(); before > fewChanges; {
		if err := c.copyChanged(); err != nil {
			return err
		}
		after := c.changes.count()
		if after > before/2 {
			break
		}
		before = after
	}
	return nil
}

func (c *copier) copyChanged() error {
	changed, err := c.changes.drain()
	for db, names := range changed {
		if err == nil {
			err = c.upstream.Read(db, names, c.write)
		}
	}
	return err
}

func (c *copier) finish() error {
	if err := c.copyChanged(); err != nil {
		return err
	}
	var loads [][][]byte
	for _, code := range c.server.scripts.Functions.Codes() {
		loads = append(loads, command.Args("FUNCTION", "LOAD", "REPLACE", code))
	}
	for _, body := range c.server.options.LoadedScripts() {
		loads = append(loads, command.Args("SCRIPT", "LOAD", body))
	}
	for _, args := range loads {
		if err := c.sink.AppendData(0, args); err != nil {
			return err
		}
	}
	err := c.sink.EndData(time.Now())
	c.changes.end(c.sink)
	return err
}

func (c *copier) pauseLimit() time.Duration {
	return max(c.server.scripts.TimeLimit(), leastPauseLimit)
}

// paused does work while it holds all slots. Once that has taken as long as a
// script may, it lets the clients go on, and fails.
func (c *copier) paused(work func() error) error {
	locks, hold := c.server.locks, &slotlock.Hold{Mode: slotlock.Exclusive, All: true}
	limit := c.pauseLimit()
	expired := time.After(limit)
	if !locks.Request(hold) {
		select {
		case err := <-hold.Ready():
			if err != nil {
				return err
			}
		case <-expired:
			go func() {
				<-hold.Ready()
				locks.Release(hold)
			}()
			return errors.New("a script or transaction does not let go of its keys")
		}
	}
	defer locks.Release(hold)
	done := make(chan error, 1)
	go func() { done <- work() }()
	select {
	case err := <-done:
		return err
	case <-expired:
		err := fmt.Errorf("the keys that keep changing take more than %s to read: raise --busy-reply-threshold", limit)
		c.sink.Abandon(err) // before any client can write, so that work cannot complete the data
		return err
	}
}
