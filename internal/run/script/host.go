package script

import (
	"bytes"
	"cmp"
	"slices"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/luagate/luagate/internal/lua/hook"
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/internal/store/journal"
	"github.com/luagate/luagate/luavm"
	"github.com/luagate/luagate/upstream"
)

// luavm looks for these at run time, so nothing else would notice a wrong signature.
var _ interface {
	hook.Deferrer
	hook.Repeater
	luavm.ACLChecker
	luavm.Replicator
	luavm.Logger
} = (*run)(nil)

// Call makes a run a luavm.Host. luavm prefers CallAt.
func (r *run) Call(call luavm.Call) (luavm.Reply, error) {
	reply, err := r.CallAt(hook.Call{Args: call.Args, Protocol: resp.Protocol(call.Protocol)}, hook.Site{})
	return luavm.Reply(reply), err
}

// CallAt serves redis.call and redis.pcall.
func (r *run) CallAt(call hook.Call, site hook.Site) (resp.Value, error) {
	r.calls++
	var traced *tracedCall
	if r.state.Records {
		traced = &tracedCall{Call: capture.Call{Args: call.Args}}
		r.trace = append(r.trace, traced)
	}
	reply, err := r.call(call, site, traced)
	if reply.IsError() {
		r.lastError = reply
	}
	if traced != nil {
		if r.chargeTrace(call.Args, reply); reply != nil {
			traced.Reply = reply
		}
	}
	return reply, err
}

func (r *run) call(call hook.Call, site hook.Site, traced *tracedCall) (resp.Value, error) {
	pool := r.session.caller.Upstream()
	capabilities, a := pool.Capabilities, &r.attempt
	a.cmd, a.args = pool.Commands.Lookup(call.Args), call.Args
	if refusal := r.check(a); refusal != nil {
		r.unrepeatable, a.refused = true, true
		r.noteRefusal(refusal)
		return refusal, nil
	}
	r.sawRandom = r.sawRandom || a.cmd.Is(command.Random)
	next := txn.Call{Command: a.cmd, Args: a.args, DB: r.db, Protocol: call.Protocol, Targets: r.targets, Line: site.Line}
	if !capabilities.Has(upstream.RESP3) {
		next.Protocol = resp.RESP2
	}
	if a.cmd.Name == "sort" || a.cmd.Name == "sort_ro" {
		var err error
		if next.Args, err = r.sortInOrder(next); err != nil {
			return nil, err
		}
	}
	r.clock.forget(next, a.keys)
	switch {
	case a.cmd.Name == "select":
		return r.selectDB(next)
	case IsWait(a.cmd):
		return r.countAcknowledgements(next.Args), nil
	case (a.cmd.Name == "echo" || a.cmd.Name == "ping") && !capabilities.Has(upstream.Echo):
		return Echo(a.cmd, a.args), nil
	case a.cmd.Name == "time" && !capabilities.Has(upstream.Time):
		r.unrepeatable = true
		return r.onClock(next, txn.TimeReply(time.Now())), nil
	case r.dialect.FrozenClock && slices.Contains(clockReaders, a.cmd.Name) && (site.Use == hook.Awaited || r.clock.hasAnswered()):
		reply, err := r.do(next)
		if err != nil {
			return nil, err
		}
		return r.onClock(next, r.reword(reply)), nil
	case a.cmd.Is(command.Unordered) && r.strict:
		reply, err := r.do(next)
		return sorted(r.reword(reply), a.cmd.Name == "hgetall"), err
	case site.Use == hook.Awaited || r.program.stateful:
		reply, err := r.do(next)
		return r.reword(reply), err
	}
	return r.doUnawaited(next, site, traced)
}

// doUnawaited makes a call whose reply the script ignores, returns, or needs only if it is an error.
func (r *run) doUnawaited(next txn.Call, site hook.Site, traced *tracedCall) (resp.Value, error) {
	next.Need, next.Stops, r.wording = txn.Never, !site.Protected, site.Wording
	if site.Use == hook.Tried {
		next.Need, next.Stops = txn.FailureNow, false
	}
	if traced != nil {
		next.Result, traced.stops = &traced.Reply, next.Stops
	}
	if site.Use == hook.Returned {
		next.Need, next.Result = txn.Later, cmp.Or(next.Result, &r.lastReply)
		r.returned = next.Result
	}
	reply, err := r.do(next)
	return r.reword(reply), err
}

func (r *run) do(call txn.Call) (resp.Value, error) {
	if r.detour != nil {
		return r.detour(call)
	}
	return r.callAndCharge(call)
}

