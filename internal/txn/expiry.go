package txn

import (
	"slices"
	"strconv"
	"time"

	"github.com/luagate/luagate/internal/command"
	"github.com/luagate/luagate/internal/resp"
	"github.com/luagate/luagate/internal/upstream"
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
		asked := -1
		if k.held == nil && t.pool.Capabilities.Has(upstream.ExpireTime) {
			asked = b.add(pexpireTimeWord, k.name)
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
					k.held = t.deadlineAt(k.due)
				}
				if asked >= 0 {
					if unix, ok := replies[asked].Int(); ok && unix > 0 {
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
	return &deadline{local: local, unix: t.pool.Capabilities.UnixMilli(local)}
}

// mustRepeat holds what a trip found near its deadline. It reports whether the
// last call is a first read of a key that expired meanwhile. The script has not
// seen that reply, so the read can simply be made again.
func (t *Txn) mustRepeat(done *trip) bool {
	last := &done.calls[len(done.calls)-1]
	if len(done.questions) == 0 || done.writes && last.changes() {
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

// restore gives held keys their true deadlines back.
func (t *Txn) restore() error {
	if !t.guard.holds {
		return nil
	}
	if err := t.refresh(t.keysWhere(func(k *key) bool { return k.held != nil && k.stale })); err != nil {
		return err
	}
	lapsed := false
	err := t.forEach(t.keysWhere(func(k *key) bool { return k.held != nil }), true,
		func(b *batch, k *key) func([]resp.Value, time.Time) {
			switch left := time.Until(k.held.local).Milliseconds(); {
			case left < 2:
				// A deadline in the past would be a DEL, and send no "expired" event.
				b.add(pexpireWord, k.name, number(1))
				lapsed = true
			case k.held.exact:
				b.add(pexpireAtWord, k.name, number(k.held.unix))
			default:
				b.add(pexpireWord, k.name, number(left))
			}
			return func([]resp.Value, time.Time) { k.held = nil }
		})
	if lapsed {
		time.Sleep(2 * time.Millisecond) // so that the next holder finds them gone
	}
	return err
}

// hide replaces a reply that would show a hold.
func (t *Txn) hide(cmd *command.Command, keys []*key, reply resp.Value) resp.Value {
	if !t.guard.holds || len(keys) == 0 || keys[0].held == nil {
		return reply
	}
	if n, ok := reply.Int(); !ok || n < 0 {
		return reply
	}
	held := keys[0].held
	left := max(time.Until(held.local).Milliseconds(), 0)
	switch cmd.Name {
	case "pttl":
		return resp.NewInt(left)
	case "ttl":
		return resp.NewInt((left + 500) / 1000)
	case "pexpiretime":
		return resp.NewInt(held.unix)
	case "expiretime":
		return resp.NewInt((held.unix + 500) / 1000)
	}
	return reply
}
