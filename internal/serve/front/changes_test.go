package front

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/store/capture"
)

func TestChangesFindEveryKeyThatAWriteReaches(t *testing.T) {
	for requests, want := range map[string]string{
		"GET a; RENAME b c":                        "map[0:[b c]] <nil>",
		"MOVE a 3; COPY b c DB 4":                  "map[0:[a b c] 3:[a] 4:[c]] <nil>",
		"MULTI; SET a 1; SELECT 2; SET b 1; EXEC":  "map[0:[a] 2:[b]] <nil>",
		"MULTI; SET a 1":                           "map[] <nil>",
		"SORT a BY w* STORE b; PUBLISH channel hi": "map[0:[a b]] <nil>",
		"NEW.WRITE a":                              "map[0:[a]] <nil>",
		"FLUSHDB":                                  "map[] flushdb ran meanwhile",
		"SWAPDB 0 1":                               "map[] swapdb ran meanwhile",
	} {
		c := newChanges()
		c.follow(command.Builtin())
		for request := range strings.SplitSeq(requests, "; ") {
			reply := resp.OK
			if c.open[0] != nil && request != "EXEC" {
				reply = resp.Queued
			}
			c.take(&capture.Record{Args: command.Args(strings.Fields(request)...), Reply: reply})
		}
		keys, err := c.drain()
		names := map[int][]string{}
		for key := range keys {
			names[key.DB] = append(names[key.DB], key.Name)
			slices.Sort(names[key.DB])
		}
		if got := fmt.Sprint(names, err); got != want {
			t.Errorf("%s: got %s, want %s", requests, got, want)
		}
	}
}
