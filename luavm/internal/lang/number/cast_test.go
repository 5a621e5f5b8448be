package number

import (
	"math"
	"testing"
)

func TestCastsAreThoseOfX86(t *testing.T) {
	for _, c := range []struct {
		f        float64
		int      int32
		long     int64
		unsigned uint64
	}{
		{3.99, 3, 3, 3},
		{-3.99, -3, -3, math.MaxUint64 - 2},
		{1<<31 - 0.5, math.MaxInt32, math.MaxInt32, math.MaxInt32},
		{1 << 31, math.MinInt32, 1 << 31, 1 << 31},
		{1 << 63, math.MinInt32, math.MinInt64, 1 << 63},
		{1<<63 + 2048, math.MinInt32, math.MinInt64, 1<<63 + 2048},
		{1 << 64, math.MinInt32, math.MinInt64, 0},
		{math.Inf(1), math.MinInt32, math.MinInt64, 0},
		{math.Inf(-1), math.MinInt32, math.MinInt64, 1 << 63},
		{math.NaN(), math.MinInt32, math.MinInt64, 1 << 63},
	} {
		if i, l, u := Int32(c.f), Int64(c.f), Uint64(c.f); i != c.int || l != c.long || u != c.unsigned {
			t.Errorf("%v casts to %d, %d and %d, want %d, %d and %d", c.f, i, l, u, c.int, c.long, c.unsigned)
		}
	}
}
