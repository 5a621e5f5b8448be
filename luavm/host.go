package luavm

import (
	"errors"
	"fmt"

	"github.com/luagate/luagate/internal/redis/resp"
)

// Host is the world outside one run. It may also be an [ACLChecker], a
// [Replicator] or a [Logger]. A run makes one call of its Host at a time.
//
// An error from a Host ends the run: pcall cannot catch it, and Run returns it
// unchanged. A reply that is not one RESP frame ends it likewise.
type Host interface {
	// Call performs a redis.call or redis.pcall. A command that fails or is
	// refused gives an error reply, not an error. The Host may reuse the
	// reply's memory when it is next called.
	Call(call Call) (Reply, error)
}

// HostFunc makes a Host of a function.
type HostFunc func(call Call) (Reply, error)

// Call returns f(call).
func (f HostFunc) Call(call Call) (Reply, error) { return f(call) }

// Call is one redis.call or redis.pcall.
type Call struct {
	// Args holds at least the command's name. The Host may keep the slices.
	Args [][]byte
	// Protocol is the RESP version to answer in: 2, or 3 after redis.setresp(3).
	Protocol int
}

// ACLChecker is a Host that serves redis.acl_check_cmd. Any other Host allows every command.
type ACLChecker interface {
	// CheckACL returns the integer 1 or 0, or an error reply to raise in the script.
	CheckACL(args [][]byte) (Reply, error)
}

// Replicator is a Host that has a say in replication. With any other Host,
// redis.replicate_commands returns true and redis.set_repl does nothing.
type Replicator interface {
	// ReplicateCommands serves redis.replicate_commands.
	ReplicateCommands() bool
	// SetRepl serves redis.set_repl with valid targets. It returns nil, or an
	// error reply to raise in the script.
	SetRepl(targets Repl) Reply
}

// Logger is a Host that serves redis.log. Any other Host drops the messages.
type Logger interface {
	Log(level LogLevel, message string)
}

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

var errNoHost = errors.New("luavm: the script called Redis, but Run was given no Host")

// hostError ends a run on behalf of its Host.
type hostError struct{ error }

func (m *machine) haltOn(err error) {
	if err != nil {
		m.vm.Halt(hostError{err})
	}
}

// checked returns the Host's reply to something, or ends the run if it is no frame.
func (m *machine) checked(reply Reply, to []byte) resp.Value {
	if !resp.Value(reply).IsValid() {
		m.haltOn(fmt.Errorf("luavm: the Host's reply to %.40q is not one RESP frame: %.80q", to, []byte(reply)))
	}
	return resp.Value(reply)
}
