package flat

import (
	"math"
	"testing"
	"time"
)

func TestRecentKeepsWhatIsUsedAndStaysSmall(t *testing.T) {
	r := NewRecent[int, int](10)
	r.Put(-1, 7)
	for i := range 1000 {
		r.Put(i, i)
		if value, ok := r.Get(-1); !ok || value != 7 {
			t.Fatalf("the key in use is gone after %d others", i)
		}
	}
	if _, ok := r.Get(995); !ok || len(r.young)+len(r.old) > 20 {
		t.Errorf("it holds %v and %v", r.young, r.old)
	}
}

func TestPercentilesAreWithinAFewPercent(t *testing.T) {
	for _, step := range []int64{1, 37, 1_000_003} {
		var h Histogram
		for i := range int64(1000) {
			h.Add(time.Duration((i+1)*step) * time.Microsecond)
		}
		p := h.Percentiles()
		for rank, got := range map[int64]int64{500: p.P50, 900: p.P90, 990: p.P99, 1000: p.Max} {
			if want := rank * step; math.Abs(float64(got-want)) > 0.032*float64(want) {
				t.Errorf("got %d, want about %d", got, want)
			}
		}
	}
}

func TestTopFindsHotKeysAmongManyAndBoundsTheirWeights(t *testing.T) {
	top := NewTop[int, struct{}](100)
	for i := range 100_000 {
		if top.Add(i, 1); i%10 == 0 {
			top.Add(-1, 1)
		}
		if i >= 50_000 && i%20 == 0 {
			top.Add(-2, 1)
		}
	}
	for i, want := range []int64{10_000, 2_500} {
		if e := top.Heaviest(2)[i]; e.Key != -1-i || e.Weight > want || e.Weight+e.Missed < want {
			t.Errorf("place %d has %+v, want the weight %d", i+1, e, want)
		}
	}
	if len(top.entries) > 100 {
		t.Errorf("it holds %d keys", len(top.entries))
	}
}
