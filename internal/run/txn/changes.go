package txn

import (
	"slices"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/store/journal"
	"github.com/luagate/luagate/upstream"
)

// changes is what others must hear of when the transaction ends.
type changes struct {
	awaited []Key // written keys that clients are blocked on
	effects []journal.Effect
	missing []journal.Effect // a DEL for each key that was found missing
	// unrepeatable means that the same script on the same data might do otherwise.
	unrepeatable bool
}

func (t *Txn) noteWritten(k *key) {
	if !k.written && t.engine.Waiters.Awaits(k.db, k.name) {
		t.changes.awaited = append(t.changes.awaited, Key{k.db, string(k.name)})
	}
	k.written = true
}

func (t *Txn) noteMissing(k *key) {
	if t.options.Repeatable {
		t.changes.missing = append(t.changes.missing, deletion(k))
	}
}

func (t *Txn) noteUncertain() {
	t.changes.unrepeatable = true
	if t.engine.Journal != nil {
		t.engine.Journal.Uncertain("the upstream was lost while a write was on its way")
	}
}

// observations are the commands that the journal wants around each call of a batch.
type observations []struct{ before, after [][][]byte }

func (t *Txn) observations(calls []call) observations {
	if t.engine.Journal == nil {
		return nil
	}
	all := make(observations, len(calls))
	for i := range calls {
		if c := &calls[i]; c.changes() {
			all[i].before, all[i].after = journal.Observations(c.Command, c.Args)
			for j, args := range all[i].after {
				if command.Equal(args[0], "pexpiretime") && !t.pool.Capabilities.Has(upstream.ExpireTime) {
					all[i].after[j] = [][]byte{[]byte("PING")} // keeps the place, and cannot abort a MULTI
				}
			}
		}
	}
	return all
}

func (o observations) any() bool {
	for _, one := range o {
		if len(one.before)+len(one.after) > 0 {
			return true
		}
	}
	return false
}

func (o observations) of(i int) (before, after [][][]byte) {
	if o == nil {
		return nil, nil
	}
	return o[i].before, o[i].after
}

// record adds a call's effects to the journal entry.
func (t *Txn) record(c *call, reply resp.Value) {
	if t.engine.Journal == nil {
		return
	}
	if t.options.Repeatable {
		// Other errors depend on the user or on the upstream's state.
		dataError := !reply.IsError() || reply.HasCode("ERR") && !wire.IsUnknownCommand(reply) || reply.HasCode("WRONGTYPE")
		t.changes.unrepeatable = t.changes.unrepeatable || !dataError || c.allSlots || !journal.Repeatable(c.Command, c.Args)
	}
	if !c.changes() {
		return
	}
	replies := t.batch.replies
	write := journal.Write{
		DB: c.DB, Command: c.Command, Args: c.Args, Reply: reply, Targets: c.Targets,
		Before: replies[c.index-c.before : c.index],
		After:  replies[c.index+1 : c.index+1+c.after],
		Now:    t.pool.UnixMilli(time.Now()),
	}
	if c.after > 0 && (t.guard.holds || !t.pool.Capabilities.Has(upstream.ExpireTime)) {
		write.After = t.trueDeadlines(c, write.After)
	}
	t.changes.effects = write.AppendEffects(t.changes.effects)
}

// trueDeadlines corrects the observed deadline of a key that is held.
func (t *Txn) trueDeadlines(c *call, replies []resp.Value) []resp.Value {
	replies = slices.Clone(replies)
	_, asked := journal.Observations(c.Command, c.Args)
	for i, args := range asked {
		if !command.Equal(args[0], "pexpiretime") {
			continue
		}
		unix, answered := replies[i].Int()
		switch held := t.keys.get(c.DB, args[1]).held; {
		case held != nil && (unix > 0 || !answered):
			replies[i] = resp.NewInt(held.unix)
		case !answered:
			replies[i] = nil
		}
	}
	return replies
}
