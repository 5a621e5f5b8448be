package blocking

import (
	"cmp"
	"slices"
	"time"

	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/upstream"
)

// Writes that bypass luagate wake nobody, so the waiters look for them.
const (
	// PollInterval is how often Poll expects to be called.
	PollInterval = 100 * time.Millisecond
	// triesPerPoll bounds the keys that are tried blindly in each round. They take turns.
	triesPerPoll = 8
	keysPerLook  = 500
)

// Poll tries the waiters whose keys may have got something.
func (r *Registry) Poll(pool *lanes.Pool) {
	if r.Len() == 0 || r.engine.Pause.IsOn() {
		return
	}
	blind, byDB := r.pollable(pool.Capabilities.Has(upstream.Cluster))
	for db, keys := range byDB {
		// A list or a sorted set has something if it exists, and one command asks about many.
		lane, err := ownLane(pool, db)
		for chunk := range slices.Chunk(keys, keysPerLook) {
			if err != nil || !r.tryExisting(lane.Conn, chunk) {
				blind = append(blind, chunk...)
			}
		}
	}
	for _, key := range r.leastRecent(blind) {
		r.try(key)
	}
}

// ownLane returns a connection to a database as luagate's own user.
func ownLane(pool *lanes.Pool, db int) (*lanes.Lane, error) {
	own := pool.OwnKey()
	own.DB = db
	return pool.Lane(own)
}

// pollable returns the keys that only a try tells anything of, and the others by their databases.
func (r *Registry) pollable(cluster bool) (blind []txn.Key, byDB map[int][]txn.Key) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	byDB = map[int][]txn.Key{}
	for key, waited := range r.keys {
		first := waited.lines[0].tickets.Front().Value.(ticket).waiter
		if cluster || len(r.keys) <= triesPerPoll && !first.mayStall || len(waited.lines) > 1 || first.block.IsStream() {
			blind = append(blind, key)
		} else {
			byDB[key.DB] = append(byDB[key.DB], key)
		}
	}
	return blind, byDB
}

// tryExisting finds the keys that exist by halving. It reports false if the upstream does not tell.
func (r *Registry) tryExisting(conn *wire.Conn, keys []txn.Key) bool {
	words := []string{"EXISTS"}
	for _, key := range keys {
		words = append(words, key.Name)
	}
	reply, _ := conn.Do(words...) // with no reply there is no number
	switch found, ok := reply.Int(); {
	case !ok || found == 0:
		return ok
	case int(found) < len(keys):
		return r.tryExisting(conn, keys[:len(keys)/2]) && r.tryExisting(conn, keys[len(keys)/2:])
	}
	for _, key := range keys {
		r.try(key)
	}
	return true
}

func (r *Registry) leastRecent(keys []txn.Key) []txn.Key {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.rounds++
	keys = slices.DeleteFunc(keys, func(key txn.Key) bool { return r.keys[key] == nil })
	slices.SortFunc(keys, func(a, b txn.Key) int { return cmp.Compare(r.keys[a].polled, r.keys[b].polled) })
	keys = keys[:min(len(keys), triesPerPoll)]
	for _, key := range keys {
		r.keys[key].polled = r.rounds
	}
	return keys
}

// try has the first in each of a key's lines tried, unless an earlier try still waits for the slot.
func (r *Registry) try(key txn.Key) {
	r.mu.Lock()
	defer r.mu.Unlock()
	waited := r.keys[key]
	if waited == nil || waited.polling {
		return
	}
	waited.polling = true
	go func() {
		s := r.newService()
		s.cover(key)
		s.ready(key)
		if s.await(r.engine.Locks.Request(s.hold)); !r.engine.Pause.IsOn() {
			s.serveReady()
		}
		s.finish()
		r.mu.Lock()
		defer r.mu.Unlock()
		waited.polling = false
	}()
}
