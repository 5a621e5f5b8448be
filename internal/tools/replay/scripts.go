package replay

import (
	"bytes"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/internal/tools/replay/compare"
	"github.com/luagate/luagate/internal/tools/replay/flat"
	"github.com/luagate/luagate/internal/tools/replay/report"
	"github.com/luagate/luagate/internal/tools/replay/show"
	"github.com/luagate/luagate/internal/tools/replay/source"
	"github.com/luagate/luagate/luavm"
)

const rememberedScripts = 4096

// sweepingCall finds the administrative commands that a script might reach on
// the target by a branch that it did not take when it was recorded.
var sweepingCall = regexp.MustCompile(`(?i)["'\[](flushall|flushdb|swapdb)["'\]]|call\s*\(\s*["']migrate["']`)

// body is what the text of a script or library tells.
type body struct {
	text            string
	sweeps, gambles bool
}

// scriptBook knows the scripts that the input has shown.
type scriptBook struct {
	bodies *flat.Recent[string, body]
	// held caches what holds says of the target.
	held         *flat.Recent[report.Script, bool]
	holds        func(report.Script) bool
	sawLibraries bool
}

func newScriptBook(holds func(report.Script) bool) *scriptBook {
	return &scriptBook{
		bodies: flat.NewRecent[string, body](rememberedScripts),
		held:   flat.NewRecent[report.Script, bool](rememberedScripts), holds: holds,
	}
}

func (b *scriptBook) learn(sha, text string) body {
	known, ok := b.bodies.Get(sha)
	if !ok {
		known = body{text: text, sweeps: sweepingCall.MatchString(text), gambles: strings.Contains(text, "math.random")}
		b.bodies.Put(sha, known)
	}
	return known
}

// observe follows the commands that load and remove scripts.
func (b *scriptBook) observe(r *request) {
	switch {
	case r.cmd == nil:
	case r.name == "script|load":
		b.learn(luavm.SHA(r.Args[2]), string(r.Args[2]))
	case r.name == "script|flush":
		b.bodies.Clear()
	case loadsLibrary(r):
		b.sawLibraries = true
	}
}

func loadsLibrary(r *request) bool { return r.name == "function|load" || r.name == "function|restore" }

// find names the script that a request runs, and returns its body if the input has shown it.
func (b *scriptBook) find(r *request) (report.Script, body, bool) {
	if r.run != nil && r.run.SHA != "" {
		return report.Script{SHA: r.run.SHA, Function: r.run.Function}, b.learn(r.run.SHA, r.run.Body), true
	}
	script := scriptOf(r)
	if r.name == "eval" || r.name == "eval_ro" {
		return script, b.learn(script.SHA, string(r.Args[1])), true
	}
	known, ok := b.bodies.Get(script.SHA)
	return script, known, ok
}

// isOnTarget reports whether a script whose body the input lacks can run all the same.
func (b *scriptBook) isOnTarget(script report.Script) bool {
	held, asked := b.held.Get(script)
	if !asked {
		held = b.holds(script)
		b.held.Put(script, held)
	}
	return held || script.Function != "" && b.sawLibraries
}

func scriptOf(r *request) report.Script {
	switch {
	case strings.HasPrefix(r.name, "fcall"):
		return report.Script{Function: string(r.Args[1])}
	case strings.HasPrefix(r.name, "evalsha"):
		return report.Script{SHA: show.Name(nil, r.Args[1:])}
	}
	return report.Script{SHA: luavm.SHA(r.Args[1])}
}

// ran reports whether a queued request is the one that made a run.
func ran(r *request, run *capture.Run) bool {
	if r.cmd == nil || !source.RunsScript(r.cmd) || r.result != nil && !bytes.Equal(r.result, run.Reply) {
		return false
	}
	script := scriptOf(r)
	return script.SHA == run.SHA || run.Function != "" && strings.EqualFold(script.Function, run.Function) ||
		strings.Contains(run.Body, capture.Redacted)
}

