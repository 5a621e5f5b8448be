package front

import (
	"errors"
	"fmt"
	"math"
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
	// largeKey is the size from which a key that changes is not copied again before the end.
	largeKey = 256 << 10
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
	c := &copier{
		server: s, pool: pool, upstream: upstream, sink: r.sink, changes: r.changes.Load(),
		large: map[dataset.Key]bool{}, stale: map[dataset.Key]bool{},
	}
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
	// stale has those of the large keys that have changed.
	large, stale map[dataset.Key]bool
	// size counts the bytes of the key in hand.
	inHand dataset.Key
	size   int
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
	for before := math.MaxInt; err == nil && len(c.stale) > 0 && len(c.stale) <= before/2; {
		before = len(c.stale)
		if err = c.copyStale(); err == nil {
			err = c.catchUp()
		}
	}
	if err != nil {
		return err
	}
	return c.paused(c.finish)
}

// write puts deadlines on the clock of the records, which is luagate's.
func (c *copier) write(key dataset.Key, args [][]byte) error {
	if key != c.inHand {
		c.inHand, c.size = key, 0
	}
	for _, arg := range args {
		c.size += len(arg)
	}
	if c.size > largeKey {
		c.large[key] = true
	}
	if name := string(args[0]); name == "PEXPIREAT" || name == "HPEXPIREAT" {
		deadline, _ := resp.ParseInt(args[2])
		args[2] = strconv.AppendInt(nil, deadline-c.pool.Capabilities.Skew.Milliseconds(), 10)
	}
	return c.sink.AppendData(key.DB, args)
}

// catchUp copies the changed keys for as long as each round halves them.
func (c *copier) catchUp() error {
	for {
		before := c.changes.count()
		err := c.copyChanged()
		if after := c.changes.count(); err != nil || after <= fewChanges || after > before/2 {
			return err
		}
	}
}

// copyChanged leaves the large keys to copyStale.
func (c *copier) copyChanged() error {
	changed, err := c.changes.drain()
	if err != nil {
		return err
	}
	for key := range changed {
		if c.large[key] {
			c.stale[key] = true
			delete(changed, key)
		}
	}
	return c.copy(changed)
}

func (c *copier) copyStale() error {
	defer clear(c.stale)
	return c.copy(c.stale)
}

func (c *copier) copy(keys map[dataset.Key]bool) error {
	names := map[int][]string{}
	for key := range keys {
		names[key.DB] = append(names[key.DB], key.Name)
	}
	c.size = 0
	for db, inDB := range names {
		if err := c.upstream.Read(db, inDB, c.write); err != nil {
			return err
		}
	}
	return nil
}

func (c *copier) finish() error {
	if err := c.copyChanged(); err != nil {
		return err
	}
	if err := c.copyStale(); err != nil {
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
				if <-hold.Ready() == nil {
					locks.Release(hold)
				}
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
