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

// changes is what the journal must hear of a job.
type changes struct {
	effects []journal.Effect
	weighed int // how many of them Trim has counted
	// script, if set, may be journaled in place of the effects.
	script *journal.Script
	// unrepeatable means that the same script on the same data might do otherwise.
	unrepeatable bool
}

// JournalAs offers the job's script, to be journaled in place of its effects.
func (t *Txn) JournalAs(script *journal.Script) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.job.changes.script = script
}

func (t *Txn) noteUncertain() {
	t.job.changes.unrepeatable = true
	if t.engine.Journal != nil {
		t.engine.Journal.Uncertain("the upstream was lost while a write was on its way")
	}
}

// noteReply finds out whether a call keeps its script from being journaled whole.
func (c *call) noteReply(reply resp.Value) {
	if c.job.Repeatable {
		// Other errors depend on the user or on the upstream's state.
		dataError := !reply.IsError() || reply.HasCode("ERR") && !wire.IsUnknownCommand(reply) || reply.HasCode("WRONGTYPE")
		if !dataError || c.allSlots || !journal.Repeatable(c.Command, c.Args) {
			c.job.changes.unrepeatable = true
		}
	}
}

// observations returns the commands that the journal wants around a call.
func (t *Txn) observations(c *call) (before, after [][][]byte) {
	if t.engine.Journal == nil || !c.changes() {
		return nil, nil
	}
	if !t.pool.Capabilities.Has(upstream.ExpireTime) && !slices.Contains(t.denied, string(pexpireTimeWord)) {
		t.denied = append(t.denied, string(pexpireTimeWord))
	}
	return journal.Observations(c.Command, c.Args)
}

func (t *Txn) isObserved(c *call) bool {
	before, after := t.observations(c)
	return len(before)+len(after) > 0
}

// record adds a call's effects to its job's journal entry.
func (t *Txn) record(c *call) {
	if t.engine.Journal == nil || !c.changes() {
		return
	}
	replies := t.batch.replies
	write := journal.Write{
		DB: c.db, Command: c.Command, Args: c.Args, Reply: c.reply, Targets: c.targets,
		Before: replies[c.index-c.before : c.index],
		After:  replies[c.index+1 : c.index+1+c.after],
		Now:    t.pool.UnixMilli(time.Now()),
	}
	if c.displaced != nil && c.after > 0 {
		_, asked := journal.Observations(c.Command, c.Args)
		if command.Equal(asked[0][0], "pexpiretime") {
			write.After = []resp.Value{resp.NewInt(c.displaced.unix)}
		}
	}
	c.job.changes.effects = write.AppendEffects(c.job.changes.effects)
}

func deletion(k *key) journal.Effect {
	return journal.Effect{DB: k.db, Args: [][]byte{[]byte("DEL"), k.Name}, Targets: journal.ToAll}
}

// journal appends a job's entry, and calls written once its client may be answered.
func (t *Txn) journal(job *Job, written func()) {
	changes := &job.changes
	if len(changes.effects) == 0 {
		written()
		return
	}
	entry := journal.Entry{Effects: changes.effects}
	if script := changes.script; script != nil && !changes.unrepeatable && !t.clock.metDeadline && job.outcome.Err == nil {
		for _, k := range t.keys.where(func(k *key) bool { return k.life.wasAbsent }) {
			script.Before = append(script.Before, deletion(k))
		}
		entry.Script = script
	}
	t.engine.Journal.Append(entry, func(err error) {
		if err != nil {
			job.outcome.Err = &JournalError{err}
		}
		written()
	})
}
