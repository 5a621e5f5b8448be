// Package discovery answers and completes COMMAND: clients find scripting through
// it, and the upstream may have none to report. It knows nothing of connections.
package discovery

import (
	"cmp"
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/glob"
	"github.com/luagate/luagate/internal/redis/resp"
)

// Luagate stands for LUAGATE, which no upstream has.
var Luagate = &command.Command{Spec: command.Spec{Name: "luagate", Arity: -2, Flags: command.AllowBusy}}

// Lookup returns the command that a client means, or nil.
func Lookup(table *command.Table, args [][]byte) *command.Command {
	cmd := table.Lookup(args)
	if cmd == nil && command.Equal(args[0], Luagate.Name) {
		return Luagate
	}
	return cmd
}

// View is a command table as it is shown in one protocol.
type View struct {
	Table    *command.Table
	Protocol resp.Protocol
}

// CompleteAll adds scripting to the upstream's reply to COMMAND.
func (v View) CompleteAll(_ [][]byte, reply resp.Value) resp.Value {
	if reply.Len() == 0 {
		return reply
	}
	return addMissing(reply, v.describe(v.Table.AddedScripting()))
}

// CompleteList adds scripting to the upstream's reply to COMMAND LIST.
func (v View) CompleteList(request [][]byte, reply resp.Value) resp.Value {
	if reply.Kind() != resp.Array {
		return reply
	}
	return addMissing(reply, List(request, v.Table.AddedScripting()))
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

// List answers COMMAND LIST [FILTERBY kind value] for some commands.
func List(request [][]byte, commands []*command.Command) resp.Value {
	passes := func(*command.Command) bool { return true }
	switch filter := request[2:]; {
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

// CompleteCount adds scripting to the upstream's reply to COMMAND COUNT.
func (v View) CompleteCount(_ [][]byte, reply resp.Value) resp.Value {
	if n, ok := reply.Int(); ok {
		return resp.NewInt(n + int64(len(v.Table.AddedScripting())))
	}
	return reply
}

// CompleteInfo adds scripting to the upstream's reply to COMMAND INFO.
func (v View) CompleteInfo(request [][]byte, reply resp.Value) resp.Value {
	names := request[2:]
	if len(names) == 0 {
		return v.CompleteAll(request, reply)
	}
	if reply.Len() != len(names) {
		return reply
	}
	completed := resp.AppendArray(nil, len(names))
	for i, item := range reply.All() {
		if cmd := v.Table.Named(names[i]); item.IsNull() && cmd != nil && cmd.Is(command.Scripting) {
			item = cmd.AppendDescription(nil, v.Protocol)
		}
		completed = append(completed, item...)
	}
	return completed
}

// CompleteKeys adds scripting to the upstream's reply to COMMAND GETKEYS or GETKEYSANDFLAGS.
func (v View) CompleteKeys(request [][]byte, reply resp.Value) resp.Value {
	if len(request) < 3 || !reply.HasCode("ERR") {
		return reply
	}
	if cmd := Lookup(v.Table, request[2:]); cmd == nil || !cmd.Is(command.Scripting) {
		return reply
	}
	return v.Keys(request)
}

// Keys answers COMMAND GETKEYS and GETKEYSANDFLAGS from the table.
func (v View) Keys(request [][]byte) resp.Value {
	args := request[2:]
	cmd := Lookup(v.Table, args)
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
		if command.Equal(request[1], "getkeys") {
			reply = resp.AppendBulk(reply, args[i])
			continue
		}
		reply = resp.AppendSet(resp.AppendBulk(resp.AppendArray(reply, 2), args[i]), v.Protocol, len(cmd.KeyFlags()))
		for _, flag := range cmd.KeyFlags() {
			reply = resp.AppendLine(reply, resp.Status, flag)
		}
	}
	return reply
}

// Info answers COMMAND and COMMAND INFO from the table.
func (v View) Info(request [][]byte) resp.Value {
	table := v.Table
	commands := table.All()
	if len(request) > 2 {
		commands = commands[:0]
		for _, name := range request[2:] {
			commands = append(commands, table.Named(name))
		}
	}
	return v.describe(commands)
}

// describe has a null for each command that is nil.
func (v View) describe(commands []*command.Command) resp.Value {
	reply := resp.AppendArray(nil, len(commands))
	for _, cmd := range commands {
		if cmd == nil {
			reply = append(reply, v.Protocol.NullBulk()...)
		} else {
			reply = cmd.AppendDescription(reply, v.Protocol)
		}
	}
	return reply
}
