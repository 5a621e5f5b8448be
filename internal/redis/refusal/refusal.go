// Package refusal words the errors that tell of circumstances (the user, the
// server's state, a limit) and not of the data, and recognizes them again in a
// recording. It knows nothing of who refuses, or when.
package refusal

import (
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/redis/resp"
)

// Recordings keep these words, so none of them may change or go.
const (
	ownPrefix       = "ERR luagate"
	endedPrefix     = ownPrefix + ": "
	unloggedPrefix  = "MISCONF luagate: "
	killedPrefix    = "ERR Script killed"
	exceededPrefix  = "ERR Script exceeded"
	confinedPrefix  = "ERR Can't execute"
	callPrefix      = "ERR Command '"
	nothingApplied  = "; no write was applied"
	keyPolicyClause = "which --key-policy"
)

var (
	// codes has the upstream's too.
	codes = strings.Fields("BUSY LOADING NOAUTH NOPERM WRONGPASS DENIED OOM READONLY MISCONF MASTERDOWN NOREPLICAS " +
		"MOVED ASK REDIRECT TRYAGAIN CLUSTERDOWN CROSSSLOT NOSCRIPT UNBLOCKED EXECABORT")
	beginnings = []string{
		ownPrefix, killedPrefix, exceededPrefix, confinedPrefix, "ERR Function not found", "ERR Replica can't interact",
		"ERR The user executing the script", "ERR ACL failure in script", "ERR Script attempted to", callPrefix,
	}
	endings = []string{endedPrefix, unloggedPrefix, killedPrefix, exceededPrefix, "MASTERDOWN "}
)

// Is reports whether a reply says that circumstances kept a command from running.
func Is(reply resp.Value) bool {
	if !reply.IsError() {
		return false
	}
	text := reply.Text()
	code, _, _ := strings.Cut(text, " ")
	return slices.Contains(codes, code) || strings.Contains(text, keyPolicyClause) || beginsWithAny(text, beginnings)
}

// CutShort reports whether a run's reply says that something other than the script ended it.
func CutShort(reply resp.Value) bool {
	return reply.IsError() && (beginsWithAny(reply.Text(), endings) || strings.HasSuffix(reply.Text(), nothingApplied))
}

func beginsWithAny(text string, prefixes []string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(text, prefix) })
}

// fixed declares a refusal. No program starts with one that Is would miss.
func fixed(text string) resp.Value {
	reply := resp.NewError(text)
	if !Is(reply) {
		panic("refusal: Is does not recognize " + text)
	}
	return reply
}
