package front

import (
	"slices"
	"strconv"
	"strings"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/function"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/internal/store/journal"
	"github.com/luagate/luagate/luavm"
	"github.com/luagate/luagate/upstream"
)

type registryCommand func(*function.Registry, [][]byte, resp.Protocol) resp.Value

func functionHandlers() map[string]handler {
	reading := func(serve registryCommand) handler {
		return scripting(func(c *client, r request) resp.Value {
			return serve(c.server.scripts.Functions, r.args, c.session.Protocol())
		})
	}
	changing := func(serve registryCommand) handler {
		return scripting(func(c *client, r request) resp.Value {
			if !c.scripts.isAdministrator() { // a library runs with the rights of whoever calls it
				return c.route.denied(r)
			}
			if err := c.locks.awaitUnpaused(); err != nil {
				return script.ErrorReply(err, false)
			}
			if rejection := refuseAsWrite(c.service.pool, r.cmd); rejection != nil {
				return rejection
			}
			return c.server.catalog.changeFunctions(r, c.session.DB(), c.session.Protocol(), serve)
		})
	}
	return map[string]handler{
		"function|load":    changing((*function.Registry).Load),
		"function|delete":  changing((*function.Registry).Delete),
		"function|flush":   changing((*function.Registry).Flush),
		"function|restore": changing((*function.Registry).Restore),
		"function|list":    reading((*function.Registry).List),
		"function|dump":    reading((*function.Registry).Dump),
		"function|stats":   scripting(func(c *client, _ request) resp.Value { return c.server.catalog.functionStats(c.session.Protocol()) }),
		"function|kill":    scripting(func(c *client, _ request) resp.Value { return c.server.scripts.Kill(true) }),
		"function|help":    scripting(func(*client, request) resp.Value { return helpReply(functionHelp) }),
	}
}

// refuseAsWrite returns what keeps the upstream from taking a write now, or nil.
func refuseAsWrite(pool *lanes.Pool, cmd *command.Command) resp.Value {
	if pool.IsClusterReplica() {
		return refusal.ReadOnlyReplica
	}
	key := command.ProbeKey
	if pool.Capabilities.Has(upstream.Cluster) {
		key = keyOnNode(pool)
	}
	// A full upstream says so first, and would hide another reason for a command that needs no memory.
	for _, probe := range [][]string{{"SET", key, ""}, {"DEL", key}} {
		verdict, _ := pool.Verdict(pool.OwnKey(), command.Args(probe...)) // with no verdict, nothing speaks against it
		switch {
		case verdict.HasCode("OOM") && cmd.Is(command.DenyOOM),
			slices.ContainsFunc([]string{"READONLY", "NOREPLICAS", "MISCONF", "MASTERDOWN"}, verdict.HasCode):
			return verdict
		case !verdict.HasCode("OOM"):
			return nil
		}
	}
	return nil
}

// keyOnNode returns a key in the first slot that a cluster node serves, if it tells.
func keyOnNode(pool *lanes.Pool) string {
	nodes, _ := pool.Ask("CLUSTER", "NODES")
	for line := range strings.Lines(nodes.Text()) {
		if fields := strings.Fields(line); len(fields) > 8 && strings.Contains(fields[2], "myself") {
			first, _, _ := strings.Cut(fields[8], "-")
			if slot, err := strconv.ParseUint(first, 10, 14); err == nil {
				return nameInSlot(command.ProbeKey, uint16(slot))
			}
		}
	}
	return command.ProbeKey
}

func nameInSlot(prefix string, slot uint16) string {
	name := []byte(prefix + ":")
	for n := int64(0); ; n++ {
		if candidate := strconv.AppendInt(name, n, 36); command.Slot(candidate) == slot {
			return string(candidate)
		}
	}
}

func (g *catalog) changeFunctions(r request, db int, protocol resp.Protocol, serve registryCommand) resp.Value {
	j := g.options.Journal
	if j != nil && j.Refusal() != nil {
		return j.Refusal()
	}
	g.changing.Lock()
	defer g.changing.Unlock()
	reply := serve(g.engine.Functions, r.args, protocol)
	if j == nil || reply.IsError() {
		return reply
	}
	written := make(chan error, 1)
	j.Append(journal.Entry{Effects: []journal.Effect{{DB: db, Args: replacing(r), Targets: journal.ToAll}}},
		func(err error) { written <- err })
	if err := <-written; err != nil {
		return script.ErrorReply(&txn.JournalError{Cause: err}, true)
	}
	return reply
}

// replacing returns a change for the copies, which may still have a library that a restart made luagate forget.
func replacing(r request) [][]byte {
	switch last := r.args[len(r.args)-1]; {
	case r.cmd.Name == "function|load":
		return append(command.Args("FUNCTION", "LOAD", "REPLACE"), last)
	case r.cmd.Name == "function|restore" && !command.Equal(last, "flush"):
		return append(command.Args("FUNCTION", "RESTORE"), r.args[2], []byte("REPLACE"))
	}
	return r.args
}

func (s *Server) logLoadedLibrary(library *luavm.Library) {
	for _, message := range library.Messages() {
		script.WriteLog(s.log, library.SHA(), message.Level, message.Text)
	}
	if s.options.Functions == nil {
		s.log.Warn("function libraries will not survive a restart, as there is no --state-dir", zap.String("library", library.Name()))
	}
}

func (g *catalog) functionStats(p resp.Protocol) resp.Value {
	reply := resp.AppendBulk(resp.AppendMap(nil, p, 2), "running_script")
	if running := g.engine.OldestFunction(); running == nil {
		reply = append(reply, p.NullBulk()...)
	} else {
		reply = resp.AppendBulk(resp.AppendBulk(resp.AppendMap(reply, p, 3), "name"), running.Name)
		reply = resp.AppendCommand(resp.AppendBulk(reply, "command"), running.Request...)
		reply = resp.AppendInt(resp.AppendBulk(reply, "duration_ms"), running.Elapsed.Milliseconds())
	}
	libraries, functions := g.engine.Functions.Counts()
	reply = resp.AppendMap(resp.AppendBulk(resp.AppendMap(resp.AppendBulk(reply, "engines"), p, 1), "LUA"), p, 2)
	reply = resp.AppendInt(resp.AppendBulk(reply, "libraries_count"), int64(libraries))
	return resp.AppendInt(resp.AppendBulk(reply, "functions_count"), int64(functions))
}

const functionHelp = `FUNCTION <subcommand> [<arg> [value] [opt] ...]. Subcommands are:
LOAD [REPLACE] <code>
    Add a library, or replace the one of the same name.
DELETE <library>
    Remove a library and its functions.
LIST [LIBRARYNAME <pattern>] [WITHCODE]
    Describe the libraries and their functions.
STATS
    Show the function that has been running the longest, and how many there are.
KILL
    Stop the functions that are past the time limit and have not written.
FLUSH [ASYNC|SYNC]
    Remove every library. Both modes do so at once.
DUMP
    Return all libraries as a payload that Redis 7 can restore too.
RESTORE <payload> [FLUSH|APPEND|REPLACE]
    Add the libraries of a payload. APPEND, the default, refuses a name that is taken.
HELP
    Show this text.`