// countAcknowledgements serves WAIT and WAITAOF, which in a script count for what the client wrote before it.
func (r *run) countAcknowledgements(args [][]byte) (reply resp.Value) {
	r.unrepeatable = true
	r.session.txn.Alone(func() { reply = r.session.caller.CountAcknowledgements(args) })
	return r.reword(reply)
}

// selectDB sends SELECT over a connection that is in that database already, so
// the upstream checks the number and the rights, and no shared state changes.
func (r *run) selectDB(call txn.Call) (resp.Value, error) {
	db, ok := resp.ParseInt(call.Args[1])
	if !ok || db != int64(int32(db)) {
		return errNotInteger, nil
	}
	if !r.session.caller.Upstream().Capabilities.Has(upstream.Databases) {
		return SelectOnlyDatabase(db), nil
	}
	call.DB = int(db)
	reply, err := r.do(call)
	if err == nil && !reply.IsError() {
		r.db = call.DB
	}
	return r.reword(reply), err
}

// SelectOnlyDatabase answers SELECT for an upstream that has one database.
func SelectOnlyDatabase(db int64) resp.Value {
	if db == 0 {
		return resp.OK
	}
	return resp.NewError("ERR DB index is out of range")
}

// sorted orders a reply's items by their bytes, or its pairs by their first items.
func sorted(reply resp.Value, inPairs bool) resp.Value {
	if reply.Len() < 2 {
		return reply
	}
	width, count := 1, reply.Len()
	if inPairs {
		width = 2
	}
	if reply.Kind() == resp.Map {
		count /= 2
	}
	groups := slices.Collect(slices.Chunk(reply.Items(), width))
	slices.SortFunc(groups, func(a, b []resp.Value) int { return bytes.Compare(a[0].Bytes(), b[0].Bytes()) })
	out := resp.AppendHeader(make([]byte, 0, len(reply)), reply.Kind(), int64(count))
	for _, group := range groups {
		for _, item := range group {
			out = append(out, item...)
		}
	}
	return out
}

// CheckACL serves redis.acl_check_cmd.
func (r *run) CheckACL(args [][]byte) (luavm.Reply, error) {
	r.unrepeatable = true
	reply := r.checkACL(args)
	if r.state.Records {
		r.trace = append(r.trace, &tracedCall{Call: capture.Call{Args: args, Reply: reply, Check: true}})
		r.chargeTrace(args, reply)
	}
	return luavm.Reply(reply), nil
}

func (r *run) checkACL(args [][]byte) resp.Value {
	caller := r.session.caller
	cmd := caller.Upstream().Commands.Lookup(args)
	if cmd == nil || cmd.IsContainer() && len(args) > 1 {
		return r.dialect.word(errInvalidACLCheck)
	}
	allowed, known := caller.Rights().Allows(r.state.User, args)
	if !known && !cmd.Accepts(len(args)) {
		// Redis judges the command alone then. The upstream wants a whole call to judge.
		padded := slices.Clone(args[:min(len(args), max(cmd.Arity, -cmd.Arity))])
		for !cmd.Accepts(len(padded)) {
			padded = append(padded, r.anchor)
		}
		allowed, known = caller.Rights().Allows(r.state.User, padded)
	}
	if known && !allowed {
		return resp.NewInt(0)
	}
	return resp.NewInt(1)
}

// ReplicateCommands serves redis.replicate_commands.
func (r *run) ReplicateCommands() bool {
	if r.strict && r.fate.Load() == wrote {
		r.unrepeatable = true // Redis 7 would say true
		return false
	}
	r.strict = false
	return true
}

// SetRepl serves redis.set_repl.
func (r *run) SetRepl(targets luavm.Repl) luavm.Reply {
	if r.strict {
		r.unrepeatable = true
		return luavm.Reply(SetReplTooEarly)
	}
	r.targets = journal.Targets(targets)
	return nil
}

var logLevels = [...]zapcore.Level{
	luavm.LogDebug: zap.DebugLevel, luavm.LogVerbose: zap.DebugLevel,
	luavm.LogNotice: zap.InfoLevel, luavm.LogWarning: zap.WarnLevel,
}

// Log serves redis.log.
func (r *run) Log(level luavm.LogLevel, message string) {
	log := r.session.engine.options.Log
	if !log.Core().Enabled(logLevels[level]) {
		return
	}
	// In Redis the script would not have come this far if an earlier call fails.
	sha := r.program.sha
	r.session.txn.Note(func() { WriteLog(log, sha, level, message) })
}

// WriteLog logs a script's text. It goes in a field, where the encoder escapes it.
func WriteLog(log *zap.Logger, sha string, level luavm.LogLevel, message string) {
	log.Log(logLevels[level], "script log", zap.String("sha", sha), zap.String("text", message))
}
