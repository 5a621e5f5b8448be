package txn

import (
	"slices"
	"strconv"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/upstream"
)

// Redis stops expiry for the length of a script. To do the same from outside,
// a transaction holds each key whose deadline comes near: it gives the key a
// little more time, hides that from the script, and undoes it at the end.
const (
	// margin is what counts as near. It must outlast a stall of either side.
	margin = 100 * time.Millisecond
	// holdSpan is the time that a hold gives, and so the most that a crash adds.
	holdSpan = 2 * time.Second
)

var (
	pexpireWord     = []byte("PEXPIRE")
	pexpireAtWord   = []byte("PEXPIREAT")
	pexpireTimeWord = []byte("PEXPIRETIME")
	holdSpanText    = number(holdSpan.Milliseconds())
)

func number(n int64) []byte { return strconv.AppendInt(nil, n, 10) }

type guard struct {
	next  time.Time // no key is due earlier; zero if none is due at all
	timer *time.Timer
	armed time.Time // the value of next that the timer is set for
	holds bool      // some key has been held
	// suspects were written by a call that may have arrived after their deadline.
	suspects []*key
	// powerless means that the upstream refused a hold: no rights, or a replica.
	powerless bool
}

func (t *Txn) setDue(k *key, due time.Time) {
	k.due, k.stale = due, false
	if !due.IsZero() && (t.guard.next.IsZero() || due.Before(t.guard.next)) {
		t.guard.next = due
	}
}

// armTimer has keys held while the script computes, or waits for a lock.
func (t *Txn) armTimer() {
	g := &t.guard
	if g.next.IsZero() || g.next.Equal(g.armed) || g.powerless || t.finished {
		return
	}
	g.armed = g.next
	if wait := time.Until(g.next) - margin; g.timer == nil {
		g.timer = time.AfterFunc(wait, t.onTimer)
	} else {
		g.timer.Reset(wait)
	}
}

func (t *Txn) onTimer() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.guard.armed = time.Time{}
	if t.finished || t.err != nil {
		return
	}
	t.fail(t.protect())
	if t.err == nil {
		t.armTimer()
	}
}

// protect holds the keys whose deadline is near.
func (t *Txn) protect() error {
	if t.guard.next.IsZero() || t.guard.powerless || time.Until(t.guard.next) > margin {
		return nil
	}
	// Taking in twice the margin keeps a stream of deadlines from costing a trip each.
	horizon := time.Now().Add(2 * margin)
	isNear := func(k *key) bool { return !k.due.IsZero() && k.due.Before(horizon) }
	if err := t.refresh(t.keysWhere(func(k *key) bool { return k.stale && isNear(k) })); err != nil {
		return err
	}
	if err := t.hold(t.keysWhere(isNear)); err != nil {
		return err
	}
	t.guard.next = time.Time{}
	for _, k := range t.keys.all {
		stale := k.stale
		t.setDue(k, k.due)
		k.stale = stale
	}
	return nil
}

func (t *Txn) keysWhere(test func(*key) bool) []*key {
	var keys []*key
	for _, k := range t.keys.all {
		if test(k) {
			keys = append(keys, k)
		}
	}
	return keys
}

// forEach makes one round trip for each database. add puts one key's commands
// into the batch, and returns what to do with the replies.
func (t *Txn) forEach(keys []*key, writes bool, add func(*batch, *key) func([]resp.Value, time.Time)) error {
	for len(keys) > 0 {
		db := keys[0].db
		path, err := t.path(db, t.options.Protocol, false)
		if err != nil {
			return err
		}
		b := newBatch() // t.batch may hold a reply that the script has yet to read
		b.open(path)
		var handlers []func([]resp.Value, time.Time)
		var others []*key
		for _, k := range keys {
			if k.db == db {
				handlers = append(handlers, add(b, k))
			} else {
				others = append(others, k)
			}
		}
		sent := time.Now()
		if err := t.query(b, writes); err != nil {
			return err
		}
		for _, handle := range handlers {
			handle(b.replies, sent)
		}
		keys = others
	}
	return nil
}

