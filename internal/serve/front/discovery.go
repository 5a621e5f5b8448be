package front

import (
	"cmp"
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/glob"
	"github.com/luagate/luagate/internal/redis/resp"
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

// ownDiscoveryHandlers answer from the table alone.
func ownDiscoveryHandlers(table *command.Table) map[string]handler {
	return map[string]handler{
		"command":                 {local: (*client).describeCommands},
		"command|info":            {local: (*client).describeCommands},
		"command|getkeys":         {local: (*client).getKeys},
		"command|getkeysandflags": {local: (*client).getKeys},
		"command|count":           {local: func(*client, request) resp.Value { return resp.NewInt(int64(len(table.All()))) }},
		"command|list":            {local: func(_ *client, r request) resp.Value { return listCommands(r, table.All()) }},
	}
}

func (c *client) completeCommands(_ request, reply resp.Value) resp.Value {
	if reply.Len() == 0 {
		return reply
	}
	return addMissing(reply, c.describe(c.service.pool.Commands.AddedScripting()))
}

func (c *client) completeCommandList(r request, reply resp.Value) resp.Value {
	if reply.Kind() != resp.Array {
		return reply
	}
	return addMissing(reply, listCommands(r, c.service.pool.Commands.AddedScripting()))
}

// addMissing joins two lists of names, or of entries that begin with one. They
// overlap if luagate's own user may not ask what the upstream has.
func addMissing(reply, additions resp.Value) resp.Value {
	nameOf := func(item resp.Value) string { return cmp.Or(item.At(0).Text(), item.Text()) }
	items, missing := reply.Items(), additions.Items()
	for _, item := range items {
		name := nameOf(item)
		missing = slices.DeleteFunc(missing, func(added resp.Value) bool { return nameOf(added) == name })
	}
	header := resp.AppendHeader(nil, reply.Kind(), int64(len(items)+len(missing)))
	return slices.Concat(slices.Concat([]resp.Value{header}, items, missing)...)
}

// listCommands answers COMMAND LIST [FILTERBY kind value] for some commands.
func listCommands(r request, commands []*command.Command) resp.Value {
	passes := func(*command.Command) bool { return true }
	switch filter := r.args[2:]; {
	case len(filter) == 0:
	case len(filter) != 3 || !command.Equal(filter[0], "filterby"):
		return errCommandListSyntax
	case command.Equal(filter[1], "pattern"):
		passes = func(cmd *command.Command) bool { return glob.Match(strings.ToLower(string(filter[2])), cmd.Name) }
	case command.Equal(filter[1], "aclcat"):
		passes = func(cmd *command.Command) bool {
			return slices.Contains(cmd.Categories(), "@"+strings.ToLower(string(filter[2])))
		}
	case command.Equal(filter[1], "module"):
		commands = nil
	default:
		return errCommandListSyntax
	}
	var names []string
	for _, parent := range commands {
		for _, cmd := range parent.WithSubcommands() {
			if passes(cmd) {
				names = append(names, cmd.Name)
			}
		}
	}
	return resp.AppendCommand(nil, names...)
}

var errCommandListSyntax = resp.NewError("ERR syntax error")

// countCommands answers COMMAND COUNT where only the client may see what the upstream has.
func (c *client) countCommands(r request) resp.Value {
	all := c.completeCommands(r, c.askOwn("COMMAND"))
	if all.IsError() {
		return c.askOwn("COMMAND", "COUNT")
	}
	return resp.NewInt(int64(all.Len()))
}

func (c *client) completeCommandCount(_ request, reply resp.Value) resp.Value {
	if n, ok := reply.Int(); ok {
		return resp.NewInt(n + int64(len(c.service.pool.Commands.AddedScripting())))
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
		if cmd := c.service.pool.Commands.Named(names[i]); item.IsNull() && cmd != nil && cmd.Is(command.Scripting) {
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
	if cmd.PromisesMissingKeys(args) {
		keys = nil
	}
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
	table := c.service.pool.Commands
	commands := table.All()
	if len(r.args) > 2 {
		commands = commands[:0]
		for _, name := range r.args[2:] {
			commands = append(commands, table.Named(name))
		}
	}
	return c.describe(commands)
}

// describe has a null for each command that is nil.
func (c *client) describe(commands []*command.Command) resp.Value {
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
