package resp_test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
)

func TestSplitLineReadsQuotesAndEscapes(t *testing.T) {
	for line, want := range map[string]string{
		"":                   `[] true`,
		" set\tk  v\r":       `["set" "k" "v"] true`,
		`a"b c" '' "\x41\n"`: `["ab c" "" "A\n"] true`,
		`'it\'s \n'`:         `["it's \\n"] true`,
		"a\x00b":             `["a"] true`,
		`"a"b`:               `[] false`,
		`'a`:                 `[] false`,
		`"a\"`:               `[] false`,
	} {
		args, ok := resp.SplitLine([]byte(line))
		if got := fmt.Sprintf("%q %v", args, ok); got != want {
			t.Errorf("%q: got %s, want %s", line, got, want)
		}
	}
}

func FuzzSplitLine(f *testing.F) {
	for _, line := range oddRequests {
		f.Add([]byte(line))
	}
	f.Fuzz(func(t *testing.T, line []byte) {
		args, _ := resp.SplitLine(line)
		args = append(args, line)
		var quoted []byte
		for _, arg := range args {
			quoted = append(quoted, '"')
			for _, c := range arg {
				quoted = fmt.Appendf(quoted, `\x%02x`, c)
			}
			quoted = append(quoted, '"', ' ')
		}
		if again, ok := resp.SplitLine(quoted); !ok || !slices.EqualFunc(again, args, bytes.Equal) {
			t.Fatalf("%q came back as %q", args, again)
		}
	})
}
