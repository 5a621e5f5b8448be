// Package replace finds the scripts and libraries that --replace names. It runs nothing.
package replace

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/luagate/luagate/config"
	"github.com/luagate/luagate/luavm"
)

// Replacement is the code to run in place of one script or library.
type Replacement struct {
	Code, SHA string
	// One of Script and Library is set.
	Script  *luavm.Script
	Library *luavm.Library

	// old is as the user gave it. It is matched as a library's name, and by the beginnings of SHAs in prefixes.
	old      string
	prefixes []string
	found    string // the SHA that it has matched
}

// Set is the replacements of one replay, for one goroutine. The zero Set is empty.
type Set struct {
	all []*Replacement
	err error
}

var shaPrefix = regexp.MustCompile(`^[0-9a-fA-F]{4,40}$`)

// Read takes pairs OLD=FILE, where OLD is the beginning of a SHA, a library's name or a file.
func Read(pairs []string) (*Set, error) {
	s := new(Set)
	for _, pair := range pairs {
		old, path, _ := strings.Cut(pair, "=")
		if old == "" || path == "" {
			return nil, fmt.Errorf("--replace %q is not OLD=FILE, where OLD is a SHA or its beginning, a library's name or the old file", pair)
		}
		r, err := compile(path)
		if err != nil {
			return nil, fmt.Errorf("--replace: %w", err)
		}
		if r.old = old; shaPrefix.MatchString(old) {
			r.prefixes = []string{strings.ToLower(old)}
		} else if text, err := os.ReadFile(old); err == nil {
			// "$(cat FILE)" drops the newlines at the end.
			r.prefixes = []string{luavm.SHA(text), luavm.SHA([]byte(strings.TrimRight(string(text), "\n")))}
		} else if strings.ContainsAny(old, "./") {
			return nil, fmt.Errorf("--replace: %w", err)
		}
		s.all = append(s.all, r)
	}
	return s, nil
}

// compile takes a file's bytes as they are, as SCRIPT LOAD would.
func compile(path string) (*Replacement, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	r := &Replacement{Code: string(text), SHA: luavm.SHA(text)}
	if _, notLibrary := luavm.LibraryName(r.Code); notLibrary == nil {
		// The input is yet to be read, so it loads in the dialect that has every name.
		r.Library, err = luavm.CompileLibrary(r.Code, luavm.LibraryOptions{MemoryLimit: int64(config.Default().ScriptMemory), Dialect: luavm.Valkey8})
	} else {
		r.Script, err = luavm.Compile(r.Code, luavm.ScriptOptions{})
	}
	if err == nil {
		return r, nil
	}
	if slices.ContainsFunc([]string{"\xef\xbb\xbf", "\xff\xfe", "\xfe\xff"}, func(mark string) bool { return strings.HasPrefix(r.Code, mark) }) {
		err = errors.New("it begins with a byte-order mark, which Redis refuses too: save it as UTF-8 without one")
	}
	return nil, fmt.Errorf("%s does not compile: %q", path, err.Error())
}

// IsEmpty reports whether nothing is to be replaced.
func (s *Set) IsEmpty() bool { return len(s.all) == 0 }

// Find returns the replacement for a script or library, or nil. body may be empty if it is unknown.
func (s *Set) Find(sha, body string) (found *Replacement) {
	if s.IsEmpty() {
		return nil
	}
	library, notLibrary := luavm.LibraryName(body)
	for _, r := range s.all {
		byName := notLibrary == nil && r.old == library
		switch {
		case !byName && !slices.ContainsFunc(r.prefixes, func(prefix string) bool { return strings.HasPrefix(sha, prefix) }):
		case found != nil:
			s.err = cmp.Or(s.err, fmt.Errorf("--replace names %s twice", sha))
		case !byName && r.found != "" && r.found != sha && shaPrefix.MatchString(r.old):
			s.err = cmp.Or(s.err, fmt.Errorf("--replace %s fits both %s and %s: give more digits", r.old, r.found, sha))
		case (notLibrary == nil) != (r.Library != nil):
			s.err = cmp.Or(s.err, fmt.Errorf("--replace %s: a script and a function library cannot replace each other", r.old))
		default:
			found, r.found = r, sha
		}
	}
	return found
}

// Err returns a mistake that Find has come across.
func (s *Set) Err() error { return s.err }

// CheckAllFound keeps a mistyped name from passing for a change that made no difference.
func (s *Set) CheckAllFound() error {
	for _, r := range s.all {
		if r.found == "" {
			return fmt.Errorf("the input has no run of %s: luagate inspect --summary lists its scripts", r.old)
		}
	}
	return nil
}
