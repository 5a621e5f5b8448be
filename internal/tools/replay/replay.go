// Package replay sends recorded traffic to a target and compares the replies.
// A planner turns records into jobs, which are whole commands or transactions,
// and a player sends those in order or concurrently. It knows nothing of flags
// or terminals.
package replay

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/tools/replay/replace"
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
	Timeout      time.Duration
	Replacements *replace.Set
	// CompareWith, unless nil, is a server whose data the target must have at the end.
	CompareWith *upstream.Endpoint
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
	t, err := openTarget(ctx, options, input)
	if err != nil {
		return nil, err
	}
	defer t.close()
	other, err := findReference(ctx, t)
	if err != nil {
		return nil, err
	}

	r := &report.Report{
		Format: string(input.Format), Mode: report.Ordered, Scripts: string(t.scripts),
		LatencyComparable: options.Speed != InOrder || options.Pipeline == 1,
	}
	if options.Speed != InOrder {
		r.Mode = report.Concurrent
	}
	if t.hasKeys(ctx) {
		r.Warnings = append(r.Warnings, "the target was not empty: replies differ unless it held just what the traffic began with")
	}
	if input.Format == source.AOF && options.Speed != InOrder {
		r.Warnings = append(r.Warnings, "an AOF is one connection, and has no times but those of aof-timestamp-enabled, so --speed does little")
	}
	err = play(ctx, newPlanner(ctx, t, input, tally), r)
	r.Warnings = append(r.Warnings, input.Warnings()...)
	if err == nil {
		err = options.Replacements.CheckAllFound()
	}
	if err == nil && other != nil {
		if err = other.compare(ctx, t, tally); err != nil {
			err = fmt.Errorf("--compare-data: %w", err)
		}
	}
	return r, err
}

// play sends the starting data and then the traffic, and leaves no deadline parked.
func play(ctx context.Context, plan *planner, r *report.Report) error {
	t, input := plan.target, plan.input
	g, expiry := &judge{tally: plan.tally, format: input.Format}, newDeadlines(command.TableOf(t.capabilities))
	err := loadData(ctx, plan, g, expiry)
	if plan.clock = input.Began(); err == nil && plan.parking.paced {
		err = plan.parking.release(ctx, t, plan.clock)
	}
	started := time.Now()
	if err == nil {
		var p player = newOrderedPlayer(ctx, t, g, expiry)
		if t.Speed != InOrder {
			p = newConcurrentPlayer(ctx, t, g)
		}
		err = feed(ctx, input, plan, p)
		err = cmp.Or(p.finish(), err)
	}
	r.Seconds = time.Since(started).Seconds()
	if t.Speed == InOrder && !plan.clock.IsZero() && plan.clock.UnixMicro() > expiry.horizon {
		r.Warnings = append(r.Warnings, "more keys of the starting data expired during the traffic than a replay can follow: some stayed until its end")
	}
	if input.Began().IsZero() {
		plan.clock = time.Time{} // deadlines then mean what they say
	}
	if left := plan.parking.release(ctx, t, plan.clock); left != nil && err != nil {
		r.Warnings = append(r.Warnings, left.Error())
	} else if left != nil {
		return left
	}
	return err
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
		j := plan.take(record)
		if err = plan.target.Replacements.Err(); err == nil && j != nil {
			err = p.play(j)
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}
