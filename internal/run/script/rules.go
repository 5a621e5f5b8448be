package script

import (
	"bytes"
	"errors"
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/upstream"
)

// attempt is a call that has yet to pass the rules.
type attempt struct {
	cmd      *command.Command // nil if unknown
	args     [][]byte
	keys     []int // indexes in args
	allSlots bool
	refused  bool // by a rule; only the debugger reads and clears it
}

// rules are the checks that every call passes, in order. Each returns an error
// reply for the script, or nil. The upstream then adds its own: ACL, memory, role.
var rules = []func(*run, *attempt) resp.Value{
	(*run).checkArity,
	(*run).checkAllowed,
	(*run).checkReadOnly,
	(*run).checkDeterminism,
	(*run).checkKeyPolicy,
	(*run).checkClusterSlot,
	(*run).takeLocks,
	(*run).commitToWrites,
}

func (r *run) check(a *attempt) resp.Value {
	for _, rule := range rules {
		if refusal := rule(r, a); refusal != nil {
			return refusal
		}
	}
	return nil
}

func (r *run) checkArity(a *attempt) resp.Value {
	switch {
	case a.cmd == nil, a.cmd.IsContainer() && len(a.args) > 1:
		return r.dialect.word(errUnknownCommand)
	case !a.cmd.Accepts(len(a.args)):
		return r.dialect.word(errArity)
	}
	a.keys, a.allSlots = a.cmd.KeyIndexes(a.keys[:0], a.args)
	return nil
}

func (r *run) checkAllowed(a *attempt) resp.Value {
	if !r.dialect.Allows(a.cmd.Name, a.cmd.Is(command.NoScript)) {
		return errNotAllowed
	}
	if !a.cmd.Is(command.Blocking) || IsWait(a.cmd) {
		return nil
	}
	block, blocks := a.cmd.ParseBlock(a.args)
	switch {
	case !a.cmd.HasBlockForm():
		return errNotAllowed // it would stall a shared connection
	case blocks && block.IsStream() && !r.dialect.WaitsOnAll:
		return resp.NewError("ERR " + string(a.args[0]) + " command is not allowed with BLOCK option from scripts")
	}
	return nil
}

func (r *run) checkReadOnly(a *attempt) resp.Value {
	if !a.cmd.Is(command.Write | command.Replicates) {
		return nil
	}
	if r.readOnly {
		if allowed, known := r.session.caller.Rights().Allows(r.state.User, a.args[:1]); known && !allowed {
			return r.commandDenied(refusal.CommandDenied(a.cmd.Name)) // Redis looks at the ACL first
		}
		return errReadOnly
	}
	if a.cmd.Is(command.Write) && r.session.caller.Upstream().IsClusterReplica() {
		return errReplica // the node would answer MOVED
	}
	if j := r.session.engine.txns.Journal; j != nil && a.cmd.Is(command.Write) {
		return j.Refusal()
	}
	return nil
}

func (r *run) checkDeterminism(a *attempt) resp.Value {
	if r.strict && r.sawRandom && a.cmd.Is(command.Write) {
		return errWriteAfterRandom
	}
	return nil
}

func (r *run) checkKeyPolicy(a *attempt) resp.Value {
	policy := r.session.engine.options.KeyPolicy
	if policy == AnyKey {
		return nil
	}
	if a.allSlots && (policy == DeclaredKeys || len(r.keys) > 0) {
		return refusal.KeyPolicy(strings.ToUpper(a.cmd.Name)+" can reach any key", string(policy))
	}
	for _, i := range a.keys {
		key := a.args[i]
		switch {
		case policy == SameSlot && !r.staysInSlot(key):
			return policyError(policy, key, "is not in the slot of key "+quote(r.anchor))
		case policy == DeclaredKeys && !r.isDeclared(key):
			return policyError(policy, key, "is not in KEYS")
		}
	}
	return nil
}

// staysInSlot compares a key with the first that the run has declared or used.
func (r *run) staysInSlot(key []byte) bool {
	if r.anchor == nil {
		r.anchor = append([]byte{}, key...)
	}
	return command.Slot(key) == command.Slot(r.anchor)
}

func (r *run) isDeclared(key []byte) bool {
	const scanned = 16
	if len(r.keys) <= scanned {
		return slices.ContainsFunc(r.keys, func(declared []byte) bool { return bytes.Equal(declared, key) })
	}
	if r.declared == nil {
		r.declared = make(map[string]bool, len(r.keys))
		for _, declared := range r.keys {
			r.declared[string(declared)] = true
		}
	}
	return r.declared[string(key)]
}

// checkClusterSlot keeps a script with a shebang to one slot. That a key is on
// another node, the upstream says when it gets the call.
func (r *run) checkClusterSlot(a *attempt) resp.Value {
	flags, caller := r.program.flags, r.session.caller
	if len(a.keys) == 0 || !caller.Upstream().Capabilities.Has(upstream.Cluster) {
		return nil
	}
	key := a.args[a.keys[0]]
	if r.dialect.ClusterReasons && slices.ContainsFunc(a.keys[1:], func(i int) bool { return command.Slot(a.args[i]) != command.Slot(key) }) {
		return refusal.CallCrossesSlots(a.cmd.Name)
	}
	if !flags.Shebang || flags.AllowCrossSlotKeys || r.anchor != nil && r.staysInSlot(key) {
		return nil
	}
	var keys [][]byte
	for _, i := range a.keys {
		keys = append(keys, a.args[i])
	}
	if redirect := Locate(caller, keys); redirect != nil {
		return r.reword(redirect)
	}
	if !r.staysInSlot(key) {
		return errCrossSlot
	}
	return nil
}

func (r *run) takeLocks(a *attempt) resp.Value {
	if r.detour != nil {
		return nil
	}
	switch err := r.session.txn.Reach(a.args, a.keys, a.allSlots); {
	case err == nil:
		return nil
	case errors.Is(err, txn.ErrOutOfReach):
		return refusal.OutOfReach(a.cmd.Name)
	case !errors.Is(err, errKilled):
		r.control.Abort(err)
	}
	return errKilledReply // Control ends the run, with the true cause
}

// commitToWrites settles the race between the first write and SCRIPT KILL.
func (r *run) commitToWrites(a *attempt) resp.Value {
	if a.cmd.Is(command.Write) && r.detour == nil && r.fate.Load() != wrote && !r.fate.CompareAndSwap(clean, wrote) {
		return errKilledReply
	}
	return nil
}
