package script

import (
	"bytes"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/luavm"
	"github.com/luagate/luagate/upstream"
)

// Request is an EVAL, an FCALL or one of their kin, with the right arity.
type Request struct {
	form
	name string
	args [][]byte
}

type form struct {
	source   source
	readOnly bool
}

type source uint8

const (
	byBody source = iota
	bySHA
	byName
)

var forms = map[string]form{
	"eval":       {byBody, false},
	"eval_ro":    {byBody, true},
	"evalsha":    {bySHA, false},
	"evalsha_ro": {bySHA, true},
	"fcall":      {byName, false},
	"fcall_ro":   {byName, true},
}

// ParseRequest reports whether a command runs a script.
func ParseRequest(cmd *command.Command, args [][]byte) (Request, bool) {
	f, ok := forms[cmd.Name]
	return Request{f, cmd.Name, args}, ok
}

// IsRequest reports whether a command, which may be nil, runs a script and has the right arity.
func IsRequest(cmd *command.Command, args [][]byte) bool {
	if cmd == nil || !cmd.Accepts(len(args)) {
		return false
	}
	_, ok := forms[cmd.Name]
	return ok
}

// split returns KEYS and ARGV, or Redis's refusal of the number of keys.
func (q Request) split() (keys, args [][]byte, refusal resp.Value) {
	n, ok := resp.ParseInt(q.args[2])
	switch rest := q.args[3:]; {
	case !ok && q.source == byName:
		return nil, nil, errBadKeyCount
	case !ok:
		return nil, nil, errNotInteger
	case n > int64(len(rest)):
		return nil, nil, errTooManyKeys
	case n < 0:
		return nil, nil, errNegativeKeys
	default:
		return rest[:n:n], rest[n:], nil
	}
}

// Keys returns the declared keys, or none if their number is wrong.
func (q Request) Keys() [][]byte {
	keys, _, _ := q.split()
	return keys
}

// Screen returns the refusal that Redis would give a request as it is queued, or nil.
func (e *Engine) Screen(caller Caller, request Request) resp.Value {
	keys := request.Keys()
	if !caller.Rights().MayDeclare(caller.State().User, keys, request.readOnly) {
		return e.keyDenied()
	}
	if redirect := Locate(caller, keys); redirect != nil {
		return redirect
	}
	if flags := e.flagsOf(request); flags.Shebang && !flags.NoWrites {
		return e.checkUpstreamState(caller, flags, keys)
	}
	return nil
}

// Declares reports whether Redis takes a request for a write, or for a read, before it runs.
func (e *Engine) Declares(request Request) (writes, reads bool) {
	flags := e.flagsOf(request)
	return flags.Shebang && !flags.NoWrites, request.readOnly
}

// flagsOf compiles no more of a body than its first line.
func (e *Engine) flagsOf(request Request) (flags luavm.Flags) {
	var program *Program
	if request.source != byBody {
		program = e.peek(request)
	} else if end := bytes.IndexByte(request.args[1], '\n'); end >= 0 && bytes.HasPrefix(request.args[1], []byte("#!")) {
		program, _ = compileWithoutLimits(string(request.args[1][:end+1])) // its run gets the error
	}
	if program != nil {
		flags = program.flags
	}
	return flags
}

// admit prepares a run, or returns the first refusal in the order of Redis's checks.
func (s *Session) admit(r *run, request Request) resp.Value {
	e, caller := s.engine, s.caller
	keys, args, refusal := request.split()
	if !caller.Rights().MayDeclare(caller.State().User, keys, request.readOnly) {
		return e.keyDenied()
	}
	var program *Program
	switch {
	case refusal == nil:
		program, refusal = e.resolve(request)
	case request.source == bySHA && len(request.args[1]) != shaLength:
		refusal = e.speaks().word(errNoScript)
	case request.source == byName && e.findFunction(request.args[1]) == nil:
		refusal = errNoFunction
	}
	if refusal == nil {
		*r = run{session: s, dialect: e.speaks(), program: program, command: request.name, request: request.args, keys: keys, args: args, readOnly: request.readOnly}
		refusal = r.checkFlags()
	}
	if refusal == nil {
		refusal = e.checkDeclaredKeys(keys)
	}
	if refusal != nil {
		if redirect := Locate(caller, keys); redirect != nil {
			return redirect
		}
		return refusal
	}
	r.roams = e.roams(program, caller, len(keys))
	return nil
}

const shaLength = 40