// planScript runs a script again if that is safe and gives the same data, and else sends its recorded calls.
func (p *planner) planScript(j *job, r *request) report.Reason {
	if r.run == nil && p.format == source.Recording && (refusal.Is(r.result) || j.exec != nil && j.exec.Reply.IsError()) {
		return report.NotApplied
	}
	script, text, known := p.scripts.find(r)
	r.script, r.body = script, text.text
	if replacement := p.target.Replacements.Find(script.SHA, text.text); replacement != nil {
		return p.planReplacement(j, r, replacement)
	}
	sweeps := p.maySweep(r, text)
	rule := compare.Exact
	switch {
	case r.run == nil && sweeps && !r.result.IsError():
		return report.Administrative
	case r.run == nil:
	case !known && len(r.run.Calls) == 0: // it may well have got NOSCRIPT
		return report.UnknownScript
	default:
		var repeatable bool
		if rule, repeatable = p.assess(r.run, text); !repeatable || sweeps || p.input.MixesScripts() || !known && !p.scripts.isOnTarget(script) {
			p.planCalls(j, r)
			return ""
		}
		if p.takesSeed(r.run) {
			j.seeds = append(j.seeds, r.run.Seed)
		}
	}
	if isLibrary := script.Function != ""; known && (isLibrary && !slices.ContainsFunc(j.requests, loadsLibrary) ||
		strings.HasPrefix(r.name, "evalsha")) {
		j.loads = append(j.loads, load{sha: script.SHA, body: text.text, library: isLibrary})
	}
	r.steps = []step{{args: r.Args, want: r.result, rule: rule}}
	return ""
}

func (p *planner) maySweep(r *request, text body) bool {
	return !p.target.Admin && (text.sweeps || slices.ContainsFunc(r.Args[3:], isSweepingWord))
}

// takesSeed reports whether the engine will ask for a run's seed. A strict script always has the same.
func (p *planner) takesSeed(run *capture.Run) bool {
	return p.target.scripts == Local && p.format == source.Recording && (!run.Strict || run.Function != "")
}

func isSweepingWord(arg []byte) bool {
	return command.Equal(arg, "flushall") || command.Equal(arg, "flushdb") || command.Equal(arg, "swapdb")
}

var rulesByFreedom = [...]compare.Rule{
	compare.None: compare.Exact, compare.InOrder: compare.SameItems, compare.InValues: compare.Success,
}

// assess says whether a run may be repeated, and how closely its answer must then agree.
func (p *planner) assess(run *capture.Run, text body) (rule compare.Rule, repeatable bool) {
	freedom, orderMatters := compare.None, false
	if text.gambles && (p.target.scripts != Local || p.format != source.Recording) {
		freedom = compare.InValues // there is no giving it its seed
	}
	for _, call := range run.Calls {
		cmd, name := p.lookup(call.Args)
		if call.Check || refusal.Is(call.Reply) || cmd != nil && p.target.forbids(cmd, name, call.Args) != "" {
			return compare.Exact, false
		}
		if cmd != nil {
			orderMatters = orderMatters || freedom == compare.InOrder && cmd.Is(command.Write)
			freedom = max(freedom, compare.RuleFor(name, call.Args).Freedom(call.Reply))
			if _, threatened := p.parking.threatened(cmd, call.Args, p.at); threatened && !call.Reply.IsError() {
				freedom = compare.InValues // only a recorded call can be given another deadline
			}
		}
	}
	drifts := freedom == compare.InValues || orderMatters
	wasCutShort := refusal.Is(run.Reply) // a script may return such an error itself, and then its calls serve as well
	mustAgree := p.target.Speed == InOrder && p.target.Scripts != Target
	return rulesByFreedom[freedom], !wasCutShort && !capture.IsRedacted(run.Reply) && (!drifts || !mustAgree || len(run.Calls) == 0)
}

func (p *planner) planCalls(j *job, r *request) {
	r.byCalls = true
	selects := false
	for i, call := range r.run.Calls {
		cmd, name := p.lookup(call.Args)
		if call.Check || call.Reply.IsError() || cmd == nil {
			continue
		}
		if reason := p.target.forbids(cmd, name, call.Args); reason != "" {
			p.tally.Skip(reason, name)
			continue
		}
		s := p.stepFor(cmd, name, call.Args, call.Reply)
		s.call, selects = i+1, selects || name == "select"
		r.steps = append(r.steps, s)
	}
	if selects { // a script's SELECT ends with it
		j.selects = true
		r.steps = append(r.steps, step{args: command.Args("SELECT", strconv.Itoa(j.currentDB())), quiet: true})
	}
}

// currentDB returns the database that the job's requests so far have left selected.
func (j *job) currentDB() int {
	db := j.db
	for _, r := range j.requests {
		if n, ok := selectedDB(r.Args); ok && !r.result.IsError() {
			db = n
		}
	}
	return db
}

// appendTo appends the command that loads it.
func (l load) appendTo(wire []byte) []byte {
	if l.library && l.replaces {
		return resp.AppendCommand(wire, "FUNCTION", "LOAD", "REPLACE", l.body)
	}
	if l.library {
		return resp.AppendCommand(wire, "FUNCTION", "LOAD", l.body)
	}
	return resp.AppendCommand(wire, "SCRIPT", "LOAD", l.body)
}
