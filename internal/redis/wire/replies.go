package wire

import (
	"strconv"
	"strings"

	"github.com/luagate/luagate/internal/redis/resp"
)

// RefusedError is an error reply to a command that sets a connection up.
type RefusedError struct{ Reply resp.Value }

func (e *RefusedError) Error() string {
	return "the upstream answered " + strconv.Quote(e.Reply.Text())
}

// ProvesAccess reports whether a reply to PING shows an authenticated
// connection. Redis gives these refusals only after its check for that.
func ProvesAccess(reply resp.Value) bool {
	for _, code := range []string{"NOPERM", "MASTERDOWN", "MISCONF", "LOADING", "BUSY"} {
		if reply.HasCode(code) {
			return true
		}
	}
	return !reply.IsError() || IsUnknownCommand(reply)
}

// IsUnknownCommand reports whether the upstream does not have a command.
func IsUnknownCommand(reply resp.Value) bool {
	return reply.IsError() && strings.HasPrefix(strings.ToLower(reply.Text()), "err unknown command")
}

// InfoField returns one field of a reply to INFO.
func InfoField(info, name string) string {
	for line := range strings.Lines(info) {
		if value, ok := strings.CutPrefix(line, name+":"); ok {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// IsRedirect reports whether a cluster node says that the keys are not all with it.
func IsRedirect(reply resp.Value) bool {
	return reply.HasCode("MOVED") || reply.HasCode("ASK") || reply.HasCode("TRYAGAIN") || reply.HasCode("CROSSSLOT")
}
