package replay

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/tools/replay/compare"
	"github.com/luagate/luagate/internal/tools/replay/report"
	"github.com/luagate/luagate/internal/tools/replay/show"
	"github.com/luagate/luagate/internal/tools/replay/source"
)

// judge compares the replies to jobs with the recorded ones. Any goroutine may use it.
type judge struct {
	tally  *report.Tally
	format source.Format
}

// answer is what a job got, beyond the replies to its steps.
type answer struct {
	multi, exec resp.Value // if it was wrapped
	latency     time.Duration
	// otherProtocol means that the target does not speak the recorded one.
	otherProtocol bool
}

func (g *judge) judge(j *job, a *answer) {
	if r := j.first(); j.startingData {
		outcome := newOutcome(r)
		noteError(&outcome, &r.steps[0])
		g.tally.AddData(outcome)
		return
	}
	for _, r := range j.requests {
		outcome := g.outcomeOf(r, a)
		if j.exec == nil && !r.waited {
			g.time(&outcome, r, a)
		}
		g.tally.Add(outcome)
	}
	if j.exec != nil {
		g.tally.Add(g.bracketOutcome(j.multi, a.multi))
		outcome := g.bracketOutcome(j.exec, a.exec)
		g.time(&outcome, j.exec, a)
		g.tally.Add(outcome)
	}
}

func (g *judge) time(outcome *report.Outcome, r *request, a *answer) {
	if outcome.Replayed = a.latency; g.format == source.Recording && a.latency >= 0 {
		outcome.Recorded = r.Latency
	}
}

func newOutcome(r *request) report.Outcome {
	return report.Outcome{
		Command: r.name, Script: r.script, Body: r.body, ByCalls: r.byCalls, Compared: r.result != nil,
		Position: r.position, Time: r.Time, Args: r.Args,
		Recorded: report.Unmeasured, Replayed: report.Unmeasured,
	}
}

func noteError(outcome *report.Outcome, s *step) {
	if outcome.Error == nil && s.got.IsError() {
		outcome.Error, outcome.Expected = s.got, s.want.IsError()
	}
}

// notePrelude shows why the target has not taken a script or library that a job needs.
func (g *judge) notePrelude(j *job, reply resp.Value) {
	if reply.IsError() && !strings.HasSuffix(reply.Text(), "already exists") {
		r := j.first()
		g.tally.AddError(report.Outcome{Command: "(preparing " + r.name + ")", Position: r.position, Args: r.Args, Error: reply})
	}
}

// bracketOutcome is for MULTI and EXEC. What EXEC returns is judged with the queued commands.
func (g *judge) bracketOutcome(r *request, got resp.Value) report.Outcome {
	outcome := newOutcome(r)
	if got.IsError() || got.IsNull() {
		s := &step{want: r.Reply, got: got}
		noteError(&outcome, s)
		outcome.Difference, outcome.Cause = func() report.Example { return g.example(r, s) }, causeOf(s)
	}
	return outcome
}

func (g *judge) outcomeOf(r *request, a *answer) report.Outcome {
	outcome := newOutcome(r)
	for i := range r.steps {
		s := &r.steps[i]
		if s.got == nil && r.byCalls || s.got == nil && r.waited {
			s.got = a.exec // the MULTI around it has failed, and is no request of its own
		}
		if s.quiet || s.got == nil {
			continue
		}
		noteError(&outcome, s)
		if outcome.Difference == nil && g.differs(s, a.otherProtocol) {
			outcome.Difference, outcome.Cause = func() report.Example { return g.example(r, s) }, causeOf(s)
		}
	}
	return outcome
}

func (g *judge) differs(s *step, otherProtocol bool) bool {
	switch {
	case s.want == nil && g.format == source.AOF:
		return s.got.IsError() // it holds only what succeeded
	case s.want == nil:
		// MONITOR shows a command that then fails, but none that is refused.
		return refusal.Is(s.got) || wire.IsUnknownCommand(s.got) ||
			s.got.IsError() && strings.HasPrefix(s.got.Text(), "ERR DB index")
	case s.rule.Agree(s.want, s.got), s.replaced && compare.SameErrorButForPlace(s.want, s.got):
		return false
	case s.call > 0 || otherProtocol: // a script chooses the protocol of its calls
		return !s.rule.AcrossProtocols(s.want, s.got).Agree(s.want, s.got)
	}
	return true
}

func (g *judge) example(r *request, s *step) report.Example {
	e := report.NewExample(r.position, r.Args, s.want, s.got, s.rule == compare.Exact || s.rule == compare.Scores)
	var sent string
	switch {
	case s.call > 0:
		sent = fmt.Sprintf("call %d, %s", s.call, show.Request(s.args, report.Width))
	case s.args != nil && !s.replaced && &s.args[0] != &r.Args[0]:
		sent = "sent as " + show.Request(s.args, report.Width)
	}
	if sent != "" && e.Where != "" {
		sent += ", " + e.Where
	}
	if e.Where = cmp.Or(sent, e.Where); s.want == nil {
		e.Recorded = "(accepted)"
	}
	return e
}
