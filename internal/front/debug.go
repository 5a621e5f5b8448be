package front

import (
	"strings"

	"github.com/luagate/luagate/internal/resp"
	"github.com/luagate/luagate/internal/script"
)

// debugging is a client's state of SCRIPT DEBUG.
type debugging struct{}

// debugScript serves a request in the debugger, if the client has asked for that.
func (c *client) debugScript(request, script.Request) bool { return false }

func (c *client) scriptDebug(r request) resp.Value {
	switch strings.ToLower(string(r.args[2])) {
	case "no":
		return resp.OK
	case "yes", "sync":
		return resp.NewError("ERR luagate has no Lua debugger")
	}
	return resp.NewError("ERR Use SCRIPT DEBUG YES/SYNC/NO")
}
