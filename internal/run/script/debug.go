package script

import (
	"bytes"
	"errors"
	"slices"
	"time"

	"github.com/luagate/luagate/internal/lua/hook"
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/slotlock"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/luavm"
)

// Debugger follows a run, and the calls that it makes.
type Debugger interface {
	hook.Debugger
	// Calling comes before each call, and Refused or Answered after it.
	Calling(args [][]byte)
	Refused(refusal resp.Value)
	Answered(reply resp.Value)
}

// Detour serves a call that has passed the rules, in the place of the run's
// transaction. Its results are those of txn.Txn.Call. It takes its own locks.
type Detour func(txn.Call) (resp.Value, error)

// Debugged is a run of an instrumented script. It defers no call, and never starts over.
type Debugged struct {
	run      *run
	debugger Debugger
	entered  bool
}

var errDebugBySHA = resp.NewError("ERR Please use EVAL instead of EVALSHA for debugging")

// ForDebugger returns the body that a request would have the debugger run, or
// a refusal. A function has neither, as Redis does not debug those.
func (q Request) ForDebugger() (body []byte, refusal resp.Value, ok bool) {
	switch {
	case q.source == byBody:
		return q.args[1], nil, true
	case q.source != bySHA:
		return nil, nil, false
	case len(q.args[1]) != shaLength:
		return nil, errNoScript, true
	}
	return nil, errDebugBySHA, true
}

// Debug admits a script and takes its locks, or returns the client's reply. With
// a rehearsal it takes none, and every call goes there. Unless there is a reply,
// the caller must call Finish.
func (e *Engine) Debug(caller Caller, request Request, debugger Debugger, rehearsal Detour) (*Debugged, resp.Value) {
	s := &Session{engine: e, caller: caller}
	d := &Debugged{run: &s.only, debugger: debugger}
	r := d.run
	if refusal := s.admit(r, request); refusal != nil {
		return nil, refusal
	}
	original := r.program
	r.program = &Program{code: followed{original.code, d}, sha: original.sha, body: original.body, flags: original.flags}
	options := txn.Options{DB: caller.State().DB, Protocol: resp.RESP2}
	if r.detour, r.rehearsal = rehearsal, rehearsal != nil; !r.rehearsal {
		options.Keys, options.Roams = r.keys, r.roams
	}
	r.debugged, s.job.Work, s.job.Options = true, (*work)(s), options
	t, err := e.txns.Begin(caller, &s.job)
	if err != nil {
		return nil, e.Refusal(err)
	}
	d.entered = s.enter(t)
	return d, nil
}

// Run runs the script to its end.
func (d *Debugged) Run() {
	if d.entered {
		d.run.locateAndExecute()
	}
}

// Finish releases the locks, and answers. The journal gets the effects, as the
// script alone would not repeat what was done at the prompt.
func (d *Debugged) Finish(answerer Answerer) {
	s := d.run.session
	if s.answerer = answerer; d.entered {
		s.engine.leave(s)
	}
	s.txn.Finish()
}

// Abort ends the run with err, whatever it has written. Any goroutine may call it.
func (d *Debugged) Abort(err error) { d.run.session.engine.abort(d.run.session, err) }

// IsStopped reports whether the run was aborted or killed. Any goroutine may call it.
func (d *Debugged) IsStopped() bool {
	m := d.run.session.engine.Monitor
	m.mu.Lock() // a run renews its control as it begins
	defer m.mu.Unlock()
	return d.run.control.IsStopped()
}

// followed is code that runs with a Host of the debugger's.
type followed struct {
	script   code
	debugged *Debugged
}

func (f followed) Run(in luavm.Input, _ luavm.Host, control *luavm.Control) (luavm.Result, error) {
	d := f.debugged
	return f.script.Run(in, followedHost{d.run, d.debugger, d}, control)
}

type followedHost struct {
	*run
	hook.Debugger
	debugged *Debugged
}

