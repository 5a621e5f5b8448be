package replay

import (
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/internal/tools/replay/compare"
	"github.com/luagate/luagate/internal/tools/replay/replace"
	"github.com/luagate/luagate/internal/tools/replay/report"
	"github.com/luagate/luagate/luavm"
)

// planReplacement runs a replacement or skips it, as the recorded calls would say nothing about it.
func (p *planner) planReplacement(j *job, r *request, with *replace.Replacement) report.Reason {
	text := p.scripts.learn(with.SHA, with.Code)
	if p.maySweep(r, text) {
		return report.Administrative
	}
	s := step{args: slices.Clone(r.Args), want: r.result, rule: compare.Exact, replaced: true}
	if r.run != nil {
		if reason := p.forbidsRun(r.run); reason != "" {
			return reason
		}
		if s.rule, _ = p.assess(r.run, text); p.takesSeed(r.run) {
			j.seeds = append(j.seeds, r.run.Seed)
		}
	}
	switch {
	case with.Library != nil:
		j.loads = append(j.loads, load{sha: with.SHA, body: with.Code, library: true, replaces: true})
	case strings.HasPrefix(r.name, "evalsha"):
		s.args[1], j.loads = []byte(with.SHA), append(j.loads, load{sha: with.SHA, body: with.Code})
	default:
		s.args[1] = []byte(with.Code)
	}
	r.steps = []step{s}
	return ""
}

func (p *planner) forbidsRun(run *capture.Run) report.Reason {
	for _, call := range run.Calls {
		if cmd, name := p.lookup(call.Args); cmd != nil && !call.Check {
			if reason := p.target.forbids(cmd, name, call.Args); reason != "" {
				return reason
			}
		}
	}
	if refusal.CutShort(run.Reply) {
		return report.NotApplied
	}
	return ""
}

// withReplacedLibrary returns the arguments of a request, with the replacement if it loads a library that has one.
func (p *planner) withReplacedLibrary(r *request, args [][]byte) [][]byte {
	if r.cmd == nil || r.name != "function|load" || p.target.Replacements.IsEmpty() || r.result.IsError() {
		return args
	}
	code := args[len(args)-1]
	if with := p.target.Replacements.Find(luavm.SHA(code), string(code)); with != nil {
		return append(slices.Clone(args[:len(args)-1]), []byte(with.Code))
	}
	return args
}
