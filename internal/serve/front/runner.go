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
	gathered *gathered

	debugging debugger.Mode
}

func (sr *scriptRunner) screen(r request) resp.Value {
	if users := sr.options.ScriptUsers; len(users) > 0 && !slices.Contains(users, sr.session.User().UserName()) {
		return sr.route.denied(r)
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
	if !sr.debug(r, request) && sr.gathered.prepare(resp.RESP2) {
		sr.engine.Add(&sr.gathered.Pipeline, sr.route, request, sr.replies.reserve(r))
		sr.gathered.runUnlessMoreMayFollow()
	}
}
