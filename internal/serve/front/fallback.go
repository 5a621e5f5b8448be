package front

import (
	"bytes"
	"cmp"
	"maps"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/upstream"
)

// assumedVersion is the Redis whose scripting luagate offers. Libraries check
// it in INFO before they run any script.
const assumedVersion = "7.0.15"

// needs names, for commands that client libraries send unasked, the ability
// without which an upstream that hangs up must not see them.
var needs = map[string]upstream.Ability{
	"hello": upstream.Hello, "client": upstream.ClientID, "config": upstream.Config, "command": upstream.CommandTable,
	"acl": upstream.ACL, "cluster": upstream.Cluster, "readonly": upstream.Cluster, "unwatch": upstream.Watch,
}

// hangsUpOn reports whether a command, or one of its subcommands, would cost the
// client its connection. twemproxy has COMMAND, and none of its subcommands.
func hangsUpOn(capabilities *upstream.Capabilities, name string) bool {
	ability, listed := needs[name]
	return listed && capabilities.HangsUp && (!capabilities.Has(ability) || ability == upstream.CommandTable)
}

// fallbackHandlers answer in the place of an upstream that lacks a command.
func fallbackHandlers(capabilities *upstream.Capabilities) map[string]handler {
	handlers := map[string]handler{}
	for name := range needs {
		if hangsUpOn(capabilities, name) {
			for _, cmd := range command.TableOf(capabilities).Named([]byte(name)).WithSubcommands() {
				handlers[cmd.Name] = handler{local: func(_ *client, r request) resp.Value { return unknownCommand(r) }}
			}
		}
	}
	if !capabilities.Has(upstream.Time) {
		handlers["time"] = handler{local: func(*client, request) resp.Value { return txn.TimeReply(time.Now()) }}
	}
	if !capabilities.Has(upstream.Info) {
		handlers["info"] = handler{local: func(c *client, r request) resp.Value {
			return c.server.minimalInfo(r, c.session.Protocol(), capabilities.Version)
		}}
	}
	if !capabilities.Has(upstream.Databases) {
		handlers["select"] = handler{local: selectOnlyDatabase}
	}
	if !capabilities.Has(upstream.CommandTable) || hangsUpOn(capabilities, "command") {
		maps.Copy(handlers, ownDiscoveryHandlers(command.TableOf(capabilities)))
	} else if capabilities.Denied&upstream.CommandTable != 0 {
		handlers["command|count"] = handler{local: (*client).countCommands}
	}
	return handlers
}

func selectOnlyDatabase(_ *client, r request) resp.Value {
	db, ok := resp.ParseInt(r.args[1])
	if !ok {
		return resp.NewError("ERR value is not an integer or out of range")
	}
	return script.SelectOnlyDatabase(db)
}

func (s *Server) minimalInfo(r request, protocol resp.Protocol, version string) resp.Value {
	info := ""
	if len(r.args) == 1 || !r.has("luagate") || len(r.args) > 2 {
		info = "# Server\r\n" + infoLine("redis_version", cmp.Or(version, assumedVersion)) +
			"\r\n# Clients\r\n" + infoLine("connected_clients", s.clientCount()) + infoLine("blocked_clients", 0) +
			"\r\n# Persistence\r\n" + infoLine("loading", 0) +
			"\r\n# Memory\r\n" + infoLine("number_of_cached_scripts", 0)
	}
	return s.completeInfo(r, protocol, resp.AppendBulk(nil, info))
}

// unknownCommand is Redis's reply to a command that it does not have.
func unknownCommand(r request) resp.Value {
	const longest = 128
	clip := func(arg []byte, n int) string {
		arg, _, _ = bytes.Cut(arg[:min(len(arg), n)], []byte{0})
		return string(arg)
	}
	var shown strings.Builder
	for _, arg := range r.args[1:] {
		if shown.Len() >= longest || command.Equal(r.args[0], "hello") { // which may hold a password
			break
		}
		shown.WriteString("'" + clip(arg, longest-shown.Len()) + "' ")
	}
	return resp.NewError("ERR unknown command '" + clip(r.args[0], longest) + "', with args beginning with: " + shown.String())
}
