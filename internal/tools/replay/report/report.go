// Package report gathers the outcome of a replay, in bounded memory, and words
// it for people and for programs. It judges nothing itself.
package report

import "github.com/luagate/luagate/internal/tools/replay/flat"

// Mode is how the input was replayed.
type Mode string

// The modes.
const (
	Ordered    Mode = "ordered"
	Concurrent Mode = "concurrent"
	Offline    Mode = "offline"
)

// Reason is why a request was not sent.
type Reason string

// The reasons.
const (
	Administrative Reason = "administrative"
	Credentials    Reason = "credentials"
	// Connection is for what only steers a connection, or would take it over.
	Connection Reason = "connection"
	// NotApplied is for what was refused, discarded or timed out when it was recorded.
	NotApplied Reason = "not_applied"
	// UnknownScript is for a script of which the input has neither the body nor calls.
	UnknownScript Reason = "unknown_script"
	// NoScript is for the requests that an offline replay passes over.
	NoScript Reason = "no_script"
)

// Report is the outcome of a replay. Its JSON form is a promise.
type Report struct {
	Format string `json:"format"`
	Mode   Mode   `json:"mode"`
	// Scripts is where they ran: "local" or "target".
	Scripts string  `json:"scripts"`
	Seconds float64 `json:"seconds"`
	// Error is why the replay stopped before the end of its input.
	Error    string   `json:"error,omitempty"`
	Warnings []string `json:"warnings"`

	Figures
	Skipped int64 `json:"skipped"`

	SkippedBy []Skip         `json:"skipped_by"`
	ByCommand []CommandGroup `json:"by_command"`
	ByScript  []ScriptGroup  `json:"by_script"`
	ByCause   []CauseGroup   `json:"by_cause"`
	ErrorsBy  []ErrorGroup   `json:"errors_by"`

	// ScriptRuns counts the scripts that really ran.
	ScriptRuns int64 `json:"script_runs"`
	// LatencyComparable means that no replayed request waited behind more than it did when recorded.
	LatencyComparable bool          `json:"latency_comparable"`
	StartingData      *StartingData `json:"starting_data,omitempty"`
	FinalData         *FinalData    `json:"final_data,omitempty"`

	// unexpectedErrors counts those that the input does not have.
	unexpectedErrors   int64
	timeline           timeline
	recorded, replayed flat.Histogram
}

// StartingData counts what was loaded. Its errors count among the report's differences too.
type StartingData struct {
	Commands int64 `json:"commands"`
	Errors   int64 `json:"errors"`
}

// FinalData counts keys. Its differences count among the report's too.
type FinalData struct {
	Compared    int64 `json:"compared"`
	Differences int64 `json:"differences"`
	Skipped     int64 `json:"skipped"`
}

// Figures are those of a whole replay, or of one group.
type Figures struct {
	Replayed int64 `json:"replayed"`
	// Compared counts those that had a recorded reply.
	Compared    int64 `json:"compared"`
	Differences int64 `json:"differences"`
	// Errors counts error replies, whether or not they are differences.
	Errors int64 `json:"errors"`
	// ByCalls counts the scripts whose recorded calls were sent in their place.
	ByCalls int64   `json:"by_calls"`
	Latency Latency `json:"latency_us"`
}

// Latency has nil for a side that was not measured.
type Latency struct {
	Recorded *flat.Percentiles `json:"recorded"`
	Replayed *flat.Percentiles `json:"replayed"`
}

// Skip counts the requests of one command that were left out for one reason.
type Skip struct {
	Reason  Reason `json:"reason"`
	Command string `json:"command"`
	Count   int64  `json:"count"`
}

// Script names a script, or a function and its library. A function's SHA may be unknown.
type Script struct {
	SHA      string `json:"sha"`
	Function string `json:"function,omitempty"`
}

// Group is the figures of one command or script, with its first differences.
type Group struct {
	Figures
	Examples []Example `json:"examples"`
}

// CommandGroup is the Group of one command.
type CommandGroup struct {
	Command string `json:"command"`
	Group
}

// ScriptGroup is the Group of one script or function.
type ScriptGroup struct {
	Script
	// Comment is the first in its body, worded for people.
	Comment string `json:"comment,omitempty"`
	Group
}

// Example is one difference, worded for people and cut to a few lines.
type Example struct {
	// Position counts the input's requests from 1. It is 0 for data.
	Position int64  `json:"position"`
	Request  string `json:"request"`
	// Where names the part that Recorded and Replayed show, unless it is the whole reply.
	Where    string `json:"where,omitempty"`
	Recorded string `json:"recorded"`
	Replayed string `json:"replayed"`
}
