package txn

import (
	"slices"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/view"
	"github.com/luagate/luagate/upstream"
)

// This is how keys are held, how that is hidden from a script, and how it is undone. expiry.go says why.

// protect holds all keys whose deadline is near, and has the timer come back for the next.
func (t *Txn) protect() {
	c := &t.clock
	if c.next.IsZero() || c.powerless {
		return
	}
	if time.Until(c.next) <= margin {
		// Taking in twice the margin keeps a stream of deadlines from costing a trip each.
		t.holdSeen(t.keys.where(func(k *key) bool { return k.life.isDueWithin(2 * margin) }))
		t.holdSeenFields(t.keys.where(hasFields), 2*margin)
		t.findNextDeadline() // a write may have taken it away
	}
	t.watchDeadline(c.next)
}

// holdSeen is hold for keys that the jobs may have relied on.
func (t *Txn) holdSeen(keys []*key) {
	if gone := t.hold(keys); len(gone) > 0 && t.outrunsExpiry() {
		t.expireUnderJobs(0)
	}
}

// hold gives keys more time, and returns those for which that came too late.
func (t *Txn) hold(keys []*key) (gone []*key) {
	if t.clock.powerless || len(keys) == 0 {
		return nil
	}
	t.forEach(keys, func(b *batch, k *key) func(time.Time) {
		q := holding{key: k}
		if k.life.truth == nil {
			q.left = b.add(pttlWord, k.Name)
			if q.unix = q.left; t.pool.Capabilities.Has(upstream.ExpireTime) {
				q.unix = b.add(pexpireTimeWord, k.Name)
			}
		}
		q.held = b.add(pexpireWord, k.Name, number(holdSpan.Milliseconds()))
		return func(sent time.Time) {
			switch extended, ok := b.replies[q.held].Int(); {
			case !ok:
				t.clock.powerless = true
			case extended == 0:
				k.life.state, k.life.truth, gone = lost, nil, append(gone, k)
			default:
				t.noteHold(q, sent)
			}
		}
	})
	t.findNextDeadline()
	return gone
}

// holding is where a batch has the commands that hold a key: PTTL, PEXPIRETIME if there is one, and PEXPIRE.
type holding struct {
	key              *key
	left, unix, held int
}

// noteHold takes in the replies to one that has succeeded.
func (t *Txn) noteHold(q holding, sent time.Time) {
	l, replies := &q.key.life, t.batch.replies
	if l.truth == nil {
		// Counted from the reply, it may be late, but is never early.
		ms, _ := replies[q.left].Int()
		l.truth = t.deadlineAt(after(time.Now(), ms))
		if unix, ok := replies[q.unix].Int(); ok && q.unix != q.left {
			l.truth.unix, l.truth.exact = unix, true
		}
		t.clock.firstTruth = earlier(t.clock.firstTruth, l.truth.local)
	}
	t.clock.holds = true
	l.state, l.due, l.over = mortal, sent.Add(holdSpan), time.Now().Add(holdSpan+lapse)
}

func (t *Txn) deadlineAt(local time.Time) *deadline {
	return &deadline{local: local, unix: t.pool.UnixMilli(local)}
}

// forEach makes one round trip for each database. add puts one key's commands
// into the batch, and returns what to do when their replies are in.
func (t *Txn) forEach(keys []*key, add func(*batch, *key) func(sent time.Time)) {
	for len(keys) > 0 {
		db := keys[0].db
		b := t.openBatch(db, t.protocol)
		if b == nil {
			return
		}
		var handlers []func(time.Time)
		var others []*key
		for _, k := range keys {
			if k.db == db {
				handlers = append(handlers, add(b, k))
			} else {
				others = append(others, k)
			}
		}
		sent, ok := t.query(true)
		if !ok {
			return
		}
		for _, handle := range handlers {
			handle(sent)
		}
		keys = others
	}
}

// restoration returns the command that gives a key its true deadline, and whether that has passed.
func (t *Txn) restoration(k *key, truth *deadline) (args [][]byte, lapsed bool) {
	left := time.Until(truth.local)
	if truth.exact && left > 2*lapse && !slices.Contains(t.denied, string(pexpireAtWord)) {
		return [][]byte{pexpireAtWord, k.Name, number(truth.unix)}, false
	}
	return [][]byte{pexpireWord, k.Name, number(max(left, lapse).Milliseconds())}, left <= 2*lapse
}

// restore gives the keys that are still held their true deadlines back.
func (t *Txn) restore() {
	if !t.clock.holds && !t.clock.holdsFields {
		return
	}
	if t.home.Conn.IsClosed() {
		t.redial()
	}
	t.restoreFields()
	for range 2 { // the second turn is for a user who may run PEXPIRE, but not PEXPIREAT
		lapsed := false
		t.forEach(t.keys.where(func(k *key) bool { return k.life.truth != nil }), func(b *batch, k *key) func(time.Time) {
			args, passed := t.restoration(k, k.life.truth)
			at := b.add(args...)
			return func(time.Time) {
				if lapsed = lapsed || passed; b.replies[at].IsError() {
					t.denied = append(t.denied, string(args[0]))
				} else {
					k.life.truth = nil
				}
			}
		})
		awaitLapse(lapsed)
	}
	t.clock.holds = false
}

// awaitLapse lets keys go whose deadline had passed, so that the next holder finds them gone.
func awaitLapse(lapsed bool) {
	if lapsed {
		time.Sleep(3 * lapse)
	}
}

// hide replaces a reply that would show a hold.
func (t *Txn) hide(cmd *command.Command, keys []*view.Key, reply resp.Value) resp.Value {
	if !t.clock.holds || cmd == nil || len(keys) == 0 || t.keys.of(keys[0]).life.truth == nil {
		return reply
	}
	return t.keys.of(keys[0]).life.truth.show(cmd.Name, reply)
}

// show returns what a command would have answered for a key with this deadline.
func (d *deadline) show(name string, reply resp.Value) resp.Value {
	if n, ok := reply.Int(); !ok || n < 0 {
		return reply
	}
	left := max(time.Until(d.local).Milliseconds(), 0)
	switch name {
	case "pttl":
		return resp.NewInt(left)
	case "ttl":
		return resp.NewInt((left + 500) / 1000)
	case "pexpiretime":
		return resp.NewInt(d.unix)
	case "expiretime":
		return resp.NewInt((d.unix + 500) / 1000)
	}
	return reply
}
