package front

import (
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/script"
)

// redirect returns what a replica of Valkey would tell a client that has sent
// CLIENT CAPA redirect, for a request that does not go over the own connection.
func (c *client) redirect(r request) resp.Value {
	writes, reads := r.cmd.Is(command.Write), r.cmd.Is(command.ReadOnly)
	if call, ok := script.ParseRequest(r.cmd, r.args); ok {
		writes, reads = c.server.scripts.Declares(call)
	} else if !c.multi.isOpen() && !r.cmd.HasBlockForm() && !c.isJob(r.args) {
		return nil
	}
	if !writes && !reads || c.own.ask("HELLO").Field("role").Text() != "replica" {
		return nil
	}
	probe := "EXISTS"
	if writes {
		probe = "DEL"
	}
	if reply := c.own.ask(probe, command.ProbeKey); reply.HasCode("REDIRECT") {
		return reply
	}
	return nil
}