// refresh asks whether keys still have the deadline that they had before a
// write. Holding one that has none would give it one.
func (t *Txn) refresh(keys []*key) error {
	return t.forEach(keys, false, func(b *batch, k *key) func([]resp.Value, time.Time) {
		at := b.add(pttlWord, k.name)
		return func(replies []resp.Value, sent time.Time) {
			if ms, ok := replies[at].Int(); ok && ms >= 0 {
				t.setDue(k, after(sent, ms))
			} else {
				k.due, k.stale, k.held = time.Time{}, false, nil
			}
		}
	})
}

func (t *Txn) hold(keys []*key) error {
	return t.forEach(keys, true, func(b *batch, k *key) func([]resp.Value, time.Time) {
		var left, asked int
		if k.held == nil {
			left = b.add(pttlWord, k.name)
			if asked = left; t.pool.Capabilities.Has(upstream.ExpireTime) {
				asked = b.add(pexpireTimeWord, k.name)
			}
		}
		at := b.add(pexpireWord, k.name, holdSpanText)
		return func(replies []resp.Value, sent time.Time) {
			switch extended, ok := replies[at].Int(); {
			case !ok:
				t.guard.powerless = true
			case extended == 0:
				k.expire()
			default:
				if k.held == nil {
					// Counted from the reply, it may be late, but is never early.
					ms, _ := replies[left].Int()
					k.held = t.deadlineAt(after(time.Now(), ms))
					if unix, ok := replies[asked].Int(); ok && asked != left {
						k.held.unix, k.held.exact = unix, true
					}
				}
				t.guard.holds = true
				t.setDue(k, sent.Add(holdSpan))
			}
		}
	})
}

func (k *key) expire() {
	k.due, k.stale, k.held, k.kind, k.lost = time.Time{}, false, nil, missing, k.seen
}

func (t *Txn) deadlineAt(local time.Time) *deadline {
	return &deadline{local: local, unix: t.pool.UnixMilli(local)}
}

// mustRepeat holds what a trip found near its deadline. It reports whether the
// last call is a first read of a key that expired meanwhile. The script has not
// seen that reply, so the read can simply be made again.
func (t *Txn) mustRepeat(done *trip) bool {
	last := &done.calls[len(done.calls)-1]
	if len(t.batch.questions) == 0 || done.writes && last.changes() {
		return false
	}
	var mortal []*key
	for _, k := range last.keys {
		if !k.seen && !k.due.IsZero() && time.Until(k.due) < margin {
			mortal = append(mortal, k)
		}
	}
	if mortal == nil || slices.ContainsFunc(done.calls[:len(done.calls)-1], func(c call) bool {
		return c.changes() && slices.ContainsFunc(c.keys, func(k *key) bool { return slices.Contains(mortal, k) })
	}) {
		return false // an earlier write in this trip has replaced the deadline
	}
	if !t.guard.powerless {
		t.fail(t.hold(mortal))
	}
	repeat := false
	for _, k := range mortal {
		repeat = repeat || k.due.IsZero()
	}
	return repeat && t.err == nil
}

// checkAlive refuses to go on with a key that expired after a call had seen it.
func (t *Txn) checkAlive(calls []call) error {
	mayStartOver := t.options.MayStartOver && !t.wrote && t.restarts < maxRestarts
	for i := range calls {
		for _, k := range calls[i].keys {
			// Without the power to hold a key, its deadline can only be waited out.
			if mayStartOver && t.guard.powerless && k.seen && !k.due.IsZero() && time.Until(k.due) < waitOut {
				time.Sleep(time.Until(k.due) + 2*time.Millisecond)
				k.expire()
			}
			switch {
			case k.lost && mayStartOver:
				return ErrStartOver
			case k.lost:
				return ErrExpired
			}
		}
	}
	return nil
}

// waitOut is how near a deadline that cannot be held must be, to be waited for.
const waitOut = 5 * time.Millisecond
