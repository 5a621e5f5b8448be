// Package offline runs a recording's scripts against their recorded replies,
// to show where a script or the engine now acts otherwise. It needs no server.
package offline

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/internal/tools/replay/compare"
	"github.com/luagate/luagate/internal/tools/replay/replace"
	"github.com/luagate/luagate/internal/tools/replay/report"
	"github.com/luagate/luagate/internal/tools/replay/show"
	"github.com/luagate/luagate/internal/tools/replay/source"
	"github.com/luagate/luagate/luavm"
)

// Options are those of one offline replay.
type Options struct {
	Replacements *replace.Set
	// Timeout bounds one run.
	Timeout time.Duration
}

var errTooSlow = errors.New("the script has not ended within --timeout")

type runner struct {
	ctx      context.Context
	timeout  time.Duration
	tally    *report.Tally
	programs *programs
	dialect  luavm.Dialect
	position int64
	// endless has the scripts that have timed out, which are not waited for again.
	endless map[report.Script]bool
}

// Run runs all the scripts of input, and counts the outcomes in tally. If it
// fails after it has begun, it also returns the report up to there.
func Run(ctx context.Context, input *source.Source, options Options, tally *report.Tally) (*report.Report, error) {
	if input.Format != source.Recording {
		return nil, errors.New("--offline needs a recording, as an AOF and MONITOR text have no replies for a script's calls")
	}
	programs := newPrograms(options.Replacements)
	r := &runner{ctx: ctx, timeout: options.Timeout, tally: tally, programs: programs, endless: map[report.Script]bool{}}
	r.dialect = luavm.Dialect(input.Dialect.Name)
	outcome, started := &report.Report{Format: string(input.Format), Mode: report.Offline, Scripts: "local"}, time.Now()
	err := r.runAll(input)
	if err == nil {
		err = options.Replacements.CheckAllFound()
	}
	outcome.Seconds, outcome.Warnings = time.Since(started).Seconds(), input.Warnings()
	return outcome, err
}

func (r *runner) runAll(input *source.Source) error {
	for r.ctx.Err() == nil {
		record, err := input.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if len(record.Args) == 0 {
			continue
		}
		r.position++
		name := show.Name(command.Known().Lookup(record.Args), record.Args)
		if len(record.Runs) == 0 {
			r.tally.Skip(report.NoScript, name)
		}
		for i := range record.Runs {
			r.check(record, name, &record.Runs[i])
		}
		if err := r.programs.replacements.Err(); err != nil {
			return err
		}
	}
	return r.ctx.Err()
}

func (r *runner) check(record *capture.Record, name string, run *capture.Run) {
	program := r.programs.find(run)
	if reason := unrepeatable(run); reason != "" {
		r.tally.Skip(reason, name)
		return
	}
	outcome := report.Outcome{
		Command: name, Script: report.Script{SHA: run.SHA, Function: run.Function}, Body: run.Body, Compared: true,
		Position: r.position, Time: record.Time, Args: record.Args,
		Recorded: report.Unmeasured, Replayed: report.Unmeasured, Cause: report.OtherRun,
	}
	if program.replaced {
		outcome.Cause = report.Replaced
	}
	host := &host{calls: run.Calls, strict: run.Strict && run.Function == ""}
	reply, err := r.execute(program, outcome.Script, run, record.Protocol, host)
	if r.ctx.Err() != nil {
		return
	}
	same := bytes.Equal(run.Reply, reply) || program.replaced && compare.SameErrorButForPlace(run.Reply, reply)
	if reply.IsError() {
		outcome.Error, outcome.Expected = reply, same
	}
	if err != nil || host.made < len(run.Calls) || !same {
		outcome.Difference = func() report.Example { return r.example(run, host, reply, err) }
	}
	r.tally.Add(outcome)
}

// unrepeatable returns why a run's record does not tell all that happened in it, or nothing.
func unrepeatable(run *capture.Run) report.Reason {
	switch {
	case capture.IsRedacted(run.Reply):
		return report.Credentials
	case refusal.CutShort(run.Reply):
		return report.NotApplied
	}
	return ""
}

func (r *runner) execute(p *program, script report.Script, run *capture.Run, protocol resp.Protocol, h *host) (resp.Value, error) {
	if r.endless[script] {
		return nil, errTooSlow
	}
	var control luavm.Control
	defer time.AfterFunc(r.timeout, func() { control.Abort(errTooSlow) }).Stop()
	defer context.AfterFunc(r.ctx, func() { control.Abort(r.ctx.Err()) })()
	result, err := p.run(run.Function, luavm.Input{
		Keys: run.Keys, Args: run.Args, Protocol: int(protocol), Seed: run.Seed, MemoryLimit: memoryLimit, Dialect: r.dialect,
	}, h, &control)
	if errors.Is(err, errTooSlow) {
		r.endless[script] = true
	}
	return resp.Value(result.Reply), err
}

func (r *runner) example(run *capture.Run, h *host, reply resp.Value, err error) report.Example {
	invocation := slices.Concat(command.Args("KEYS"), run.Keys, command.Args("ARGV"), run.Args)
	e := report.NewExample(r.position, invocation, run.Reply, reply, true)
	if err == nil && h.made == len(run.Calls) {
		e.Where = strings.TrimSuffix("the answer, "+e.Where, ", ")
		return e
	}
	e.Where = fmt.Sprintf("call %d", h.made+1)
	if e.Recorded = "no call, but the answer " + show.Reply(run.Reply, report.Width); h.made < len(run.Calls) {
		e.Recorded = show.Request(run.Calls[h.made].Args, report.Width)
	}
	switch {
	case h.stray != nil:
		e.Replayed = show.Request(h.stray, report.Width)
	case err != nil:
		e.Replayed = err.Error()
	default:
		e.Replayed = "no call, but the answer " + show.Reply(reply, report.Width)
	}
	return e
}
