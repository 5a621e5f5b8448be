package monitoring

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/luagate/luagate/internal/serve/front"
)

// The page's plots go back for span, in steps.
const (
	span = 10 * time.Minute
	step = 5 * time.Second
)

// totals are the counts that the plots are made of, at one moment.
type totals struct {
	at               time.Time
	commands, errors int64
	lockWaits        int64
	// timed counts the commands that do not block, which have taken commandTime.
	timed, runs          int64
	commandTime, runTime time.Duration
}

func totalsOf(f *front.Figures) totals {
	t := totals{at: time.Now(), lockWaits: f.LockWaits, runs: f.AllScripts.Runs, runTime: f.AllScripts.Time}
	for _, replies := range f.Commands {
		count := replies.Latencies.Count()
		if t.commands, t.errors = t.commands+count, t.errors+replies.Errors; !replies.Waits {
			t.timed, t.commandTime = t.timed+count, t.commandTime+replies.Time
		}
	}
	return t
}

// history is kept by the server, so that a page that has just been opened shows what led up to now.
type history struct {
	mu      sync.Mutex // guards samples
	samples []totals
}

func keepHistory(ctx context.Context, source Source) *history {
	h := new(history)
	sample := func() { h.add(totalsOf(new(source.Figures()))) }
	sample()
	go func() {
		for ticks := time.Tick(step); ; sample() {
			select {
			case <-ctx.Done():
				return
			case <-ticks:
			}
		}
	}()
	return h
}

func (h *history) add(now totals) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.samples = append(slices.DeleteFunc(h.samples, func(old totals) bool { return now.at.Sub(old.at) > span }), now)
}

// upTo ends the samples with a fresh one. It leaves out one that is too close to that to give a steady rate.
func (h *history) upTo(now totals) []totals {
	h.mu.Lock()
	defer h.mu.Unlock()
	kept := len(h.samples)
	for kept > 1 && now.at.Sub(h.samples[kept-1].at) < step/2 {
		kept--
	}
	return append(slices.Clone(h.samples[:kept]), now)
}
