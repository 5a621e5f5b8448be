package front

import (
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/script"
)

func scriptHandlers() map[string]handler {
	handlers := map[string]handler{
		"script|load":   scripting((*client).scriptLoad),
		"script|exists": scripting((*client).scriptExists),
		"script|flush":  scripting((*client).scriptFlush),
		"script|kill":   scripting(func(c *client, _ request) resp.Value { return c.server.scripts.Kill(false) }),
		"script|debug":  scripting((*client).scriptDebug),
		"script|help":   scripting(func(*client, request) resp.Value { return helpReply(scriptHelp) }),
	}
	for _, name := range []string{"eval", "evalsha", "eval_ro", "evalsha_ro", "fcall", "fcall_ro"} {
		handlers[name] = handler{serve: (*client).runScript}
	}
	return handlers
}

// scripting makes the handler of a command that manages scripts.
func scripting(answer func(*client, request) resp.Value) handler {
	return handler{local: func(c *client, r request) resp.Value {
		if refusal := c.screenScripting(r); refusal != nil {
			return refusal
		}
		return answer(c, r)
	}}
}

func (c *client) screenScripting(r request) resp.Value {
	if users := c.server.options.ScriptUsers; len(users) > 0 && !slices.Contains(users, c.user.UserName()) {
		return deniedCommand(r)
	}
	if c.pushes.monitor.Load() {
		return resp.NewError("ERR Replica can't interact with the keyspace")
	}
	return nil
}

func deniedCommand(r request) resp.Value {
	return resp.NewError("NOPERM this user has no permissions to run the '" + r.cmd.Name + "' command")
}

// isAdministrator reports whether the client may change function libraries and record traffic.
func (c *client) isAdministrator() bool {
	return slices.Contains(c.server.options.ScriptAdmins, c.user.UserName()) || c.service.rights.IsAdministrator(c.user)
}

func (c *client) runScript(r request) {
	if refusal := c.screenScripting(r); refusal != nil {
		c.reply(r, refusal)
		return
	}
	request, _ := script.ParseRequest(r.cmd, r.args)
	if !c.debugScript(r, request) && c.prepareForTxn(resp.RESP2, request.Keys()) {
		c.server.scripts.Run(c, request, c.reserve(r))
	}
}

func (c *client) scriptLoad(r request) resp.Value {
	program, err := c.server.scripts.Cache.Load(r.args[2])
	if err != nil {
		return resp.NewError(err.Error())
	}
	if options := c.server.options; options.Journal != nil && options.Scripts.Strict {
		options.Journal.ScriptLoaded(program.SHA(), string(r.args[2]))
	}
	return resp.AppendBulk(nil, program.SHA())
}

func (c *client) scriptExists(r request) resp.Value {
	reply := resp.AppendArray(nil, len(r.args)-2)
	for _, sha := range r.args[2:] {
		var found int64
		if c.server.scripts.Cache.Find(sha) != nil {
			found = 1
		}
		reply = resp.AppendInt(reply, found)
	}
	return reply
}

func (c *client) scriptFlush(r request) resp.Value {
	if len(r.args) > 3 || len(r.args) == 3 && !command.Equal(r.args[2], "sync") && !command.Equal(r.args[2], "async") {
		return resp.NewError("ERR SCRIPT FLUSH only support SYNC|ASYNC option")
	}
	if options := c.server.options; options.Journal != nil && options.Scripts.Strict {
		options.Journal.ScriptsFlushed()
	}
	if err := c.server.scripts.Cache.Flush(); err != nil {
		return resp.NewError("MISCONF luagate cannot remove the saved scripts: " + err.Error())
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
HELP
    Show this text.`

func helpReply(text string) resp.Value {
	lines := strings.Split(text, "\n")
	reply := resp.AppendArray(nil, len(lines))
	for _, line := range lines {
		reply = resp.AppendLine(reply, resp.Status, line)
	}
	return reply
}
