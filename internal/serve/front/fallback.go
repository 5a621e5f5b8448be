package front

import (
	"bytes"
	"cmp"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/upstream"
)

// assumedVersion is the Redis whose scripting luagate offers. Libraries check
// it in INFO before they run any script.
const assumedVersion = "7.0.15"

// needs names, for commands that client libraries send unasked, the ability
// without which an upstream that hangs up, or that its trial would harm, must not see them.
var needs = map[string]upstream.Ability{
	"hello": upstream.Hello, "client": upstream.ClientID, "config": upstream.Config, "command": upstream.CommandTable,
	"acl": upstream.ACL, "cluster": upstream.Cluster, "readonly": upstream.Cluster, "unwatch": upstream.Watch,
}

// hangsUpOn reports whether a command, or one of its subcommands, would cost the client its
// connection, or worse. twemproxy has COMMAND, and none of its subcommands.
func hangsUpOn(capabilities *upstream.Capabilities, name string) bool {
	ability, listed := needs[name]
	return capabilities.Skipped&ability != 0 ||
		listed && capabilities.HangsUp && (!capabilities.Has(ability) || ability == upstream.CommandTable)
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
	} else if capabilities.Version == "" && capabilities.Denied&upstream.Info == 0 {
		handlers["info"] = handler{observe: func(c *client, r request, reply resp.Value) resp.Value {
			return c.server.completeInfo(r, c.session.Protocol(), withVersion(r, reply))
		}}
	}
	if !capabilities.Has(upstream.Echo) {
		handlers["echo"] = handler{local: func(_ *client, r request) resp.Value { return script.Echo(r.cmd, r.args) }}
		handlers["ping"] = handler{local: (*client).ping}
	}
	if capabilities.Skipped&(upstream.Hello|upstream.RESP3) == upstream.RESP3 {
		handlers["hello"] = handler{serve: (*client).helloInRESP2, observe: (*client).noteHello}
	}
	if capabilities.Has(upstream.Watch) && !capabilities.Has(upstream.Transactions) {
		// Such a server may have no UNWATCH. In a transaction, EXEC has ended the WATCH already.
		handlers["unwatch"] = handler{
			serve: func(c *client, r request) { c.own.drain(); c.multi.drop(); c.replies.send(r, resp.OK) },
			local: func(*client, request) resp.Value { return resp.OK },
		}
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

// ping still asks the upstream, as clients use it to check on that.
func (c *client) ping(r request) resp.Value {
	switch reply := c.own.ask("PING"); {
	case reply.IsError() && !wire.IsUnknownCommand(reply):
		return reply
	case c.pushes.isConfined() && len(r.args) <= 2:
		return resp.AppendCommand(nil, []byte("pong"), bytes.Join(r.args[1:], nil))
	}
	return script.Echo(r.cmd, r.args)
}

func (c *client) helloInRESP2(r request) {
	if len(r.args) > 1 && string(r.args[1]) == "3" {
		c.multi.refuse(r, resp.NewError("NOPROTO unsupported protocol version"))
		return
	}
	c.relay.pass(r, hooks{observer: c})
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

// withVersion puts a redis_version into the INFO of an upstream that has none, or a number of its own there.
func withVersion(r request, reply resp.Value) resp.Value {
	info := reply.Text()
	if reply.IsError() {
		if !strings.Contains(strings.ToLower(info), "section") {
			return reply
		}
		info = "" // as Redis answers for a section that it lacks
	}
	if len(r.args) == 1 || slices.ContainsFunc([]string{"server", "default", "all", "everything"}, r.has) {
		const heading = "# Server\r\n"
		before, after, found := strings.Cut(versionLine.ReplaceAllString(info, ""), heading)
		if !found {
			before, after = "", before
		}
		info = before + heading + infoLine("redis_version", assumedVersion) + after
	}
	return resp.AppendBulk(nil, info)
}

var versionLine = regexp.MustCompile(`(?m)^redis_version:.*\n?`)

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
