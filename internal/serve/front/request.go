package front

import (
	"time"

	"github.com/luagate/luagate/internal/redis/command"
)

// request is one command from the client.
type request struct {
	args [][]byte
	wire []byte
	// cmd is nil if the command is unknown.
	cmd    *command.Command
	silent bool
	queued bool          // it came inside MULTI
	began  time.Duration // by usage.Now
	// executes is the queue of an EXEC, and shown means that monitors have seen it.
	executes []request
	shown    bool
	// arrived is set while a recording is on.
	arrived time.Time
}

func (r request) isWellFormed() bool {
	return r.cmd != nil && r.cmd.Accepts(len(r.args)) && !r.hasUnknownSubcommand()
}

func (r request) isExec() bool { return r.cmd != nil && r.cmd.Name == "exec" }

func (r request) hasUnknownSubcommand() bool { return r.cmd.IsContainer() && len(r.args) > 1 }

func (r request) isAllowedWhileBusy() bool {
	if r.cmd.Name == "shutdown" {
		return r.has("nosave")
	}
	return r.cmd.Is(command.AllowBusy)
}

// has reports whether any argument after the command's name is a word.
func (r request) has(word string) bool {
	for _, arg := range r.args[1:] {
		if command.Equal(arg, word) {
			return true
		}
	}
	return false
}
