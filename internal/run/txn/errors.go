package txn

import (
	"errors"

	"github.com/luagate/luagate/internal/redis/resp"
)

// Errors that end a job.
var (
	// ErrExpired means that a key expired under a job that could not start over.
	ErrExpired = errors.New("a key expired in mid-script, as luagate or its upstream stalled")
	// ErrMismatch means that the upstream answered a call otherwise than the view had.
	ErrMismatch = errors.New("the upstream's data was not what the script had been told")
	// ErrWatchedKeyChanged is a conflict of a job that KeepsLocks, which cannot start over then.
	ErrWatchedKeyChanged = errors.New("a key has changed under the transaction")
	// ErrOutOfReach refuses a slot to a job that does not roam. It may go on.
	ErrOutOfReach = errors.New("the slot is not locked")

	errTooLarge = errors.New("the upstream's replies to the script were larger than half of --script-memory-total")
	// errUndone ends a Run that does not count.
	errUndone = errors.New("the run is undone")
	// errFailed ends a Script that has a Failure.
	errFailed = errors.New("an earlier call has failed")
)

// LostError means that the connection to the upstream broke.
type LostError struct{ Cause error }

func (e *LostError) Error() string { return "the connection to the upstream was lost" }
func (e *LostError) Unwrap() error { return e.Cause }

// RefusedError means that the upstream refused a commit, and applied none of it.
type RefusedError struct{ Reply resp.Value }

func (e *RefusedError) Error() string { return e.Reply.Text() }

// ContendedError means that a job has waited too long for its turn among others. It has applied nothing.
type ContendedError struct{ reason string }

func (e *ContendedError) Error() string { return e.reason }

// JournalError means that the writes were applied, but are not in the journal yet.
type JournalError struct{ Cause error }

func (e *JournalError) Error() string { return "the journal cannot be written: " + e.Cause.Error() }
func (e *JournalError) Unwrap() error { return e.Cause }

// Cause is why a job sent writes before its end, and so was not all or nothing.
type Cause uint8

// The causes of an early write.
const (
	NoEarlyWrite Cause = iota
	// Uncovered is a reply that the view cannot work out.
	Uncovered
	// MayFail is a write behind a call that may fail.
	MayFail
	// Keyspace is a command that can reach any key.
	Keyspace
	// Connection is another database, protocol or cluster slot, or a command of the client's own connection.
	Connection
	// Size is too many calls or bytes.
	Size
	// Unbuffered is a job that sends each write by itself.
	Unbuffered
	// Causes is how many there are.
	Causes
)

func (c Cause) String() string {
	return [...]string{"none", "uncovered", "may_fail", "keyspace", "connection", "size", "unbuffered"}[c]
}
