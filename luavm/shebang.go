package luavm

import (
	"errors"
	"fmt"
	"strings"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/luavm/internal/lang/rt"
)

// Flags are what a script declares in a first line such as
// "#!lua flags=no-writes". The caller of Run enforces them.
type Flags struct {
	// Shebang says that there is such a line, which alone changes Redis's rules.
	Shebang bool

	NoWrites, AllowOOM, AllowStale, NoCluster, AllowCrossSlotKeys bool
}

// all yields each flag with its name, in Redis's order.
func (f *Flags) all(yield func(name string, flag *bool) bool) {
	_ = yield("no-writes", &f.NoWrites) &&
		yield("allow-oom", &f.AllowOOM) &&
		yield("allow-stale", &f.AllowStale) &&
		yield("no-cluster", &f.NoCluster) &&
		yield("allow-cross-slot-keys", &f.AllowCrossSlotKeys)
}

// set sets the flag of this name, if there is one.
func (f *Flags) set(name string) bool {
	for known, flag := range f.all {
		if known == name {
			*flag = true
			return true
		}
	}
	return false
}

// Names returns the names of the flags that are set.
func (f Flags) Names() []string {
	var names []string
	for name, flag := range f.all {
		if *flag {
			names = append(names, name)
		}
	}
	return names
}

// parseShebang returns a body's flags and its Lua source. The source keeps the
// shebang's line break, so that lines keep their numbers.
func parseShebang(body string) (flags Flags, source string, err error) {
	if !strings.HasPrefix(body, "#!") {
		return Flags{}, body, nil
	}
	end := strings.IndexByte(rt.CString(body), '\n')
	if end < 0 {
		return Flags{}, "", errors.New("ERR Invalid script shebang")
	}
	words, ok := splitWords(body[:end])
	if !ok {
		return Flags{}, "", errors.New("ERR Invalid engine in script shebang")
	}
	if words[0] != "#!lua" {
		return Flags{}, "", fmt.Errorf("ERR Unexpected engine in script shebang: %s", words[0])
	}
	flags.Shebang = true
	for _, option := range words[1:] {
		names, ok := strings.CutPrefix(option, "flags=")
		if !ok {
			return Flags{}, "", fmt.Errorf("ERR Unknown lua shebang option: %s", option)
		}
		for name := range strings.SplitSeq(names, ",") {
			if names != "" && !flags.set(name) {
				return Flags{}, "", fmt.Errorf("ERR Unexpected flag in script shebang: %s", name)
			}
		}
	}
	return flags, body[end:], nil
}

// splitWords splits a line as an inline command, and reports whether its quotes are balanced.
func splitWords(line string) (words []string, ok bool) {
	split, ok := resp.SplitLine([]byte(line))
	for _, word := range split {
		words = append(words, string(word))
	}
	return words, ok
}
