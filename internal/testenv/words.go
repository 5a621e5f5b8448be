package testenv

import (
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
)

// Words splits a line into a command's arguments, as redis-cli does.
func Words(t testing.TB, line string) []string {
	t.Helper()
	args, ok := resp.SplitLine([]byte(line))
	if !ok || len(args) == 0 {
		t.Fatalf("%q is not a command", line)
	}
	words := make([]string, len(args))
	for i, arg := range args {
		words[i] = string(arg)
	}
	return words
}

// InfoField returns one field of a section of INFO, or "" if there is none.
func (c *Conn) InfoField(section, name string) string {
	c.t.Helper()
	for line := range strings.Lines(c.must("INFO", section).Text()) {
		if value, ok := strings.CutPrefix(line, name+":"); ok {
			return strings.TrimSpace(value)
		}
	}
	return ""
}
