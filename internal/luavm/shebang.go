package luavm

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/luagate/luagate/internal/luavm/rt"
)

// Flags are what a script declares in a first line such as
// "#!lua flags=no-writes". The caller of Run enforces them.
type Flags struct {
	// Shebang says that there is such a line, which alone changes Redis's rules.
	Shebang bool

	NoWrites, AllowOOM, AllowStale, NoCluster, AllowCrossSlotKeys bool
}

// set sets the flag of this name, if there is one.
func (f *Flags) set(name string) bool {
	flag, known := map[string]*bool{
		"no-writes":             &f.NoWrites,
		"allow-oom":             &f.AllowOOM,
		"allow-stale":           &f.AllowStale,
		"no-cluster":            &f.NoCluster,
		"allow-cross-slot-keys": &f.AllowCrossSlotKeys,
	}[name]
	if known {
		*flag = true
	}
	return known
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

// shebangWord is bare text, then perhaps a quoted part, which must end the word.
var shebangWord = regexp.MustCompile(`^([^\s"']*)(?:"([^"]*)"|'([^']*)')?(?:\s+|$)`)

// splitWords splits a line that starts with a word, and reports whether its
// quotes are balanced.
func splitWords(line string) (words []string, ok bool) {
	for line != "" {
		match := shebangWord.FindStringSubmatch(line)
		if match == nil {
			return nil, false
		}
		words, line = append(words, strings.Join(match[1:], "")), line[len(match[0]):]
	}
	return words, true
}
