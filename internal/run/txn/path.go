package txn

import (
	"slices"
	"time"

	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
)

// Path is a way to the upstream for one database and protocol.
type Path struct {
	Conn *wire.Conn
	// Lane is set if Conn is shared. It comes pinned.
	Lane *lanes.Lane
	// Enter puts a client's own connection into the state that was asked
	// for, and Leave puts it back.
	Enter, Leave [][]string
	// Asking puts ASKING in front of each command.
	Asking bool
	// Transacts says that MULTI and EXEC can be used, and behave as in Redis.
	Transacts bool
	// Login changes when the client becomes another user.
	Login uint64
	// GiveBack is set if it is borrowed.
	GiveBack func()
}

// Ask sends one command that changes no data, outside any transaction.
func (p Path) Ask(args [][]byte) (resp.Value, error) {
	b := newBatch()
	b.open(p)
	at := b.add(args...)
	if _, err := b.exchange(false); err != nil {
		return nil, &LostError{err}
	}
	return b.replies[at], nil
}

// Close gives the path up.
func (p Path) Close() {
	if p.Lane != nil {
		p.Lane.Unpin()
	}
}

// routes is a transaction's ways to the upstream.
type routes struct {
	// home is for db and protocol.
	home     Path
	db       int
	protocol resp.Protocol
	// unfenced means that commands of an earlier holder may still be
	// outstanding on the home lane.
	unfenced bool
	strayed  bool // it has used another path too
	pinned   []*lanes.Lane
	form     form
	// denied has the commands of luagate's own that the upstream has refused.
	denied []string
}

// dial asks the client for a path, and keeps its lane pinned until the end.
func (t *Txn) dial(db int, protocol resp.Protocol, own bool) (Path, error) {
	path, err := t.client.Path(db, protocol, own)
	if err == nil && path.Lane != nil {
		if slices.Contains(t.pinned, path.Lane) {
			path.Lane.Unpin()
		} else {
			t.pinned = append(t.pinned, path.Lane)
		}
	}
	return path, err
}

// Reroute is for a job that has changed the state of its client's own connection.
func (t *Txn) Reroute() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.redial(); t.watch.isOn && t.watch.path.Login != t.home.Login {
		t.abandon(unprotected("AUTH", "changes the user between WATCH and a script", "Send it before WATCH"))
	}
}

// redial replaces the home path, if there is another.
func (t *Txn) redial() {
	if home, err := t.dial(t.db, t.protocol, false); err == nil {
		t.home = home
		t.home.Transacts = home.Transacts || t.watch.path.Transacts
	}
}

// path returns the way for a call. Before it leaves the home lane, it waits for
// what an earlier holder of the locks may still have outstanding there.
func (t *Txn) path(db int, protocol resp.Protocol, own bool) (Path, bool) {
	if t.watch.path.Conn != nil {
		return t.watchedPath(db, protocol), true
	}
	if !own && db == t.db && protocol == t.protocol && !t.job.Multi {
		return t.home, true
	}
	if t.strayed = true; t.unfenced {
		t.batch.open(t.home)
		if t.batch.add(pingWord); !t.isAnswered(false) {
			return Path{}, false
		}
	}
	path, err := t.dial(db, protocol, own)
	if err != nil && t.err == nil {
		t.err = err
	}
	return path, err == nil
}

var pingWord = []byte("PING")

// openBatch begins a round trip of luagate's own. It returns nil if there is no way.
func (t *Txn) openBatch(db int, protocol resp.Protocol) *batch {
	if t.watches() && !t.borrow() {
		return nil
	}
	path, ok := t.path(db, protocol, false)
	if !ok {
		return nil
	}
	t.batch.open(path)
	return t.batch
}

// query makes the round trip of a batch with no MULTI, and returns when it began.
func (t *Txn) query(writes bool) (sent time.Time, ok bool) {
	sent = time.Now()
	return sent, len(t.batch.position) == 0 || t.isAnswered(writes)
}

func (t *Txn) isAnswered(writes bool) bool {
	_, err := t.exchange(writes)
	if err != nil {
		t.lose(err)
	}
	return err == nil
}

// exchange sends the batch and waits for its replies.
func (t *Txn) exchange(writes bool) (v verdict, err error) {
	began, job := time.Now(), t.job
	if t.watch.convoy != nil {
		v, err = t.exchangeAboard(writes)
	} else {
		v, err = t.batch.exchange(writes)
	}
	took := time.Since(began)
	job.trips, job.waited, job.outcome.RoundTrips = job.trips+1, job.waited+took, job.outcome.RoundTrips+1
	t.group.trips, t.group.waited = t.group.trips+1, t.group.waited+took
	t.unfenced = false // path has seen to it, if the batch went elsewhere
	return v, err
}
