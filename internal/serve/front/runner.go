package front

import (
	"slices"

	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/debugger"
	"github.com/luagate/luagate/internal/run/script"
)

// scriptRunner runs a client's scripts, and knows what its user may do with them.
type scriptRunner struct {
	socket   *socket
	own      *ownConn
	session  *session
	pushes   *pushes
	route    *router
	replies  *replies
	options  *Options
	engine   *script.Engine
	debugger *debugger.Service

	debugging debugger.Mode
	// gathered are scripts that wait for those which the client has sent behind them.
	gathered script.Pipeline
}

func (sr *scriptRunner) screen(r request) resp.Value {
	if users := sr.options.ScriptUsers; len(users) > 0 && !slices.Contains(users, sr.session.User().UserName()) {
		return refusal.CommandDenied(r.cmd.Name)
	}
	if sr.pushes.isMonitor() {
		return refusal.WhileMonitoring
	}
	return nil
}

// isAdministrator reports whether the client may change function libraries and record traffic.
func (sr *scriptRunner) isAdministrator() bool {
	return slices.Contains(sr.options.ScriptAdmins, sr.session.User().UserName()) || sr.route.Rights().IsAdministrator(sr.session.User())
}

func (sr *scriptRunner) run(r request) {
	if rejection := sr.screen(r); rejection != nil {
		sr.replies.send(r, rejection)
		return
	}
	request, _ := script.ParseRequest(r.cmd, r.args)
	switch {
	case sr.gathered.Len() > 0: // nothing has changed since the first
		sr.route.noteScript(request.Keys())
	case sr.debug(r, request) || !sr.route.prepareForTxn(resp.RESP2, request.Keys()):
		return
	}
	sr.engine.Add(&sr.gathered, sr.route, request, sr.replies.reserve(r))
	if sr.gathered.Len() >= maxGathered || !sr.route.mayGather() {
		sr.runGathered()
	}
}

const maxGathered = 64

// runGathered must come before anything else that the client has sent, and before any wait for its replies.
func (sr *scriptRunner) runGathered() {
	if sr.gathered.Len() > 0 {
		sr.own.beginServing()
		defer sr.own.endServing()
		sr.route.inOrder(func() { sr.engine.Run(&sr.gathered, sr.route) })
	}
}
