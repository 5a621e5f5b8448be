package offline

import (
	"bytes"
	"errors"
	"slices"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/luavm"
)

var errStrayed = errors.New("the script has made a call that was not recorded")

// host answers a run's calls from the recording. The first call that is not
// the recorded one ends the run, as nothing tells what it would have got.
type host struct {
	calls []capture.Call
	made  int
	stray [][]byte

	strict, wrote bool
}

var _ interface {
	luavm.ACLChecker
	luavm.Replicator
} = (*host)(nil)

func (h *host) Call(call luavm.Call) (luavm.Reply, error) {
	reply, err := h.next(call.Args, false)
	if cmd := command.Known().Lookup(call.Args); cmd != nil && cmd.Is(command.Write) {
		h.wrote = true
	}
	return reply, err
}

func (h *host) CheckACL(args [][]byte) (luavm.Reply, error) { return h.next(args, true) }

func (h *host) next(args [][]byte, check bool) (luavm.Reply, error) {
	if h.made < len(h.calls) {
		recorded := h.calls[h.made]
		if recorded.Check == check && recorded.Reply != nil && sameCall(recorded.Args, args) {
			h.made++
			return luavm.Reply(recorded.Reply), nil
		}
	}
	h.stray = args
	return nil, errStrayed
}

func sameCall(a, b [][]byte) bool {
	return len(a) == len(b) && bytes.EqualFold(a[0], b[0]) && slices.EqualFunc(a[1:], b[1:], bytes.Equal)
}

func (h *host) ReplicateCommands() bool {
	h.strict = h.strict && h.wrote
	return !h.strict
}

func (h *host) SetRepl(luavm.Repl) luavm.Reply {
	if h.strict {
		return luavm.Reply(script.SetReplTooEarly)
	}
	return nil
}
