package report

import (
	"bytes"
	"fmt"
	"strings"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/tools/replay/show"
)

// Width is about the longest that a request or reply is shown.
const Width = 200

// NewExample words two replies. If they are long and ordered, it shows where they first differ.
func NewExample(position int64, request [][]byte, recorded, replayed resp.Value, ordered bool) Example {
	const deepest = 8
	var path []string
	for ordered && len(path) < deepest && min(len(recorded), len(replayed)) > Width/2 && recorded.Kind() == replayed.Kind() {
		var part string
		if part, recorded, replayed = firstDifference(recorded, replayed); part == "" {
			break
		}
		path = append(path, part)
	}
	e := Example{
		Position: position, Request: show.Request(request, Width), Where: strings.Join(path, ", "),
		Recorded: show.Reply(recorded, Width), Replayed: show.Reply(replayed, Width),
	}
	if e.Recorded == e.Replayed && recorded.Len() > 0 {
		e.Recorded += " (" + show.Count(int64(recorded.Len()), "item") + ")"
		e.Replayed += " (" + show.Count(int64(replayed.Len()), "item") + ")"
	}
	return e
}

// firstDifference narrows two replies of one kind by a step, and names it. It names none if it cannot.
func firstDifference(a, b resp.Value) (part string, inA, inB resp.Value) {
	const context = 16
	if a.Kind() == resp.Bulk {
		left, right, at := a.Bytes(), b.Bytes(), 0
		for at < min(len(left), len(right)) && left[at] == right[at] {
			at++
		}
		if at -= context; at > 0 {
			return fmt.Sprintf("from byte %d", at), resp.AppendBulk(nil, left[at:]), resp.AppendBulk(nil, right[at:])
		}
	}
	if a.Kind() == resp.Array && a.Len() == b.Len() {
		right := b.Items()
		for i, item := range a.All() {
			if !bytes.Equal(item, right[i]) {
				return fmt.Sprintf("item %d of %d", i+1, len(right)), item, right[i]
			}
		}
	}
	return "", a, b
}
