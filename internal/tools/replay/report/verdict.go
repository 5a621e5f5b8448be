package report

import (
	"fmt"
	"strings"

	"github.com/luagate/luagate/internal/tools/replay/show"
)

// Verdict says in a line or two what was found, and claims nothing about what was not compared.
func (r *Report) Verdict() string {
	var compared []string
	if r.Compared > 0 {
		compared = append(compared, show.Count(r.Compared, r.unit()))
	}
	if r.FinalData != nil && r.FinalData.Compared > 0 {
		compared = append(compared, show.Count(r.FinalData.Compared, "key"))
	}
	verdict := "Nothing was compared"
	switch {
	case r.Differences > 0:
		verdict = show.Count(r.Differences, "difference")
	case compared != nil:
		verdict = "No differences in the " + strings.Join(compared, " and ") + " compared"
	}
	if r.Error != "" {
		verdict += " before the replay stopped"
	}
	if r.unexpectedErrors > 0 {
		verdict += ". The target answered with " + show.Count(r.unexpectedErrors, "error") + " that the input does not have"
	}
	return verdict + "."
}

// IsClean reports whether something was compared, and nothing was amiss.
func (r *Report) IsClean() bool {
	return r.Differences+r.unexpectedErrors == 0 && r.Error == "" && (r.Compared > 0 || r.FinalData != nil && r.FinalData.Compared > 0)
}

func (r *Report) unit() string {
	if r.Mode == Offline {
		return "script run"
	}
	return "request"
}

// Fact is a line of the coverage.
type Fact struct{ Name, Text string }

// Coverage says how much the verdict rests on.
func (r *Report) Coverage() []Fact {
	requests := fmt.Sprintf("%d compared, %d only sent, %d skipped", r.Compared, r.Replayed-r.Compared, r.Skipped)
	switch {
	case r.Replayed+r.Skipped == 0:
		requests = "none in the input"
	case r.Compared == 0 && r.Replayed > 0:
		requests += " (the input has no replies to compare)"
	}
	scripts := fmt.Sprintf("%d run", r.ScriptRuns)
	if r.ScriptRuns > 0 {
		scripts += map[string]string{"local": " in luagate's engine", "target": " on the target"}[r.Scripts]
	}
	if r.ByCalls > 0 {
		scripts += fmt.Sprintf(", %d not run but sent as their recorded calls", r.ByCalls)
	}
	facts := []Fact{{"Requests", requests}, {"Scripts", scripts}}
	if d := r.StartingData; d != nil {
		facts = append(facts, Fact{"Starting data", fmt.Sprintf("%s sent, %d failed", show.Count(d.Commands, "command"), d.Errors)})
	}
	if d := r.FinalData; d != nil {
		text := fmt.Sprintf("%s compared, %d different", show.Count(d.Compared, "key"), d.Differences)
		if d.Skipped > 0 {
			text += fmt.Sprintf(", %d skipped that only the target has and that will expire", d.Skipped)
		}
		facts = append(facts, Fact{"Final data", text})
	}
	if r.Replayed == 0 {
		return facts
	}
	how := map[Mode]string{Ordered: "in order", Concurrent: "concurrently", Offline: "offline"}[r.Mode]
	return append(facts, Fact{"Time", fmt.Sprintf("%.2fs, %s (%.0f a second)", r.Seconds, how, float64(r.Replayed)/max(r.Seconds, 1e-9))})
}

var reasonWords = map[Reason]string{
	Administrative: "administrative (--admin sends them)",
	Credentials:    "holding credentials",
	Connection:     "about their connection only",
	NotApplied:     "not applied when recorded",
	UnknownScript:  "scripts that the input does not hold",
	NoScript:       "running no script",
}

// Skips lists, for each reason, the commands that were skipped most.
func (r *Report) Skips() (facts []Fact) {
	const named = 8
	var commands []string
	for i, skip := range r.SkippedBy {
		commands = append(commands, fmt.Sprintf("%d %s", skip.Count, skip.Command))
		if i+1 == len(r.SkippedBy) || r.SkippedBy[i+1].Reason != skip.Reason {
			if len(commands) > named {
				commands = append(commands[:named], "...")
			}
			facts, commands = append(facts, Fact{reasonWords[skip.Reason], strings.Join(commands, ", ")}), nil
		}
	}
	return facts
}