func (e *Engine) resolve(request Request) (*Program, resp.Value) {
	if request.source == byBody {
		program, err := e.Cache.Eval(request.args[1])
		if err != nil {
			return nil, resp.NewError(err.Error())
		}
		return program, nil
	}
	find, refusal := e.Cache.Find, errNoScript
	if request.source == byName {
		find, refusal = e.findFunction, errNoFunction
	}
	if program := find(request.args[1]); program != nil {
		return program, nil
	}
	return nil, e.speaks().word(refusal)
}

// peek is resolve without any effect. It returns nil for a refusal.
func (e *Engine) peek(request Request) *Program {
	if request.source == byBody {
		return e.Cache.peek(request.args[1])
	}
	program, _ := e.resolve(request)
	return program
}

func (e *Engine) roams(program *Program, caller Caller, declared int) bool {
	switch policy := e.options.KeyPolicy; {
	case program.stateful:
		return true
	case policy == DeclaredKeys, policy == SameSlot && declared > 0:
		return false
	}
	return !program.isConfined(caller.Upstream().Commands)
}

func (e *Engine) checkDeclaredKeys(keys [][]byte) resp.Value {
	if e.options.KeyPolicy == SameSlot {
		for _, key := range keys {
			if command.Slot(key) != command.Slot(keys[0]) {
				return policyError(SameSlot, key, "is not in the slot of key "+quote(keys[0]))
			}
		}
	}
	return nil
}

// checkFlags makes the refusals that a shebang asks for up front.
func (r *run) checkFlags() resp.Value {
	flags, caller := r.program.flags, r.session.caller
	if !flags.Shebang {
		return nil
	}
	if flags.NoCluster && caller.Upstream().Capabilities.Has(upstream.Cluster) {
		return errNoCluster
	}
	if refusal := r.session.engine.checkUpstreamState(caller, flags, r.keys); refusal != nil {
		return refusal
	}
	if r.readOnly && !flags.NoWrites {
		return errWriteFlagInReadOnly
	}
	r.readOnly = flags.NoWrites
	return nil
}

var probeKey = []byte(command.ProbeKey)

// checkUpstreamState asks whether the upstream would take a command like the
// script: a write that needs memory, a write that frees it, or a read.
func (e *Engine) checkUpstreamState(caller Caller, flags luavm.Flags, keys [][]byte) resp.Value {
	pool := caller.Upstream()
	if flags.NoWrites && flags.AllowStale {
		return nil
	}
	if j := e.txns.Journal; j != nil && !flags.NoWrites && j.Refusal() != nil {
		return j.Refusal()
	}
	key := probeKey
	if len(keys) > 0 {
		key = keys[0]
	}
	probe := [][]byte{[]byte("SET"), key, nil}
	if flags.NoWrites {
		probe = [][]byte{[]byte("GET"), key}
	} else {
		_ = caller.AwaitUnpaused() // or the upstream would hold it, and readers' probes behind it. Its job gets any error.
	}
	verdict, _ := pool.Verdict(pool.OwnKey(), probe) // with no verdict, the calls get the refusals
	switch {
	case verdict.HasCode("OOM") && !flags.NoWrites && !flags.AllowOOM,
		verdict.HasCode("MASTERDOWN") && !flags.AllowStale,
		verdict.HasCode("MOVED") && !flags.NoWrites && len(keys) > 0 && caller.State().ReadOnly,
		verdict.HasCode("CLUSTERDOWN") && len(keys) > 0,
		verdict.HasCode("READONLY"), verdict.HasCode("MISCONF"), verdict.HasCode("NOREPLICAS"):
		return verdict
	case !flags.NoWrites && pool.IsClusterReplica():
		return errReplica
	}
	return nil
}

// Locate returns the redirect that a cluster node has for keys, or nil.
func Locate(caller Caller, keys [][]byte) resp.Value {
	pool := caller.Upstream()
	if len(keys) == 0 || !pool.Capabilities.Has(upstream.Cluster) {
		return nil
	}
	path, err := caller.Path(caller.State().DB, resp.RESP2, false)
	if err != nil {
		return ErrorReply(err, false)
	}
	defer path.Close()
	// TOUCH and MGET stand in for a user who may not run EXISTS.
	for _, name := range []string{"EXISTS", "TOUCH", "MGET"} {
		reply, err := path.Ask(append(command.Args(name), keys...))
		switch {
		case err != nil:
			return ErrorReply(err, false)
		case wire.IsRedirect(reply), reply.HasCode("CLUSTERDOWN"):
			return reply
		case !reply.HasCode("NOPERM"):
			return nil
		}
	}
	if verdict, _ := pool.Verdict(pool.OwnKey(), append(command.Args("EXISTS"), keys...)); wire.IsRedirect(verdict) {
		return verdict
	}
	return nil
}
