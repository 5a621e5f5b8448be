package front

import (
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/script"
)

// gathered are a client's scripts and journaled writes that wait for those which
// it has sent behind them, so that all can share a commit. They must be run
// before anything else that it has sent, and before any wait for its replies.
type gathered struct {
	script.Pipeline
	own    *ownConn
	route  *router
	engine *script.Engine
}

const maxGathered = 64

// prepare comes before a job is added. It reports false if the client has lost an earlier command.
func (g *gathered) prepare(protocol resp.Protocol) bool {
	if g.Speaks(protocol) { // nothing has changed since the first
		return true
	}
	g.run()
	return g.route.prepareForTxn(protocol)
}

func (g *gathered) runUnlessMoreMayFollow() {
	if g.Len() >= maxGathered || !g.route.mayGather() {
		g.run()
	}
}

func (g *gathered) run() {
	if g.Len() > 0 {
		g.own.beginServing()
		defer g.own.endServing()
		g.route.inOrder(func() { g.engine.Run(&g.Pipeline, g.route) })
	}
}
