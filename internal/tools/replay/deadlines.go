package replay

import (
	"hash/maphash"
	"math"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/tools/replay/flat"
)

const (
	rememberedDeadlines = 100_000
	// clockStep is that of Redis's deadlines, in microseconds.
	clockStep = 1000
)

// deadlines follows, in recorded time, the TTLs that a recording sets.
type deadlines struct {
	commands *command.Table
	seed     maphash.Seed
	// byName leaves the database out of its keys, so that a MOVE forgets both ends.
	byName *flat.Recent[uint64, deadline]
}

// deadline lies between two Unix times in microseconds, as its command ran somewhere between request and reply.
type deadline struct {
	db               int
	earliest, latest int64
}

type dbKey struct {
	db   int
	name string
}

// movesDeadlines has the commands that give a key the deadline of another.
var movesDeadlines = setOf("rename renamenx copy move")

func newDeadlines(commands *command.Table) *deadlines {
	return &deadlines{commands: commands, seed: maphash.MakeSeed(), byName: flat.NewRecent[uint64, deadline](rememberedDeadlines)}
}

// pass returns the keys of a job that had expired when it ran, and notes the deadlines that it sets.
func (d *deadlines) pass(j *job) (expired []dbKey) {
	began := j.last().Time.UnixMicro()
	ended := began + j.last().Latency.Microseconds()
	if !d.byName.IsEmpty() {
		d.eachKey(j, func(db int, cmd *command.Command, args [][]byte, key int, reply resp.Value) {
			name := maphash.Bytes(d.seed, args[key])
			at, noted := d.byName.Get(name)
			if noted && at.db == db && (began > at.latest || ended > at.earliest && showsMissing(cmd, args, reply)) {
				expired = append(expired, dbKey{db, string(args[key])})
				d.byName.Delete(name)
			}
		})
	}
	j.eachEffect(func(db int, args [][]byte, reply resp.Value) {
		switch cmd := d.commands.Lookup(args); {
		case cmd == nil || !cmd.Accepts(len(args)) || reply.IsError():
		case cmd.TakesTTL():
			d.note(cmd, args, reply, deadline{db, began - clockStep, ended + clockStep})
		case cmd.Name == "swapdb":
			d.byName.Clear()
		case movesDeadlines[cmd.Name]:
			d.byName.Delete(maphash.Bytes(d.seed, args[1]))
			d.byName.Delete(maphash.Bytes(d.seed, args[2]))
		}
	})
	return expired
}

func (d *deadlines) eachKey(j *job, visit func(db int, cmd *command.Command, args [][]byte, key int, reply resp.Value)) {
	j.eachEffect(func(db int, args [][]byte, reply resp.Value) {
		if cmd := d.commands.Lookup(args); cmd != nil {
			var room [8]int
			keys, _ := cmd.KeyIndexes(room[:0], args)
			for _, key := range keys {
				visit(db, cmd, args, key, reply)
			}
		}
	})
}

// note takes the deadline of a command that ran at now.
func (d *deadlines) note(cmd *command.Command, args [][]byte, reply resp.Value, now deadline) {
	const longest = math.MaxInt64 / int64(time.Second)
	ttl, understood := cmd.ParseTTL(args)
	if understood && (ttl.Index == 0 || reply != nil && !ttl.Applied(reply)) {
		return
	}
	name := maphash.Bytes(d.seed, args[1])
	if !understood || reply == nil || ttl.Absolute || ttl.Value <= 0 || ttl.Value > longest {
		d.byName.Delete(name)
		return
	}
	life := ttl.Value * ttl.Unit.Microseconds()
	d.byName.Put(name, deadline{now.db, now.earliest + life, now.latest + life})
}

// showsMissing reports whether a reply is the one for a key that does not
// exist. It settles the few requests that came too near a deadline to tell by time.
func showsMissing(cmd *command.Command, args [][]byte, reply resp.Value) bool {
	switch text := reply.Text(); cmd.Name {
	case "get", "hget":
		return reply.IsNull()
	case "exists", "del", "expire", "pexpire":
		return text == "0"
	case "ttl", "pttl":
		return text == "-2"
	case "incr", "setnx":
		return text == "1"
	case "incrby":
		return len(args) == 3 && text == string(args[2])
	case "set":
		ttl, _ := cmd.ParseTTL(args)
		return ttl.Options.Has(command.NX) && text == "OK"
	}
	return false
}
