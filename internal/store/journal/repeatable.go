package journal

import (
	"bytes"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
)

// unrepeatable holds the keyed commands, and containers of them, whose outcome
// does not follow from the data alone.
var unrepeatable = map[string]bool{
	// The clock.
	"ttl": true, "pttl": true, "expiretime": true, "pexpiretime": true,
	"xgroup": true, "xack": true, "xclaim": true, "xautoclaim": true, "xpending": true, "xinfo": true,
	// The server: its encodings, its locale, its long double.
	"dump": true, "object": true, "memory": true, "sort": true, "sort_ro": true,
	"incrbyfloat": true, "hincrbyfloat": true,
	// Keys elsewhere, which may have expired unseen.
	"move": true, "copy": true, "migrate": true,
}

// repeatableKeyless holds the only commands without keys that tell nothing of the server.
var repeatableKeyless = map[string]bool{"ping": true, "echo": true, "select": true}

// Repeatable reports whether a call does and answers the same on every server
// that holds the same data, at any time, provided that none of its keys has a
// deadline. A script that makes any other call is propagated as its effects.
func Repeatable(cmd *command.Command, args [][]byte) bool {
	const suspect = command.Random | command.Unordered | command.Blocking | command.Admin |
		command.Module | command.PubSub | command.Scripting | command.FieldsExpire
	known := command.Builtin().Lookup(args) // a mirror may have no more than these
	if known == nil || known.IsContainer() || !known.Understands(args) || cmd.Is(suspect) {
		return false
	}
	name, _, _ := strings.Cut(known.Name, "|")
	switch {
	case len(known.Keys) == 0:
		return repeatableKeyless[name]
	case name == "xadd", name == "xtrim":
		options := parseStreamOptions(args)
		generatesID := options.end < len(args) && bytes.HasSuffix(args[options.end], []byte("*"))
		return !options.approximate && !generatesID
	case known.TakesTTL():
		ttl, _ := known.ParseTTL(args)
		return ttl.Index == 0 && !ttl.Options.Has(command.IfValue)
	}
	return !unrepeatable[name]
}
