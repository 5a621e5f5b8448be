package replay

import (
	"hash/maphash"
	"maps"
	"math"
	"slices"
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

// deadlines follows, in recorded time, the TTLs that a recording or MONITOR text sets.
type deadlines struct {
	commands *command.Table
	seed     maphash.Seed
	byName   *flat.Recent[uint64, deadline]
	// starting has those of the starting data that come soonest.
	starting map[uint64]deadline
	// horizon is the first of the starting data's that was given up.
	horizon int64
}

// deadline lies between two Unix times in microseconds, as its command ran somewhere between request and reply.
type deadline struct {
	earliest, latest int64
}

type dbKey struct {
	db   int
	name string
}

// movesDeadlines has the commands that give a key the deadline of another.
var movesDeadlines = setOf("rename renamenx copy move")

func newDeadlines(commands *command.Table) *deadlines {
	return &deadlines{
		commands: commands, seed: maphash.MakeSeed(), byName: flat.NewRecent[uint64, deadline](rememberedDeadlines),
		starting: map[uint64]deadline{}, horizon: math.MaxInt64,
	}
}

// noteData takes a command of the starting data.
func (d *deadlines) noteData(db int, args [][]byte) {
	if len(args) != 3 || !command.Equal(args[0], "pexpireat") {
		return
	}
	ms, _ := resp.ParseInt(args[2])
	if d.starting[d.name(db, args[1])] = exactly(ms); len(d.starting) < 2*rememberedDeadlines {
		return
	}
	times := make([]int64, 0, len(d.starting))
	for _, at := range d.starting {
		times = append(times, at.latest)
	}
	slices.Sort(times)
	d.horizon = min(d.horizon, times[rememberedDeadlines])
	maps.DeleteFunc(d.starting, func(_ uint64, at deadline) bool { return at.latest >= d.horizon })
}

func (d *deadlines) name(db int, key []byte) uint64 { return maphash.Bytes(d.seed, key) + uint64(db) }

func exactly(ms int64) deadline {
	at := min(max(ms, 0), math.MaxInt64/2000) * 1000
	return deadline{at - clockStep, at + 2*clockStep}
}

func (d *deadlines) get(name uint64) (deadline, bool) {
	if at, ok := d.byName.Get(name); ok {
		return at, true
	}
	at, ok := d.starting[name]
	return at, ok
}

func (d *deadlines) forget(name uint64) {
	d.byName.Delete(name)
	delete(d.starting, name)
}

// pass returns the keys of a job that had expired when it ran, and notes the deadlines that it sets.
func (d *deadlines) pass(j *job) (expired []dbKey) {
	began := j.last().Time.UnixMicro()
	ended := began + j.last().Latency.Microseconds()
	if !d.byName.IsEmpty() || len(d.starting) > 0 {
		d.eachKey(j, func(db int, cmd *command.Command, args [][]byte, key int, reply resp.Value) {
			name := d.name(db, args[key])
			if at, noted := d.get(name); noted && (began > at.latest || ended > at.earliest && showsMissing(cmd, args, reply)) {
				expired = append(expired, dbKey{db, string(args[key])})
				d.forget(name)
			}
		})
	}
	j.eachEffect(func(db int, args [][]byte, reply resp.Value) {
		switch cmd := d.commands.Lookup(args); {
		case cmd == nil || !cmd.Accepts(len(args)) || reply.IsError():
		case cmd.TakesTTL(), cmd.Name == "msetex":
			keys, _ := cmd.KeyIndexes(nil, args)
			for _, key := range keys {
				d.note(cmd, d.name(db, args[key]), args, reply, deadline{began - clockStep, ended + clockStep})
			}
		case cmd.Name == "swapdb":
			d.byName.Clear()
			clear(d.starting)
		case movesDeadlines[cmd.Name]:
			d.follow(cmd, db, args, reply)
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

// follow takes a command that may give a key the deadline of another.
func (d *deadlines) follow(cmd *command.Command, db int, args [][]byte, reply resp.Value) {
	toDB, to := db, args[2]
	for i := 2; i < len(args); i++ {
		if n, ok := resp.ParseInt(args[i]); ok && cmd.Name == "move" {
			toDB, to = int(n), args[1]
		} else if ok && i > 2 {
			toDB = int(n)
		}
	}
	if reply.Text() == "0" {
		return
	}
	at, noted := d.get(d.name(db, args[1]))
	if d.forget(d.name(toDB, to)); noted && (reply != nil || cmd.Name == "rename") {
		d.byName.Put(d.name(toDB, to), at)
	}
}

// note takes the deadline that a command, which ran at now, gives to one of its keys.
func (d *deadlines) note(cmd *command.Command, name uint64, args [][]byte, reply resp.Value, now deadline) {
	const longest = math.MaxInt64 / int64(time.Second)
	ttl, understood := cmd.ParseTTL(args)
	if understood && (ttl.Index == 0 || reply != nil && !ttl.Applied(reply)) {
		return
	}
	switch d.forget(name); {
	case !understood, reply == nil && ttl.Options.Has(command.NX|command.GT|command.LT|command.IfValue): // it may not have applied
	case ttl.Absolute:
		d.byName.Put(name, exactly(ttl.Deadline(0)))
	case ttl.Value > 0 && ttl.Value <= longest:
		life := ttl.Value * ttl.Unit.Microseconds()
		d.byName.Put(name, deadline{now.earliest + life, now.latest + life})
	}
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