func (h followedHost) CallAt(call hook.Call, site hook.Site) (resp.Value, error) {
	d, r := h.debugged, h.debugged.run
	if r.detour == nil && !r.roams && !d.holdsSlotsOf(call.Args) {
		r.detour = d.lookOutside
		defer func() { r.detour = nil }()
	}
	d.debugger.Calling(call.Args)
	r.attempt.refused = false
	reply, err := r.CallAt(call, site)
	switch {
	case err != nil:
	case r.attempt.refused || isUpstreamRefusal(reply):
		d.debugger.Refused(reply)
	default:
		d.debugger.Answered(reply)
	}
	return reply, err
}

// isUpstreamRefusal reports whether Redis would have given a reworded reply without running the command.
func isUpstreamRefusal(reply resp.Value) bool {
	reworded := []resp.Value{
		errUnknownCommand, errCommandDenied, errChannelDenied, errCallKeyDenied,
		errStale, errNonLocalKey, errClusterReadOnly, errClusterDown, refusal.SlotNotServed,
	}
	return slices.ContainsFunc(reworded, func(refusal resp.Value) bool { return bytes.Equal(refusal, reply) }) ||
		slices.ContainsFunc([]string{"OOM", "READONLY", "MISCONF", "NOREPLICAS"}, reply.HasCode)
}

// holdsSlotsOf is for a run that does not roam. Only what was done at the prompt can make it false.
func (d *Debugged) holdsSlotsOf(args [][]byte) bool {
	s := d.run.session
	cmd := s.caller.Upstream().Commands.Lookup(args)
	if cmd == nil {
		return true
	}
	keys, all := cmd.KeyIndexes(nil, args)
	return !all && s.txn.Reach(args, keys, false) == nil
}

// outsidePatience bounds the wait for other slots. Their holder may be waiting for ours.
const outsidePatience = time.Second

var (
	errWriteOutside = resp.NewError("ERR this script has locked only its KEYS, so the debugger can read other keys but not write them")
	errOutsideInUse = resp.NewError("ERR another script has locked those keys: try again")
	errImpatient    = errors.New("the slots are in use")
)

// lookOutside reads keys that the script has not locked, and locks them for no longer than that.
func (d *Debugged) lookOutside(call txn.Call) (reply resp.Value, err error) {
	if call.Command.Is(command.Write | command.Replicates) {
		return errWriteOutside, nil
	}
	s, locks := d.run.session, d.run.session.engine.txns.Locks
	var wanted [command.Slots]bool
	keys, all := call.Command.KeyIndexes(nil, call.Args)
	for _, i := range keys {
		wanted[command.Slot(call.Args[i])] = true
	}
	var own [command.Slots]bool
	for _, key := range d.run.keys {
		own[command.Slot(key)] = true
	}
	hold := &slotlock.Hold{Mode: slotlock.Shared}
	for slot := range uint16(command.Slots) {
		if (all || wanted[slot]) && !own[slot] {
			hold.Slots = append(hold.Slots, slot)
		}
	}
	if !locks.Request(hold) {
		defer time.AfterFunc(outsidePatience, func() { locks.Cancel(hold, errImpatient) }).Stop()
		if s.caller.Await(hold) != nil {
			return errOutsideInUse, nil
		}
	}
	defer locks.Release(hold)
	s.txn.Alone(func() { reply, err = s.engine.txns.Once(s.caller, call) })
	return reply, err
}

// Reading runs work while it holds the slots of keys, or all slots, as a plain
// command would. So what it reads through its Detour is no script's half-done work.
func (e *Engine) Reading(caller Caller, keys [][]byte, allSlots bool, work func(read Detour) error) error {
	hold := &slotlock.Hold{Mode: slotlock.Shared, All: allSlots}
	for _, key := range keys {
		hold.Slots = append(hold.Slots, command.Slot(key))
	}
	if !e.txns.Locks.Request(hold) {
		if err := caller.Await(hold); err != nil {
			return err
		}
	}
	defer e.txns.Locks.Release(hold)
	return work(func(call txn.Call) (resp.Value, error) { return e.txns.Once(caller, call) })
}
