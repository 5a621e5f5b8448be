package inspect

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/glob"
	"github.com/luagate/luagate/internal/store/capture"
)

// Filter chooses records. A part that is empty lets all pass. A script passes
// by its own command and keys, and by those of its calls.
type Filter struct {
	// Commands are names such as "get", "client" or "client|id", in either case.
	Commands []string
	// Keys are patterns as for KEYS.
	Keys []string
	// Since is included, and Until is not.
	Since, Until Moment

	start time.Time // of the first record
}

// Moment is a time, or a distance from the first record. Its zero value is neither.
type Moment struct {
	given  bool
	at     time.Time
	offset time.Duration
}

// UnmarshalText reads 90s, or 2030-01-02T15:04:05Z. A time without a zone is in UTC, as those printed are.
func (m *Moment) UnmarshalText(text []byte) error {
	spelled := strings.TrimSpace(string(text))
	if offset, err := time.ParseDuration(spelled); err == nil && offset >= 0 {
		*m = Moment{given: true, offset: offset}
		return nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		if at, err := time.Parse(layout, strings.Replace(spelled, " ", "T", 1)); err == nil {
			*m = Moment{given: true, at: at}
			return nil
		}
	}
	return fmt.Errorf("%q is neither a time such as 2030-01-02T15:04:05Z nor a distance from the start such as 90s", text)
}

func (m Moment) resolve(start time.Time) time.Time {
	if m.at.IsZero() {
		return start.Add(m.offset)
	}
	return m.at
}

func (f *Filter) passes(r *capture.Record) bool {
	if f.start.IsZero() {
		f.start = r.Time
	}
	if f.Since.given && r.Time.Before(f.Since.resolve(f.start)) || f.Until.given && !r.Time.Before(f.Until.resolve(f.start)) {
		return false
	}
	commandFound, keyFound := len(f.Commands) == 0, len(f.Keys) == 0
	eachCommand(r, func(args [][]byte) {
		commandFound = commandFound || slices.ContainsFunc(f.Commands, func(name string) bool { return isCalled(args, name) })
		if !keyFound {
			eachKey(args, func(key []byte) { keyFound = keyFound || f.matches(key) })
		}
	})
	return commandFound && keyFound
}

func (f *Filter) matches(key []byte) bool {
	return len(f.Keys) == 0 || slices.ContainsFunc(f.Keys, func(pattern string) bool { return glob.Match(pattern, string(key)) })
}

func isCalled(args [][]byte, name string) bool {
	first, second := name, ""
	if at := strings.IndexAny(name, "| "); at >= 0 {
		first, second = name[:at], name[at+1:]
	}
	return strings.EqualFold(string(args[0]), first) && (second == "" || len(args) > 1 && strings.EqualFold(string(args[1]), second))
}

// eachCommand visits a record's request and its scripts' calls.
func eachCommand(r *capture.Record, visit func(args [][]byte)) {
	if len(r.Args) > 0 {
		visit(r.Args)
	}
	for _, run := range r.Runs {
		for _, call := range run.Calls {
			if !call.Check {
				visit(call.Args)
			}
		}
	}
}

func eachKey(args [][]byte, visit func(key []byte)) {
	if cmd := command.Builtin().Lookup(args); cmd != nil {
		var room [8]int
		indexes, _ := cmd.KeyIndexes(room[:0], args)
		for _, i := range indexes {
			visit(args[i])
		}
	}
}
