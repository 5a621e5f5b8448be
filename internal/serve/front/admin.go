package front

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/script"
)

// The upstream sees each of these commands first, so its ACL decides who may use them.
func adminHandlers() map[string]handler {
	aclChanged := handler{observe: onSuccess(func(c *client, _ request) { c.service.pool.ACLChanged() })}
	roleChanged := handler{observe: func(c *client, r request, reply resp.Value) resp.Value {
		// Any other status says that the upstream had that primary already.
		if reply.IsStatus("OK") && !command.Equal(r.args[2], "one") {
			c.server.waiters.CancelAll(refusal.Demoted)
		}
		return reply
	}}
	return map[string]handler{
		"config|get": {observe: func(c *client, _ request, reply resp.Value) resp.Value {
			return showTimeLimit(c.server.scripts.TimeLimit(), c.session.Protocol(), reply)
		}},
		"config|set":     {observe: onSuccess(func(c *client, r request) { noteConfigSet(c.server.scripts, c.service.pool, r) })},
		"client|unblock": {observe: func(c *client, r request, reply resp.Value) resp.Value { return c.server.parked.unblock(r, reply) }},
		"client|pause": {observe: onSuccess(func(c *client, r request) {
			ms, _ := resp.ParseInt(r.args[2])
			c.server.txns.Pause.Begin(milliseconds(ms))
		})},
		"client|unpause": {observe: onSuccess(func(c *client, _ request) { c.server.txns.Pause.End() })},
		"info": {observe: func(c *client, r request, reply resp.Value) resp.Value {
			return c.server.completeInfo(r, c.session.Protocol(), reply)
		}},
		"config|resetstat": {observe: onSuccess(func(c *client, _ request) { c.server.usage.Reset() })},
		"slowlog|reset":    {observe: onSuccess(func(c *client, _ request) { c.server.usage.Slow.Reset() })},
		"slowlog|get":      {observe: (*client).addSlowScripts},
		"slowlog|len": {observe: func(c *client, _ request, reply resp.Value) resp.Value {
			if n, ok := reply.Int(); ok {
				_, most := c.service.pool.SlowLog()
				return resp.NewInt(max(n, min(n+int64(c.server.usage.Slow.Len()), int64(most))))
			}
			return reply
		}},
		"acl|setuser": aclChanged,
		"acl|deluser": aclChanged,
		"acl|load":    aclChanged,
		"replicaof":   roleChanged,
		"slaveof":     roleChanged,
		"luagate":     {local: (*client).luagate},
	}
}

func (c *client) addSlowScripts(r request, reply resp.Value) resp.Value {
	if reply.Kind() != resp.Array {
		return reply
	}
	_, most := c.service.pool.SlowLog()
	count := int64(10)
	if len(r.args) > 2 {
		count, _ = resp.ParseInt(r.args[2])
	}
	if most = max(most, reply.Len()); count >= 0 {
		most = int(min(count, int64(most)))
	}
	return c.server.usage.Slow.Merge(reply, most)
}

func milliseconds(n int64) time.Duration {
	return time.Duration(min(n, math.MaxInt64/int64(time.Millisecond))) * time.Millisecond
}

func isTimeLimit(name string) bool {
	return strings.EqualFold(name, "busy-reply-threshold") || strings.EqualFold(name, "lua-time-limit")
}

func showTimeLimit(limit time.Duration, protocol resp.Protocol, reply resp.Value) resp.Value {
	if reply.Len() == 0 {
		return reply
	}
	shown, replace := resp.AppendMap(nil, protocol, reply.Len()/2), false
	for i, item := range reply.All() {
		if replace {
			item = resp.AppendBulk(nil, strconv.FormatInt(limit.Milliseconds(), 10))
		}
		shown, replace = append(shown, item...), i%2 == 0 && isTimeLimit(item.Text())
	}
	return shown
}

func noteConfigSet(scripts *script.Engine, pool *lanes.Pool, r request) {
	for i := 2; i+1 < len(r.args); i += 2 {
		ms, isNumber := resp.ParseInt(r.args[i+1])
		if name := string(r.args[i]); isTimeLimit(name) && isNumber {
			scripts.SetTimeLimit(milliseconds(ms))
		} else {
			pool.NoteSetting(name, string(r.args[i+1]))
		}
	}
}

const luagateHelp = `LUAGATE <subcommand> [<arg> ...]. Subcommands are:
SCRIPTS
    Show the figures of each script that has run, the most time-consuming first.
KILL
    End the slow scripts that have sent no write, with nothing applied.
RECORD START <name> [DATA]
    Record traffic to a new file of that name in the state directory. With DATA, copy the data into it first.
RECORD STOP
    End the recording.
HELP
    Show this text.`

func (c *client) luagate(r request) resp.Value {
	switch subcommand := strings.ToLower(string(r.args[1])); {
	case subcommand == "help":
		return helpReply(luagateHelp)
	case (subcommand == "scripts" || subcommand == "kill") && len(r.args) > 2:
		return resp.NewError("ERR wrong number of arguments for 'luagate|" + subcommand + "' command")
	case (subcommand == "scripts" || subcommand == "kill") && c.scripts.screen(r) != nil:
		return c.scripts.screen(r)
	case subcommand == "scripts":
		return c.server.catalog.scriptFigures(c.session.Protocol(), c.scripts.isAdministrator())
	case subcommand == "kill":
		return c.server.scripts.Cancel()
	case subcommand == "record" && !c.scripts.isAdministrator():
		return refusal.NotAdministrator
	case subcommand == "record":
		return c.server.serveRecord(r)
	case subcommand == "seed" && c.server.options.AcceptSeeds:
		c.route.setSeeds(r.args[2:])
		return resp.OK
	}
	return r.cmd.UnknownSubcommand(r.args[1])
}
