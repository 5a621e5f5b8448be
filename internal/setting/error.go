// Package setting lets an error about a setting carry its name, so that the
// command line can add where the value came from.
package setting

// Error is a setting that is wrong. The text of Err goes on from its name.
type Error struct {
	Name string // that of its flag, without dashes in front
	Err  error
}

func (e *Error) Error() string { return "--" + e.Name + " " + e.Err.Error() }
func (e *Error) Unwrap() error { return e.Err }
