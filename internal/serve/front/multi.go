package front

import (
	"strings"
	"sync/atomic"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/upstream"
)

// transaction is a client's MULTI. luagate keeps the commands until EXEC: only
// then is it known whether the upstream can run them, and a DISCARD there
// would end the client's WATCH.
type transaction struct {
	queued []request
	size   int
	// answered is how many of them have a slot for their QUEUED. If EXEC comes
	// in the same read, the upstream's real answers serve for the rest.
	answered int
	// stepwise means that luagate must run the commands itself, one by one.
	stepwise bool
	refused  atomic.Bool
	recorder *Recorder // the one that has seen MULTI
}

var (
	errExecAbort  = resp.NewError("EXECABORT Transaction discarded because of previous errors.")
	errNotInMulti = resp.NewError("ERR Command not allowed inside a transaction")
	errHugeMulti  = resp.NewError("ERR luagate: the transaction is larger than 1 GB")
	multiWire     = resp.AppendCommand(nil, "MULTI")
)

func transactionHandlers() map[string]handler {
	return map[string]handler{
		"multi":   {serve: (*client).beginTransaction},
		"exec":    {serve: (*client).exec},
		"discard": {serve: (*client).discard},
		"watch":   {serve: (*client).watch},
		"unwatch": {observe: onSuccess(func(c *client, _ request) { c.watched = nil })},
	}
}

func (c *client) beginTransaction(r request) {
	switch {
	case c.multi != nil:
		c.refuse(r, resp.NewError("ERR MULTI calls can not be nested"))
	case !c.mayTransact(r):
		c.reply(r, deniedCommand(r))
	default:
		c.multi = &transaction{
			stepwise: !c.service.pool.Capabilities.Has(upstream.Transactions), recorder: c.server.recorder.Load(),
		}
		c.reply(r, resp.OK)
	}
}

// mayTransact reports whether the user may run MULTI or EXEC, whichever r is.
func (c *client) mayTransact(r request) bool {
	if !c.service.pool.Capabilities.Has(upstream.Transactions) {
		return true
	}
	if path, err := c.Path(c.db, c.protocol, false); err == nil {
		defer path.Close()
		if path.Transacts {
			return true
		}
	}
	return c.mayRun(r)
}

func (c *client) mayRun(r request) bool {
	allowed, known := c.service.rights.Allows(c.user, r.args)
	return allowed || !known
}

func (c *client) watch(r request) {
	if c.multi != nil {
		c.refuse(r, resp.NewError("ERR WATCH inside MULTI is not allowed"))
		return
	}
	if capabilities := c.service.pool.Capabilities; capabilities.HangsUp && !capabilities.Has(upstream.Watch) ||
		!capabilities.Has(upstream.Transactions) {
		c.reply(r, unknownCommand(r))
		return
	}
	c.pass(r, handler{observe: onSuccess(func(c *client, r request) { c.watched = append(c.watched, r.args[1:]...) })})
}

// queue takes a command inside MULTI.
func (c *client) queue(r request, refusal resp.Value) {
	t := c.multi
	if t.size += len(r.wire); refusal == nil && t.size > resp.MaxUnread {
		refusal = errHugeMulti
	}
	if refusal == nil && r.isWellFormed() {
		refusal = c.screenQueued(r)
	}
	if refusal != nil {
		c.sendChecks()
		t.refused.Store(true)
		c.reserveQueued(r).fill(refusal, true, nil)
		return
	}
	r.queued = true
	t.queued = append(t.queued, r)
	if len(t.queued)-t.answered >= maxOutstanding {
		c.sendChecks()
		c.drain()
	}
}

// screenQueued is screen for a command that is being queued.
func (c *client) screenQueued(r request) resp.Value {
	j, h := c.server.options.Journal, c.service.handlers[r.cmd.Name]
	journaled := j != nil && r.cmd.Is(command.Write|command.Replicates)
	c.multi.stepwise = c.multi.stepwise || journaled || h.local != nil || h.frames != nil || r.cmd.Is(command.Scripting)
	switch {
	case r.cmd.Is(command.NoMulti):
		return errNotInMulti
	case journaled && r.cmd.Is(command.Write) && j.Refusal() != nil:
		return j.Refusal()
	case r.cmd.Is(command.Scripting):
		if refusal := c.screenScripting(r); refusal != nil {
			return refusal
		}
		if request, ok := script.ParseRequest(r.cmd, r.args); ok {
			return c.server.scripts.Screen(c, request)
		}
	}
	return nil
}

// sendChecks gets the queued commands their answers, from a connection of the
// same user that stays inside MULTI.
func (c *client) sendChecks() {
	t := c.multi
	if t == nil {
		return
	}
	key := lanes.LaneKey{Credentials: c.user, ReadOnly: c.readOnly}
	for _, r := range t.queued[t.answered:] {
		check := &queueCheck{t, c.reserveQueued(r), c.guessVerdict(r), c.isAsking()}
		ours := r.cmd != nil && (r.cmd.Is(command.Scripting|command.Immediate) || c.service.handlers[r.cmd.Name].local != nil)
		if ours || c.laneless || c.service.pool.Check(key, r.wire, check) != nil {
			check.Fail(nil)
		}
	}
	t.answered = len(t.queued)
}

// guessVerdict is the answer to a queued command if the upstream cannot be asked.
func (c *client) guessVerdict(r request) resp.Value {
	switch {
	case r.cmd == nil:
		return unknownCommand(r)
	case r.hasUnknownSubcommand():
		return r.cmd.UnknownSubcommand(r.args[1])
	case !r.isWellFormed():
		return r.cmd.ArityError()
	}
	return resp.Queued
}

type queueCheck struct {
	transaction *transaction
	slot        *slot
	guess       resp.Value
	asking      bool // which the checking connection is not
}

func (*queueCheck) Queued() {}

func (q *queueCheck) Receive(verdict resp.Value, burst *wire.Burst) bool {
	if q.asking && verdict.HasCode("MOVED") {
		verdict = q.guess
	}
	if verdict.IsError() {
		q.transaction.refused.Store(true)
	}
	outbox := q.slot.outbox
	q.slot.fill(verdict, true, nil)
	if burst != nil {
		burst.FlushLater(outbox)
	}
	return true
}

func (q *queueCheck) Fail(err error) {
	outbox := q.slot.outbox
	if q.Receive(q.guess, nil); err != nil {
		outbox.Flush()
	}
}

func (c *client) discard(r request) {
	if c.multi == nil {
		c.reply(r, resp.NewError("ERR DISCARD without MULTI"))
		return
	}
	c.sendChecks()
	if !c.mayRun(r) {
		c.multi.refused.Store(true)
		c.reply(r, deniedCommand(r))
		return
	}
	c.dropTransaction()
	c.reply(r, resp.OK)
}

// abortTransaction answers an EXEC that cannot run.
func (c *client) abortTransaction(r request, cause resp.Value) {
	c.sendChecks()
	c.dropTransaction()
	c.reply(r, resp.NewError("EXECABORT Transaction discarded because of: "+strings.TrimPrefix(cause.Text(), "ERR ")))
}

// dropTransaction leaves MULTI, and ends the client's WATCH as that does in Redis.
func (c *client) dropTransaction() {
	if len(c.watched) > 0 {
		// EXEC ends a WATCH even if the user may not run it. If the connection is closed, so is the client.
		_, _ = c.own.Load().Pipeline([]string{"MULTI"}, []string{"EXEC"})
	}
	c.multi, c.watched = nil, nil
}
