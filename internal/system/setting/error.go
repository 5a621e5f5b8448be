// Package setting is for errors about settings. They carry the setting's name,
// so that the command line can add where the value came from, and no password.
package setting

import (
	"strconv"
	"strings"
)

// Error is a setting that is wrong. The text of Err goes on from its name.
type Error struct {
	Name string // that of its flag, without dashes in front
	Err  error
}

func (e *Error) Error() string { return "--" + e.Name + " " + e.Err.Error() }
func (e *Error) Unwrap() error { return e.Err }

// Hidden stands in a password's place.
const Hidden = "(hidden)"

// Redact hides the parts of a value that would hold a password if it were a
// URL. Any setting can be given one by mistake, and it need not be well formed.
func Redact(value string) string {
	scheme, rest := "", value
	if name, after, found := strings.Cut(value, "://"); found && !strings.ContainsAny(name, ":@") {
		scheme, rest = name+"://", after
	}
	at, query := strings.LastIndexByte(rest, '@'), strings.IndexByte(rest, '?')
	switch {
	case query >= 0 && query < at: // either could be inside the password
		return scheme + Hidden
	case query >= 0:
		rest = rest[:query+1] + Hidden
	}
	if at >= 0 {
		return scheme + Hidden + rest[at:]
	}
	// A URL that was cut at a comma in its password has lost its @.
	if user, port, _ := strings.Cut(rest, ":"); scheme != "" && strings.Trim(port, "0123456789") != "" {
		return scheme + user + ":" + Hidden
	}
	return scheme + rest
}

// Quote returns a value as an error may show it.
func Quote(value string) string { return strconv.Quote(Redact(value)) }
