// Package journal propagates writes to an append-only file and to mirrors, in
// the order in which it is given them. It knows nothing of clients or locks:
// its caller makes that order the upstream's.
package journal

import (
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// Targets is a set of the places that an effect goes to.
type Targets uint8

// The values are those of redis.set_repl.
const (
	ToFile Targets = 1 << iota
	ToMirrors
	ToAll = ToFile | ToMirrors
)

// Effect is a command that repeats a change exactly, whenever it runs.
type Effect struct {
	DB      int
	Args    [][]byte
	Targets Targets
	// doubted is set if the effect is a write as it came, which may not repeat exactly.
	doubted *command.Command
}

// mayBlock reports whether the effect could wait for data, unless it is inside a transaction.
func (e Effect) mayBlock() bool { return e.doubted != nil && e.doubted.Is(command.Blocking) }

// Entry is what one command, transaction or script changed. Its effects are
// applied all at once. Nothing in it changes after Append.
type Entry struct {
	Effects []Effect
	// Script, if set, is a run that may be repeated in place of the Effects.
	Script *Script
}

// Script is a run whose outcome follows from the data alone. Its reply was no
// error: from a mirror, one could not be told from a refusal.
type Script struct {
	DB         int
	SHA, Body  string
	Keys, Args [][]byte
	// Dialect, if set, is the one that a mirror must have to get the run whole.
	Dialect string
	// Before holds a DEL for each key that the run found missing.
	Before []Effect
}

// Write is a command that the upstream has run, with what was seen around it.
type Write struct {
	DB      int
	Command *command.Command
	Args    [][]byte
	// Reply is in RESP2 or RESP3, and may be an error.
	Reply resp.Value
	// Before and After hold the replies to the commands that Observations
	// named. Any of them may be an error, or nil if the upstream lacks the command.
	Before, After []resp.Value
	// Now is the upstream's clock at about that moment, in Unix milliseconds.
	Now     int64
	Targets Targets
}
