package front

import (
	"strings"
	"sync"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/txn"
)

// catalog serves the commands that manage a server's scripts and function libraries.
type catalog struct {
	options  *Options
	engine   *script.Engine
	changing sync.Mutex // keeps the journal in the order of the changes to libraries
}

func scriptHandlers() map[string]handler {
	handlers := map[string]handler{
		"script|load":   scripting(func(c *client, r request) resp.Value { return c.server.catalog.scriptLoad(r) }),
		"script|exists": scripting(func(c *client, r request) resp.Value { return c.server.catalog.scriptExists(r) }),
		"script|show":   scripting(func(c *client, r request) resp.Value { return c.server.catalog.scriptShow(r) }),
		"script|flush":  scripting(func(c *client, r request) resp.Value { return c.server.catalog.scriptFlush(r) }),
		"script|kill":   scripting(func(c *client, _ request) resp.Value { return c.server.scripts.Kill(false) }),
		"script|debug":  scripting(func(c *client, r request) resp.Value { return c.scripts.setDebugMode(r) }),
		"script|help":   scripting(func(c *client, _ request) resp.Value { return c.server.catalog.scriptHelp() }),
	}
	for _, name := range []string{"eval", "evalsha", "eval_ro", "evalsha_ro", "fcall", "fcall_ro"} {
		handlers[name] = handler{serve: func(c *client, r request) { c.scripts.run(r) }}
	}
	return handlers
}

// scripting makes the handler of a command that manages scripts.
func scripting(answer func(*client, request) resp.Value) handler {
	return handler{local: func(c *client, r request) resp.Value {
		if rejection := c.scripts.screen(r); rejection != nil {
			return rejection
		}
		return answer(c, r)
	}}
}

func (g *catalog) scriptLoad(r request) resp.Value {
	program, err := g.engine.Cache.Load(r.args[2])
	if err != nil {
		return resp.NewError(err.Error())
	}
	if options := g.options; options.Journal != nil && options.Scripts.Strict {
		options.Journal.ScriptLoaded(program.SHA(), string(r.args[2]))
	}
	return resp.AppendBulk(nil, program.SHA())
}

func (g *catalog) scriptExists(r request) resp.Value {
	reply := resp.AppendArray(nil, len(r.args)-2)
	for _, sha := range r.args[2:] {
		var found int64
		if g.engine.Cache.Find(sha) != nil {
			found = 1
		}
		reply = resp.AppendInt(reply, found)
	}
	return reply
}

func (g *catalog) scriptShow(r request) resp.Value {
	d := g.engine.Dialect()
	if !d.ScriptShow {
		return command.Builtin().Lookup(r.args[:1]).UnknownSubcommand(r.args[1])
	}
	if len(r.args) != 3 {
		return r.cmd.ArityError()
	}
	if program := g.engine.Cache.Find(r.args[2]); program != nil {
		return resp.AppendBulk(nil, program.Body())
	}
	return resp.NewError(d.Word(refusal.NoScript.Text()))
}

func (g *catalog) scriptFlush(r request) resp.Value {
	if len(r.args) > 3 || len(r.args) == 3 && !command.Equal(r.args[2], "sync") && !command.Equal(r.args[2], "async") {
		return resp.NewError("ERR SCRIPT FLUSH only support SYNC|ASYNC option")
	}
	if options := g.options; options.Journal != nil && options.Scripts.Strict {
		options.Journal.ScriptsFlushed()
	}
	if err := g.engine.Cache.Flush(); err != nil {
		return refusal.CannotStore("remove the saved scripts", err)
	}
	return resp.OK
}

const scriptHelp = `SCRIPT <subcommand> [<arg> [value] [opt] ...]. Subcommands are:
DEBUG (YES|SYNC|NO)
    Choose whether this connection's next EVAL runs in the debugger.
EXISTS <sha1> [<sha1> ...]
    Say for each digest whether luagate has that script.
FLUSH [ASYNC|SYNC]
    Forget every script. Both modes do so at once.
KILL
    Stop the scripts that are past the time limit and have not written.
LOAD <script>
    Keep a script for EVALSHA, and return its digest.
`

func (g *catalog) scriptHelp() resp.Value {
	text := scriptHelp
	if g.engine.Dialect().ScriptShow {
		text += "SHOW <sha1>\n    Return the text of a script.\n"
	}
	return helpReply(text + "HELP\n    Show this text.")
}

func helpReply(text string) resp.Value {
	lines := strings.Split(text, "\n")
	reply := resp.AppendArray(nil, len(lines))
	for _, line := range lines {
		reply = resp.AppendLine(reply, resp.Status, line)
	}
	return reply
}

// scriptFigures gives the texts of errors only to an administrator, as they may quote other users' data.
func (g *catalog) scriptFigures(protocol resp.Protocol, isAdministrator bool) resp.Value {
	all := g.engine.Stats.All()
	reply := resp.AppendArray(nil, len(all))
	for _, stats := range all {
		type figure struct {
			name  string
			value int64
		}
		figures := []figure{
			{"runs", stats.Runs},
			{"errors", stats.Errors},
			{"roaming_runs", stats.Roamed},
			{"calls", stats.Calls},
			{"round_trips", stats.RoundTrips},
			{"total_usec", stats.Time.Microseconds()},
			{"slowest_usec", stats.Slowest.Microseconds()},
			{"restarts", stats.Restarts},
			{"conflicts", stats.Conflicts},
			{"mismatches", stats.Mismatches},
			{"early_writes", stats.AllEarlyWrites()},
		}
		for cause := txn.NoEarlyWrite + 1; cause < txn.Causes; cause++ {
			if n := stats.EarlyWrites[cause]; n > 0 {
				figures = append(figures, figure{"early_writes_" + cause.String(), n})
			}
		}
		reply = resp.AppendBulk(resp.AppendBulk(resp.AppendMap(reply, protocol, 3+len(figures)), "sha"), stats.SHA)
		for _, figure := range figures {
			reply = resp.AppendInt(resp.AppendBulk(reply, figure.name), figure.value)
		}
		if !isAdministrator {
			stats.LastError = stats.LastErrorCode()
		}
		reply = resp.AppendBulk(resp.AppendBulk(reply, "name"), stats.Name)
		reply = resp.AppendBulk(resp.AppendBulk(reply, "last_error"), stats.LastError)
	}
	return reply
}
