package debugger

import (
	"errors"
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/slotlock"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/upstream"
)

// request is a call with the keys that it names.
type request struct {
	txn.Call
	keys     [][]byte
	allSlots bool
}

// changes reports whether the upstream must not see the call. A module may not flag all that it does.
func (q request) changes() bool {
	return q.Command.Is(command.Write|command.Replicates) || q.Command.Is(command.Module) && !q.Command.Is(command.ReadOnly)
}

// serve is the Detour for every call of a session whose writes are discarded.
func (c *copies) serve(call txn.Call) (resp.Value, error) {
	q := request{Call: call}
	indexes, all := call.Command.KeyIndexes(nil, call.Args)
	for _, i := range indexes {
		q.keys = append(q.keys, call.Args[i])
	}
	q.allSlots = all
	reply, err := c.route(q)
	if errors.Is(err, slotlock.ErrBusy) {
		return c.service.scripts.Busy(), nil
	}
	return reply, err
}

func (c *copies) route(q request) (resp.Value, error) {
	cmd := q.Command
	readsData := len(q.keys) > 0 || q.allSlots && !strings.HasPrefix(cmd.Name, "cluster|")
	if !readsData && !q.changes() && !cmd.Is(command.Admin) {
		return c.readUpstream(q)
	}
	denial, err := c.checkRights(q)
	switch {
	case denial != nil:
		return denial, nil
	case cmd.Is(command.Publishes):
		return resp.NewInt(0), nil
	case cmd.Is(command.Admin) || cmd.Name == "migrate":
		return resp.NewError("ERR SCRIPT DEBUG YES does not run " + strings.ToUpper(cmd.Name) + ", whose effects it could not discard"), nil
	case err == nil:
		err = c.prepare(q)
	}
	if problem, ok := errors.AsType[*uncopiable](err); ok {
		return c.serveWithoutCopies(q, problem)
	} else if err != nil {
		return nil, err
	}
	reply, err := c.private.do(q.Call)
	if err == nil && !reply.IsError() {
		c.note(q)
	}
	return reply, err
}

func (c *copies) readUpstream(q request) (reply resp.Value, err error) {
	err = c.service.scripts.Reading(c.client, q.keys, q.allSlots, func(read script.Detour) error {
		reply, err = read(q.Call)
		return err
	})
	return reply, err
}

// checkRights asks the upstream's ACL about a call that the upstream will not see.
func (c *copies) checkRights(q request) (denial resp.Value, err error) {
	pool, user := c.client.Upstream(), c.client.State().User
	allowed, known := c.client.Rights().Allows(user, q.Args)
	hasUsers := (pool.Capabilities.Abilities|pool.Capabilities.Denied)&upstream.ACL != 0 || user.UserName() != "default"
	switch {
	case allowed, !known && !hasUsers:
		return nil, nil
	case !known:
		if _, err := pool.Ask("PING"); err != nil {
			return nil, &txn.LostError{Cause: err}
		}
		return nil, cannotCopy("the upstream does not tell whether the user may run it")
	}
	if verdict, _ := pool.Verdict(lanes.LaneKey{Credentials: user}, q.Args); verdict.HasCode("NOPERM") {
		return verdict, nil // which says whether it is the command, a key or a channel
	}
	return refusal.CommandDenied(q.Command.Name), nil
}

// prepare copies all that a call can read.
func (c *copies) prepare(q request) error {
	if c.private == nil {
		return c.absent
	}
	if c.private.pool.Commands.Lookup(q.Args) == nil {
		return cannotCopy("the private server has no such command")
	}
	switch q.Command.Name {
	case "flushdb", "flushall":
		return c.checkDatabase(q.DB)
	case "swapdb":
		return errors.Join(c.checkDatabase(q.DB), inDatabase(q.Args[1], c.copyDatabase), inDatabase(q.Args[2], c.copyDatabase))
	case "move":
		return errors.Join(c.copyKeys(q.DB, q.keys), inDatabase(q.Args[2], func(db int) error { return c.copyKeys(db, q.keys) }))
	case "copy":
		for i := 3; i+1 < len(q.Args); i++ {
			if !command.Equal(q.Args[i], "db") {
				continue
			}
			if err := inDatabase(q.Args[i+1], func(db int) error { return c.copyKeys(db, q.keys[1:]) }); err != nil {
				return err
			}
		}
	}
	if q.allSlots {
		return c.copyDatabase(q.DB)
	}
	return c.copyKeys(q.DB, q.keys)
}

// inDatabase does some work if an argument can name a database. If not, the command will say so.
func inDatabase(arg []byte, work func(db int) error) error {
	if db, ok := resp.ParseInt(arg); ok && db >= 0 && db == int64(int32(db)) {
		return work(int(db))
	}
	return nil
}

func (c *copies) note(q request) {
	c.written = c.written || q.Command.Is(command.Write)
	switch q.Command.Name {
	case "flushdb":
		c.databases[q.DB] = true
	case "flushall":
		c.flushed = true
	}
}

// serveWithoutCopies reads from the upstream, unless that would miss what the session has written.
func (c *copies) serveWithoutCopies(q request, problem *uncopiable) (resp.Value, error) {
	if slices.ContainsFunc([]string{"MOVED", "ASK", "TRYAGAIN", "CLUSTERDOWN"}, problem.reply.HasCode) {
		return problem.reply, nil
	}
	usesCopies := q.allSlots || slices.ContainsFunc(q.keys, func(key []byte) bool { return c.has(q.DB, key) })
	if q.changes() || c.written && usesCopies {
		return resp.NewError("ERR SCRIPT DEBUG YES cannot run " + strings.ToUpper(q.Command.Name) +
			" without copies of the keys: " + problem.reason), nil
	}
	return c.readUpstream(q)
}
