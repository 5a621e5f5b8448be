package front

import (
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/serve/front/discovery"
)

func discoveryHandlers() map[string]handler {
	completing := func(complete func(discovery.View, [][]byte, resp.Value) resp.Value) handler {
		return handler{observe: func(c *client, r request, reply resp.Value) resp.Value { return complete(c.commands(), r.args, reply) }}
	}
	return map[string]handler{
		"command":                 completing(discovery.View.CompleteAll),
		"command|info":            completing(discovery.View.CompleteInfo),
		"command|count":           completing(discovery.View.CompleteCount),
		"command|list":            completing(discovery.View.CompleteList),
		"command|getkeys":         completing(discovery.View.CompleteKeys),
		"command|getkeysandflags": completing(discovery.View.CompleteKeys),
	}
}

// ownDiscoveryHandlers answer from the table alone.
func ownDiscoveryHandlers(table *command.Table) map[string]handler {
	info := handler{local: func(c *client, r request) resp.Value { return c.commands().Info(r.args) }}
	keys := handler{local: func(c *client, r request) resp.Value { return c.commands().Keys(r.args) }}
	return map[string]handler{
		"command":                 info,
		"command|info":            info,
		"command|getkeys":         keys,
		"command|getkeysandflags": keys,
		"command|count":           {local: func(*client, request) resp.Value { return resp.NewInt(int64(len(table.All()))) }},
		"command|list":            {local: func(_ *client, r request) resp.Value { return discovery.List(r.args, table.All()) }},
	}
}

func (c *client) commands() discovery.View {
	return discovery.View{Table: c.service.pool.Commands, Protocol: c.session.Protocol()}
}

// countCommands answers COMMAND COUNT where only the client may see what the upstream has.
func (c *client) countCommands(r request) resp.Value {
	all := c.commands().CompleteAll(r.args, c.own.ask("COMMAND"))
	if all.IsError() {
		return c.own.ask("COMMAND", "COUNT")
	}
	return resp.NewInt(int64(all.Len()))
}
