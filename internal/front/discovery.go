package front

import (
	"github.com/luagate/luagate/internal/command"
	"github.com/luagate/luagate/internal/resp"
)

// Clients find scripting through COMMAND, and the upstream may have none to report.
func discoveryHandlers() map[string]handler {
	return map[string]handler{
		"command":                 {observe: (*client).completeCommands},
		"command|info":            {observe: (*client).completeCommandInfo},
		"command|count":           {observe: (*client).completeCommandCount},
		"command|list":            {observe: (*client).completeCommandList},
		"command|getkeys":         {observe: (*client).completeGetKeys},
		"command|getkeysandflags": {observe: (*client).completeGetKeys},
	}
}

func (c *client) completeCommands(_ request, reply resp.Value) resp.Value {
	return c.addMissing(reply, func(dst []byte, cmd *command.Command) []byte { return cmd.AppendDescription(dst, c.protocol) })
}

func (c *client) completeCommandList(r request, reply resp.Value) resp.Value {
	if len(r.args) > 2 { // a filter
		return reply
	}
	return c.addMissing(reply, func(dst []byte, cmd *command.Command) []byte { return resp.AppendBulk(dst, cmd.Name) })
}

func (c *client) addMissing(reply resp.Value, describe func([]byte, *command.Command) []byte) resp.Value {
	if reply.Len() == 0 {
		return reply
	}
	missing := c.service.pool.Capabilities.Commands.AddedScripting()
	completed := resp.AppendHeader(nil, reply.Kind(), int64(reply.Len()+len(missing)))
	for _, item := range reply.All() {
		completed = append(completed, item...)
	}
	for _, cmd := range missing {
		completed = describe(completed, cmd)
	}
	return completed
}

func (c *client) completeCommandCount(_ request, reply resp.Value) resp.Value {
	if n, ok := reply.Int(); ok {
		return resp.NewInt(n + int64(len(c.service.pool.Capabilities.Commands.AddedScripting())))
	}
	return reply
}

func (c *client) completeCommandInfo(r request, reply resp.Value) resp.Value {
	names := r.args[2:]
	if len(names) == 0 {
		return c.completeCommands(r, reply)
	}
	if reply.Len() != len(names) {
		return reply
	}
	completed := resp.AppendArray(nil, len(names))
	for i, item := range reply.All() {
		if cmd := c.service.pool.Capabilities.Commands.Named(names[i]); item.IsNull() && cmd != nil && cmd.Is(command.Scripting) {
			item = cmd.AppendDescription(nil, c.protocol)
		}
		completed = append(completed, item...)
	}
	return completed
}

func (c *client) completeGetKeys(r request, reply resp.Value) resp.Value {
	if len(r.args) < 3 || !reply.HasCode("ERR") {
		return reply
	}
	if cmd := c.lookup(r.args[2:]); cmd == nil || !cmd.Is(command.Scripting) {
		return reply
	}
	return c.getKeys(r)
}

// getKeys answers COMMAND GETKEYS and GETKEYSANDFLAGS from the table.
func (c *client) getKeys(r request) resp.Value {
	args := r.args[2:]
	cmd := c.lookup(args)
	switch {
	case cmd == nil:
		return resp.NewError("ERR Invalid command specified")
	case len(cmd.Keys) == 0 && cmd.HasFixedKeys():
		return resp.NewError("ERR The command has no key arguments")
	case !cmd.Accepts(len(args)):
		return resp.NewError("ERR Invalid number of arguments specified for command")
	}
	keys, _ := cmd.KeyIndexes(nil, args)
	if len(keys) == 0 && !cmd.Is(command.Scripting) {
		return resp.NewError("ERR Invalid arguments specified for command")
	}
	reply := resp.AppendArray(nil, len(keys))
	for _, i := range keys {
		if r.cmd.Name == "command|getkeys" {
			reply = resp.AppendBulk(reply, args[i])
			continue
		}
		reply = resp.AppendSet(resp.AppendBulk(resp.AppendArray(reply, 2), args[i]), c.protocol, len(cmd.KeyFlags()))
		for _, flag := range cmd.KeyFlags() {
			reply = resp.AppendLine(reply, resp.Status, flag)
		}
	}
	return reply
}

// describeCommands answers COMMAND and COMMAND INFO from the table.
func (c *client) describeCommands(r request) resp.Value {
	table := c.service.pool.Capabilities.Commands
	commands := table.All()
	if len(r.args) > 2 {
		commands = commands[:0]
		for _, name := range r.args[2:] {
			commands = append(commands, table.Named(name))
		}
	}
	reply := resp.AppendArray(nil, len(commands))
	for _, cmd := range commands {
		if cmd == nil {
			reply = append(reply, c.protocol.NullBulk()...)
		} else {
			reply = cmd.AppendDescription(reply, c.protocol)
		}
	}
	return reply
}
