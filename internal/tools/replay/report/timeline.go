package report

import "time"

const maxBars = 120

// timeline counts requests over the input's time, or over its positions if it
// has no times. Its bars widen as it grows.
type timeline struct {
	timed         bool
	origin, width int64 // in microseconds or positions
	bars          []bar
}

type bar struct{ requests, differences int64 }

func (t *timeline) add(o *Outcome) {
	if t.width == 0 {
		if t.timed, t.width = !o.Time.IsZero(), 1; t.timed {
			t.origin, t.width = o.Time.UnixMicro(), time.Millisecond.Microseconds()
		}
	}
	at := o.Position - 1
	if t.timed {
		at = o.Time.UnixMicro() - t.origin
	}
	at = max(at, 0)
	for at/t.width >= maxBars {
		merged := make([]bar, (len(t.bars)+1)/2, maxBars)
		for i, b := range t.bars {
			merged[i/2].requests += b.requests
			merged[i/2].differences += b.differences
		}
		t.bars, t.width = merged, 2*t.width
	}
	for int64(len(t.bars)) <= at/t.width {
		t.bars = append(t.bars, bar{})
	}
	t.bars[at/t.width].requests++
	t.bars[at/t.width].differences += oneIf(o.Difference != nil)
}
