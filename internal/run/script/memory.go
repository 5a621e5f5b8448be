package script

import (
	"math"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/lua/hook"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/luavm"
)

// The engine counts a run's Lua values. This file adds what its calls cost, and applies both limits.

// charges are the bytes that a run holds outside Lua.
type charges struct{ txn, trace int64 }

// tracedCallCost is what a call takes in a trace, beyond its arguments and its reply.
const tracedCallCost = 200

// metered is a run as the watcher of its account, and as the owner of its share.
type metered run

func (r *run) account() *hook.Account { return hook.AccountOf(&r.control) }

func (r *run) openAccount() {
	r.share.Budget, r.share.Owner = r.session.engine.budget, (*metered)(r)
	r.account().Watch((*metered)(r))
}

func (r *metered) Resize(bytes int64) { r.share.Resize(r.session.kept + bytes) }

func (r *metered) Evict(size int64) {
	s, m := r.session, r.session.engine.Monitor
	m.logEviction(r.program.sha, size)
	m.mu.Lock()
	defer m.mu.Unlock()
	if !s.cancel(droppedError(refusal.MemoryTotal(m.limits.Load().total))) {
		r.control.Kill() // it ends as by an error of its own, so that a transaction goes on
		s.txn.StopWaiting(errKilled)
	}
}

func (m *Monitor) logEviction(sha string, size int64) {
	m.log.Warn("the largest script has been ended by --script-memory-total",
		zap.String("sha", sha), zap.Int64("size", size), zap.Int64("limit", m.limits.Load().total))
}

func (m *Monitor) logMemoryLimit(sha string, limit int64) {
	m.log.Warn("a script has reached its memory limit", zap.String("sha", sha), zap.Int64("limit", limit))
}

// closeAccount follows the script's end, and words that if a limit has caused it.
func (r *run) closeAccount() {
	s, m := r.session, r.session.engine.Monitor
	switch evicted := r.share.Close(); {
	case evicted && r.result.Halt != luavm.NotHalted:
		r.result.Reply = luavm.Reply(resp.NewError(refusal.MemoryTotal(m.limits.Load().total)))
	case r.result.Halt == luavm.HaltMemory:
		m.logMemoryLimit(r.program.sha, r.memoryLimit)
		s.txn.Drop(droppedError(refusal.MemoryLimit(r.memoryLimit))) // or else it ends as by an error of its own
	}
	s.kept += int64(len(r.result.Reply)) + r.charges.trace
}

// callAndCharge makes a call. If what it leaves behind is too much, the engine ends the run.
func (r *run) callAndCharge(call txn.Call) (resp.Value, error) {
	const step = 4 << 10 // so that small runs are never charged
	account, t := r.account(), r.session.txn
	reply, err := t.Call(call)
	if err != nil {
		return nil, err
	}
	held, err := t.Trim(r.room(account.Memory() - account.Held()))
	if err != nil {
		return nil, err
	}
	if held = held / step * step; held != r.charges.txn {
		account.Charge(held - r.charges.txn)
		r.charges.txn = held
	}
	return reply, nil
}

// room returns how much the Txn may keep for the sake of speed and of a single
// commit: a quarter of the limit, and less if Lua's values need it.
func (r *run) room(alive int64) int64 {
	limit := r.memoryLimit
	if total := r.session.engine.limits.Load().total; total > 0 {
		limit = min(limit, total)
	}
	if limit <= 0 {
		return math.MaxInt64
	}
	return min(limit/4, max((limit-alive)/2, limit/32))
}

func (r *run) chargeTrace(args [][]byte, reply resp.Value) {
	bytes := int64(tracedCallCost + txn.Weigh(args) + len(reply))
	r.charges.trace += bytes
	r.account().Charge(bytes)
}
