package script

import (
	"bytes"
	"slices"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/upstream"
)

// sortInOrder returns the arguments that make a plain SORT do what it does in a
// script. Told not to sort a set, Redis then sorts it by its bytes all the same.
func (r *run) sortInOrder(call txn.Call) ([][]byte, error) {
	args, unsorted := slices.Clone(call.Args[:2]), false
	for rest := call.Args[2:]; len(rest) > 0; {
		n := 1
		switch word := rest[0]; {
		case command.Equal(word, "limit"):
			n = 3
		case command.Equal(word, "by"), command.Equal(word, "get"), command.Equal(word, "store"):
			n = 2
		}
		if n > len(rest) || command.Equal(rest[0], "store") { // with STORE it does so outside a script too
			return call.Args, nil
		}
		if command.Equal(rest[0], "by") {
			unsorted = unsorted || !bytes.Contains(rest[1], []byte("*"))
		} else {
			args = append(args, rest[:n]...)
		}
		rest = rest[n:]
	}
	if !unsorted || r.session.caller.Upstream().Capabilities.Skipped&upstream.Type != 0 {
		return call.Args, nil
	}
	ask := call
	ask.Args = [][]byte{[]byte("TYPE"), args[1]}
	ask.Command = r.session.caller.Upstream().Commands.Lookup(ask.Args)
	if kind, err := r.do(ask); err != nil || kind.Text() != "set" {
		return call.Args, err
	}
	return append(args, []byte("ALPHA")), nil
}
