package txn

import (
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/store/journal"
)

// lapse is the TTL for a key whose deadline has passed. A deadline in the past
// would act as DEL, and send no "expired" event.
const lapse = time.Millisecond

// restore gives held keys their true deadlines back.
func (t *Txn) restore() error {
	if !t.guard.holds {
		return nil
	}
	if t.home.Conn.IsClosed() && !t.ending.left {
		home, err := t.dial(t.options.DB, t.options.Protocol, false)
		if err != nil {
			return err
		}
		t.home = home
	}
	if err := t.refresh(t.keysWhere(func(k *key) bool { return k.held != nil && k.stale })); err != nil {
		return err
	}
	// The second turn is for a user who may run PEXPIRE, but not PEXPIREAT.
	for _, exactly := range []bool{true, false} {
		lapsed := false
		err := t.forEach(t.keysWhere(func(k *key) bool { return k.held != nil }), true,
			func(b *batch, k *key) func([]resp.Value, time.Time) {
				left, at := time.Until(k.held.local), 0
				if exactly && k.held.exact && left > 2*lapse {
					at = b.add(pexpireAtWord, k.name, number(k.held.unix))
				} else {
					at = b.add(pexpireWord, k.name, number(max(left, lapse).Milliseconds()))
					lapsed = lapsed || left <= 2*lapse
				}
				return func(replies []resp.Value, _ time.Time) {
					if !replies[at].IsError() {
						k.held = nil
					}
				}
			})
		if err != nil {
			return err
		}
		if lapsed {
			time.Sleep(3 * lapse) // so that the next holder finds them gone
		}
	}
	return nil
}

// mend deals with a stall that outlasted the margin. A key that expired just
// before a write has come back with no deadline, and would stay for ever.
func (t *Txn) mend() error {
	suspects := t.guard.suspects
	if t.guard.suspects = nil; len(suspects) == 0 || t.guard.powerless {
		return nil
	}
	var revived []*key
	err := t.forEach(suspects, false, func(b *batch, k *key) func([]resp.Value, time.Time) {
		at := b.add(pttlWord, k.name)
		return func(replies []resp.Value, _ time.Time) {
			if ms, _ := replies[at].Int(); ms == ttlNone {
				revived = append(revived, k)
			}
		}
	})
	if err != nil || revived == nil {
		return err
	}
	for _, k := range revived {
		k.held, k.stale, t.guard.holds = t.deadlineAt(time.Now()), false, true
		if t.engine.Journal != nil {
			t.changes.effects = append(t.changes.effects, deletion(k))
		}
	}
	return ErrExpired
}

func deletion(k *key) journal.Effect {
	return journal.Effect{DB: k.db, Args: [][]byte{[]byte("DEL"), k.name}, Targets: journal.ToAll}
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
