package script

import (
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// Echo answers ECHO and PING for an upstream that does not answer them as Redis does.
func Echo(cmd *command.Command, args [][]byte) resp.Value {
	switch len(args) {
	case 1:
		return resp.AppendLine(nil, resp.Status, "PONG")
	case 2:
		return resp.AppendBulk(nil, args[1])
	}
	return cmd.ArityError()
}
