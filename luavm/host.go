// Package luavm is Redis's Lua on gopher-lua: it compiles, analyses and runs
// scripts. It knows no network and no locks, and reaches the outside only
// through the Host that its caller supplies.
package luavm

import "github.com/luagate/luagate/internal/redis/resp"

// Host is the world outside one run. Only the goroutine that called Run calls
// it. A non-nil error from Call or CheckACL ends the run: pcall cannot catch
// it, and Run returns it unchanged.
type Host interface {
	// Call performs a redis.call or redis.pcall. A refusal is an error reply.
	// The reply is valid until the next call of a method. If the call's Use
	// allows it, Call may put the work off and return a nil reply.
	Call(call Call) (resp.Value, error)

	// CheckACL serves redis.acl_check_cmd. The reply is the integer 1 or 0,
	// or an error to raise in the script.
	CheckACL(args [][]byte) (resp.Value, error)

	// ReplicateCommands serves redis.replicate_commands.
	ReplicateCommands() bool

	// SetRepl serves redis.set_repl with valid targets. It returns nil, or an
	// error reply to raise in the script.
	SetRepl(targets Repl) resp.Value

	// Log serves redis.log.
	Log(level LogLevel, message string)
}

// Call is one redis.call or redis.pcall.
type Call struct {
	// Args holds at least the command's name. The Host may keep the slices.
	Args [][]byte
	// Protocol is the one that redis.setresp chose.
	Protocol resp.Protocol
	Use      Use
	// Protected marks redis.pcall, whose error reply does not end the script.
	Protected bool
	// Line is the one that an error of this call would name. It is set unless
	// Use is Awaited.
	Line int
}

// Use says what a script does with the result of a call.
type Use uint8

const (
	// Awaited means that the script needs the reply to go on. Every call under
	// pcall, xpcall, a coroutine or a loadstring chunk is Awaited.
	Awaited Use = iota
	// Discarded means that the call is a statement of its own.
	Discarded
	// Returned means that the reply, in RESP2, is the whole result of the
	// script, which does nothing further.
	Returned
)

// Repl is a set of the targets that redis.set_repl can name.
type Repl uint8

// The values of redis.REPL_*.
const (
	ReplNone    Repl = 0
	ReplAOF     Repl = 1
	ReplReplica Repl = 2
	ReplAll          = ReplAOF | ReplReplica
)

// LogLevel is a level of redis.log.
type LogLevel uint8

// The values of redis.LOG_*.
const (
	LogDebug LogLevel = iota
	LogVerbose
	LogNotice
	LogWarning
)
