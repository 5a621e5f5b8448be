package front

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
)

// The upstream sees each of these commands first, so its ACL decides who may use them.
func adminHandlers() map[string]handler {
	aclChanged := handler{observe: onSuccess(func(c *client, _ request) { c.service.pool.ACLChanged() })}
	return map[string]handler{
		"config|get":     {observe: (*client).showTimeLimit},
		"config|set":     {observe: onSuccess((*client).noteConfigSet)},
		"client|unblock": {observe: (*client).unblock},
		"client|pause":   {observe: onSuccess((*client).notePause)},
		"client|unpause": {observe: onSuccess(func(c *client, _ request) { c.service.pausedUntil.Store(nil) })},
		"info":           {observe: (*client).completeInfo},
		"acl|setuser":    aclChanged,
		"acl|deluser":    aclChanged,
		"acl|load":       aclChanged,
		"luagate":        {local: (*client).luagate},
	}
}

func (c *client) notePause(r request) {
	ms, _ := resp.ParseInt(r.args[2])
	until := time.Now().Add(milliseconds(ms))
	if earlier := c.service.pausedUntil.Load(); earlier == nil || earlier.Before(until) {
		c.service.pausedUntil.Store(&until)
	}
}

func milliseconds(n int64) time.Duration {
	return time.Duration(min(n, math.MaxInt64/int64(time.Millisecond))) * time.Millisecond
}

func isTimeLimit(name string) bool {
	return strings.EqualFold(name, "busy-reply-threshold") || strings.EqualFold(name, "lua-time-limit")
}

func (c *client) showTimeLimit(_ request, reply resp.Value) resp.Value {
	if reply.Len() == 0 {
		return reply
	}
	shown, replace := resp.AppendMap(nil, c.protocol, reply.Len()/2), false
	for i, item := range reply.All() {
		if replace {
			item = resp.AppendBulk(nil, strconv.FormatInt(c.server.scripts.TimeLimit().Milliseconds(), 10))
		}
		shown, replace = append(shown, item...), i%2 == 0 && isTimeLimit(item.Text())
	}
	return shown
}

func (c *client) noteConfigSet(r request) {
	for i := 2; i+1 < len(r.args); i += 2 {
		ms, isNumber := resp.ParseInt(r.args[i+1])
		switch name := string(r.args[i]); {
		case isTimeLimit(name) && isNumber:
			c.server.scripts.SetTimeLimit(milliseconds(ms))
		case strings.EqualFold(name, "timeout") && isNumber:
			c.service.pool.SetIdleTimeout(ms)
		case strings.EqualFold(name, "requirepass"):
			c.service.pool.ACLChanged()
		}
	}
}

const luagateHelp = `LUAGATE <subcommand> [<arg> ...]. Subcommands are:
SCRIPTS
    Show the figures of each script that has run, the most time-consuming first.
RECORD START <name>
    Record traffic to a new file of that name in the state directory.
RECORD STOP
    End the recording.
HELP
    Show this text.`

func (c *client) luagate(r request) resp.Value {
	switch subcommand := strings.ToLower(string(r.args[1])); {
	case subcommand == "help":
		return helpReply(luagateHelp)
	case subcommand == "scripts" && len(r.args) == 2:
		if refusal := c.screenScripting(r); refusal != nil {
			return refusal
		}
		return c.scriptFigures()
	case subcommand == "scripts":
		return resp.NewError("ERR wrong number of arguments for 'luagate|scripts' command")
	case subcommand == "record":
		return c.luagateRecord(r)
	case subcommand == "seed" && c.server.options.AcceptSeeds:
		c.seeds = nil
		for _, arg := range r.args[2:] {
			seed, _ := resp.ParseInt(arg)
			c.seeds = append(c.seeds, int32(seed))
		}
		return resp.OK
	}
	return r.cmd.UnknownSubcommand(r.args[1])
}

func (c *client) scriptFigures() resp.Value {
	all := c.server.scripts.Stats.All()
	reply := resp.AppendArray(nil, len(all))
	for _, stats := range all {
		figures := []struct {
			name  string
			value int64
		}{
			{"runs", stats.Runs.Load()},
			{"errors", stats.Errors.Load()},
			{"roaming_runs", stats.Roamed.Load()},
			{"calls", stats.Calls.Load()},
			{"round_trips", stats.RoundTrips.Load()},
			{"total_usec", time.Duration(stats.Time.Load()).Microseconds()},
			{"slowest_usec", time.Duration(stats.Slowest.Load()).Microseconds()},
		}
		reply = resp.AppendBulk(resp.AppendBulk(resp.AppendMap(reply, c.protocol, 1+len(figures)), "sha"), stats.SHA)
		for _, figure := range figures {
			reply = resp.AppendInt(resp.AppendBulk(reply, figure.name), figure.value)
		}
	}
	return reply
}
