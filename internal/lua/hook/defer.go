// Package hook is what luagate needs of luavm beyond its public API. luavm
// notices when a Host also implements Deferrer, Repeater or Debugger, as io.Copy
// notices a WriterTo. The package must not know how scripts are compiled or run.
package hook

import "github.com/luagate/luagate/internal/redis/resp"

// Deferrer is a Host that may put calls off.
type Deferrer interface {
	// CallAt takes the place of Host.Call, and its frames are not checked.
	// Unless the call is Awaited it may return a nil reply, and do the work
	// later. If it does so for a Returned call, the run's Result has a nil
	// Reply, unless the run is halted after all.
	CallAt(call Call, site Site) (resp.Value, error)
}

// Repeater is a Host that may have a real server repeat the run.
type Repeater interface {
	// NoteUnrepeatable is called at the end of a run that could go otherwise there,
	// or change later runs, for a reason that Result.UsedRandom does not cover.
	NoteUnrepeatable()
}

// Call is luavm.Call, in luagate's own types.
type Call struct {
	Args     [][]byte
	Protocol resp.Protocol
}

// Site is the place from which a script makes a call.
type Site struct {
	Use Use
	// Protected marks redis.pcall, whose error reply does not end the script.
	Protected bool
	// Line is that of the nearest Lua function on the running coroutine's
	// stack, or 0 if there is none. A loadstring chunk counts its own lines.
	Line int
	// Wording is the same for all calls of a run, and outlives it.
	Wording Wording
}

// Use says what a script does with the result of a call.
type Use uint8

const (
	// Awaited means that the script needs the reply to go on. So is every call
	// in a library with state, or for a Debugger. Under pcall, xpcall, a coroutine or a
	// loadstring chunk, a call is this or Tried.
	Awaited Use = iota
	// Tried is Awaited for a call that is a statement of its own. Only an error reply is needed.
	Tried
	// Discarded means that the call is a statement of its own.
	Discarded
	// Returned means that the reply, in RESP2, is the whole result of the
	// script, which does nothing further.
	Returned
)

// Wording gives the replies that a run would have given, had it waited for a
// call. Any goroutine may use it.
type Wording interface {
	// CallError returns the reply of a run in which an uncaught redis.call on
	// a line got an error reply.
	CallError(reply resp.Value, line int) resp.Value
	// AppendReturned appends what `return redis.pcall(...)` answers to a client
	// when the command's reply, in RESP2, is reply.
	AppendReturned(dst []byte, reply resp.Value, client resp.Protocol) []byte
}
