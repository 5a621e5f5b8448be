// Package command describes Redis's commands: arity, flags, key positions, and
// what luagate must know beyond those. It sends nothing and holds no state.
package command

import (
	"strings"

	"github.com/luagate/luagate/internal/redis/resp"
)

// Flags is a set of facts about a command.
type Flags uint32

// The flags that COMMAND reports.
const (
	Write Flags = 1 << iota
	ReadOnly
	DenyOOM
	Admin
	NoScript
	Blocking
	Stale
	NoAuth
	AllowBusy
	NoMulti
	PubSub
	Module
	// HiddenKeys marks a command whose key specs do not find all its keys.
	HiddenKeys
)

// The flags that luagate adds, most of them in traits.go.
const (
	// AllSlots marks a command that reads the whole keyspace, or that could
	// cut a script in half.
	AllSlots Flags = 1 << (16 + iota)
	// Replicates marks a command that is no write, yet may reach replicas.
	Replicates
	// Publishes marks a command that tells other clients to look.
	Publishes
	// Random marks a command after which strict determinism refuses writes.
	Random
	// Unordered marks a reply that strict determinism sorts.
	Unordered
	// Stateful marks a keyed command that must stay off shared connections.
	Stateful
	// Scripting marks the commands that luagate answers in Redis's place.
	Scripting
	// Immediate marks the commands that MULTI does not queue.
	Immediate
	// SetsUp marks the commands whose effect a client counts on for its later ones.
	SetsUp
	// FieldsExpire marks the hash commands of an upstream where a field can have a deadline.
	FieldsExpire
)

// Spec is what COMMAND says about one command. A subcommand is named "client|id".
type Spec struct {
	Name  string
	Arity int
	Flags Flags
	Keys  []KeySpec
}

// Command is one entry of a Table. It does not change.
type Command struct {
	Spec
	subcommands map[string]*Command
	findKeys    keyFinder // replaces Keys where options decide what is a key
	ttlForm     *ttlForm
	knownArity  int // of the command as luagate knows it, or 0 if it does not
}

// Is reports whether the command has any of the flags.
func (c *Command) Is(flags Flags) bool { return c.Flags&flags != 0 }

// IsContainer reports whether the command only groups subcommands.
func (c *Command) IsContainer() bool { return c.subcommands != nil }

// Accepts reports whether n arguments, the name included, fit the arity.
func (c *Command) Accepts(n int) bool { return fits(c.Arity, n) }

func fits(arity, n int) bool { return n == arity || arity < 0 && n >= -arity }

// ArityError returns Redis's reply to a wrong number of arguments.
func (c *Command) ArityError() resp.Value {
	return resp.NewError("ERR wrong number of arguments for '" + c.Name + "' command")
}

// Equal reports whether arg is word, in either case. word is in lower case.
func Equal(arg []byte, word string) bool {
	if len(arg) != len(word) {
		return false
	}
	for i, c := range arg {
		if lower(c) != word[i] {
			return false
		}
	}
	return true
}

func lower(c byte) byte {
	if 'A' <= c && c <= 'Z' {
		return c + 'a' - 'A'
	}
	return c
}

// Args returns words as a command's arguments.
func Args(words ...string) [][]byte {
	args := make([][]byte, len(words))
	for i, word := range words {
		args[i] = []byte(word)
	}
	return args
}

// UnknownSubcommand returns Redis's reply to a container with a wrong second word.
func (c *Command) UnknownSubcommand(word []byte) resp.Value {
	text, _, _ := strings.Cut(string(word[:min(len(word), 128)]), "\x00")
	return resp.NewError("ERR unknown subcommand '" + text + "'. Try " + strings.ToUpper(c.Name) + " HELP.")
}
