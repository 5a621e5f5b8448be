package replay

import (
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/internal/tools/replay/report"
)

func setOf(words string) map[string]bool {
	set := map[string]bool{}
	for word := range strings.FieldsSeq(words) {
		set[word] = true
	}
	return set
}

var (
	// sweeping has the administrative commands that Redis does not flag as such.
	sweeping = setOf("flushall flushdb swapdb migrate script|flush function|flush")
	// steering has the commands that would silence, end or take over a
	// connection, or that name another connection or a moment that has passed.
	steering = setOf("quit reset monitor sync psync replconf asking readonly readwrite luagate " +
		"client|reply client|tracking client|caching client|getredir client|trackinginfo client|unblock " +
		"script|debug script|kill function|kill")
	subscribing = setOf("subscribe psubscribe ssubscribe unsubscribe punsubscribe sunsubscribe")
)

// forbids returns why a command must not reach the target, or nothing. cmd is nil if it is unknown.
func (t *target) forbids(cmd *command.Command, name string, args [][]byte) report.Reason {
	switch {
	case capture.HasCredentials(args):
		return report.Credentials
	case steering[name]:
		return report.Connection
	case t.Admin || cmd == nil:
	case cmd.Is(command.Admin), sweeping[name],
		name == "function|restore" && command.Equal(args[len(args)-1], "flush"):
		return report.Administrative
	}
	return ""
}

// withoutAuth returns a HELLO without its credentials, as the target's URL supplies those.
func withoutAuth(args [][]byte) [][]byte {
	for i := 2; i+2 < len(args); i += 2 {
		if command.Equal(args[i], "auth") {
			return slices.Concat(args[:i], args[i+3:])
		}
	}
	return args
}
