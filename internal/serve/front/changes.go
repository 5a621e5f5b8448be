package front

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/internal/store/dataset"
)

// changes reads from the traffic's records which keys have been written.
type changes struct {
	mu       sync.Mutex     // guards the rest
	commands *command.Table // nil until follow
	keys     map[dataset.Key]bool
	// open has the records of each client's transaction, from its MULTI on.
	open map[uint64][]*capture.Record
	// lost is set by a write whose keys cannot be told.
	lost  error
	ended bool
}

func newChanges() *changes {
	return &changes{keys: map[dataset.Key]bool{}, open: map[uint64][]*capture.Record{}}
}

// follow notes the writes from now on.
func (c *changes) follow(commands *command.Table) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.commands = commands
}

// take reports false after end, when the record is the sink's.
func (c *changes) take(r *capture.Record) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ended {
		return false
	}
	queued, db := c.open[r.Conn], r.DB
	is := func(name string) bool { return command.Equal(r.Args[0], name) }
	switch {
	case len(r.Args) == 0, (is("discard") || is("reset")) && !r.Reply.IsError():
		delete(c.open, r.Conn)
	case is("multi") && !r.Reply.IsError(), queued != nil && bytes.Equal(r.Reply, resp.Queued) && !is("exec"):
		c.open[r.Conn] = append(queued, r)
	case is("exec"):
		delete(c.open, r.Conn)
		for _, q := range queued {
			c.note(&db, q.Args, nil)
			c.noteRuns(db, r.Runs) // any of them may have begun in this database
		}
	default:
		c.noteRuns(db, r.Runs)
		c.note(&db, r.Args, r.Reply)
	}
	return true
}

func (c *changes) noteRuns(db int, runs []capture.Run) {
	for _, run := range runs {
		scriptDB := db
		for _, call := range run.Calls {
			if !call.Check {
				c.note(&scriptDB, call.Args, call.Reply)
			}
		}
	}
}

// note takes a command that ran in db, which it follows. reply is nil if it is unknown.
func (c *changes) note(db *int, args [][]byte, reply resp.Value) {
	if c.commands == nil || reply.IsError() {
		return
	}
	mark := func(db int, name []byte) { c.keys[dataset.Key{DB: db, Name: string(name)}] = true }
	markIn := func(number, name []byte) {
		if n, ok := resp.ParseInt(number); ok {
			mark(int(n), name)
		}
	}
	switch cmd := c.commands.Lookup(args); {
	case cmd == nil: // any argument may be a key
		for _, arg := range args[1:] {
			mark(*db, arg)
		}
	case !cmd.Accepts(len(args)), cmd.Is(command.Scripting):
	case cmd.Name == "select":
		if n, ok := resp.ParseInt(args[1]); ok {
			*db = int(n)
		}
	case cmd.Is(command.Write | command.Replicates):
		keys, all := cmd.KeyIndexes(nil, args)
		if all && len(keys) == 0 {
			c.lost = fmt.Errorf("%s ran meanwhile", cmd.Name)
		}
		for _, i := range keys {
			mark(*db, args[i])
		}
		if cmd.Name == "move" {
			markIn(args[2], args[1])
		}
		for i := 3; cmd.Name == "copy" && i+1 < len(args); i++ {
			markIn(args[i+1], args[2])
		}
	}
}

func (c *changes) count() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.keys)
}

// drain returns the keys that have changed since the last call.
func (c *changes) drain() (map[dataset.Key]bool, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	keys := c.keys
	c.keys = map[dataset.Key]bool{}
	return keys, c.lost
}

// end hands the open transactions to the sink, which will see their EXEC.
func (c *changes) end(sink Sink) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, conn := range slices.Sorted(maps.Keys(c.open)) {
		for _, record := range c.open[conn] {
			sink.Append(record)
		}
	}
	c.ended = true
}
