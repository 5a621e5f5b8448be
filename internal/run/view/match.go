package view

import (
	"bytes"
	"slices"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// match says how the upstream's reply must resemble the view's.
type match uint8

const (
	exactly match = iota
	inAnyOrder
	pairsInAnyOrder
	// inKind is for a number that changes by itself: a time, or a count of subscribers.
	inKind
)

// Final returns the arguments to commit. They differ from Args where the
// upstream would otherwise decide anew what the view has decided.
func (op *Op) Final() [][]byte {
	if op.final != nil {
		return op.final
	}
	return op.Args
}

// Replaces reports whether a call that was Put leaves the same whatever its keys held, deadlines included.
func (op *Op) Replaces() bool { return op.replaces }

// KeepsDeadline reports whether a call is known to leave a deadline alone, unless it empties its key.
func (op *Op) KeepsDeadline() bool {
	switch e := entries[op.Command.Name]; {
	case !op.Command.Is(command.Write):
		return true
	case op.Command.Name == "set":
		return op.setOptions().Has(command.KeepTTL)
	default:
		return e != nil && e.kind != anyKind && !slices.Contains([]string{"getset", "getdel", "getex"}, op.Command.Name)
	}
}

// Agrees reports whether the upstream's reply bears out all that the view has
// said of the call. Servers word their errors differently, so any two agree.
func (op *Op) Agrees(reply resp.Value) bool {
	told := op.Told
	switch {
	case told == nil:
		return op.outcome != succeeded || !reply.IsError()
	case bytes.Equal(told, reply):
		return true
	case told.IsError() || reply.IsError():
		return told.IsError() == reply.IsError()
	}
	switch op.entry.match {
	case inKind:
		ours, _ := told.Int()
		theirs, isInteger := reply.Int()
		return isInteger && ours >= 0 && theirs >= 0
	case inAnyOrder:
		return slices.Equal(sortedRuns(told, 1), sortedRuns(reply, 1)) && told.Kind() == reply.Kind() && told.Len() > 0
	case pairsInAnyOrder:
		return slices.Equal(sortedRuns(told, 2), sortedRuns(reply, 2)) && told.Len() > 0
	}
	return false
}

func sortedRuns(reply resp.Value, width int) []string {
	var runs []string
	for run := range slices.Chunk(reply.Items(), width) {
		runs = append(runs, string(slices.Concat(run...)))
	}
	slices.Sort(runs)
	return runs
}
