package monitoring

import (
	"testing"
	"time"
)

func TestPlotsForgetOldSamplesAndLeaveGapsInLatency(t *testing.T) {
	var h history
	start := time.Now()
	h.add(totals{at: start.Add(-span)})
	h.add(totals{at: start, runs: 100})
	h.add(totals{at: start.Add(step), runs: 150, runTime: 100 * time.Millisecond})
	h.add(totals{at: start.Add(2 * step), runs: 150, runTime: 100 * time.Millisecond})
	plots := plotsOf(h.upTo(totals{at: start.Add(3 * step), runs: 175, runTime: 200 * time.Millisecond}))
	for i, want := range map[int]plot{
		1: {"Script runs per second", "5.0", "10.0", "15s", "M0.0 0.0H100.0L100.0 70.0H200.0L200.0 35.0H300.0"},
		4: {"Mean latency of scripts", "4ms", "4ms", "15s", "M0.0 35.0H100.0M200.0 0.0H300.0"},
	} {
		if plots[i] != want {
			t.Errorf("got %v, want %v", plots[i], want)
		}
	}
}
