// Package replay sends recorded traffic to a target and compares the replies.
// A planner turns records into jobs, which are whole commands or transactions,
// and a player sends those in order or concurrently. It knows nothing of flags
// or terminals.
package replay

import (
	"cmp"
	"context"
	"errors"
	"io"
	"math"
	"time"

	"github.com/luagate/luagate/internal/tools/replay/report"
	"github.com/luagate/luagate/internal/tools/replay/source"
	"github.com/luagate/luagate/upstream"
)

// Engine says where scripts run.
type Engine string

// The values of --scripts.
const (
	// Auto chooses the target if it has scripting.
	Auto   Engine = "auto"
	Local  Engine = "local"
	Target Engine = "target"
)

// Speed is a multiple of the recorded pace, at which connections run concurrently.
type Speed float64

// InOrder keeps the recorded order instead.
const InOrder Speed = 0

// MaxSpeed waits for nothing but replies.
var MaxSpeed = Speed(math.Inf(1))

// Options are those of one replay.
type Options struct {
	Target  upstream.Endpoint
	Speed   Speed
	Scripts Engine
	// Admin lets administrative commands through.
	Admin bool
	// Pipeline bounds the jobs that are on their way over one connection.
	Pipeline int
	// Timeout is how long the target may stay silent while a reply is due.
	Timeout time.Duration
}

// player sends jobs. After an error from play, finish returns the first cause.
type player interface {
	play(*job) error
	// finish awaits the last replies, and closes all connections.
	finish() error
}

// Run replays all of input, and counts the outcomes in tally. If it fails after
// it has reached the target, it also returns the report up to there.
func Run(ctx context.Context, input *source.Source, options Options, tally *report.Tally) (*report.Report, error) {
	t, err := openTarget(ctx, options, input.Strict)
	if err != nil {
		return nil, err
	}
	defer t.close()

	r := &report.Report{Format: string(input.Format), Mode: report.Ordered, Scripts: string(t.scripts)}
	judge := &judge{tally: tally, format: input.Format}
	var p player
	if options.Speed == InOrder {
		p = newOrderedPlayer(ctx, t, judge)
	} else {
		p, r.Mode = newConcurrentPlayer(ctx, t, judge), report.Concurrent
	}
	if input.Format == source.AOF && options.Speed != InOrder {
		r.Warnings = append(r.Warnings, "an AOF is one connection, and has no times but those of aof-timestamp-enabled, so --speed does little")
	}

	started := time.Now()
	err = feed(ctx, input, newPlanner(ctx, t, input.Format, tally), p)
	err = cmp.Or(p.finish(), err)
	r.Seconds = time.Since(started).Seconds()
	if warning := input.Warning(); warning != "" && err == nil {
		r.Warnings = append(r.Warnings, warning)
	}
	return r, err
}

func feed(ctx context.Context, input *source.Source, plan *planner, p player) error {
	defer plan.end()
	for ctx.Err() == nil {
		record, err := input.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if j := plan.take(record); j != nil {
			if err := p.play(j); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}
