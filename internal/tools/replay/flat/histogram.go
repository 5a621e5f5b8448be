package flat

import (
	"math"
	"math/bits"
	"time"
)

// stepBits splits each doubling into 16 buckets, whose middles are within about 3% of their values.
const stepBits = 4

// Histogram counts durations, to the microsecond. Its zero value is empty.
type Histogram struct {
	count, total, largest int64
	buckets               []int64
}

// Percentiles are in microseconds.
type Percentiles struct {
	P50 int64 `json:"p50"`
	P90 int64 `json:"p90"`
	P99 int64 `json:"p99"`
	Max int64 `json:"max"`
}

// Add counts one duration.
func (h *Histogram) Add(d time.Duration) {
	micros := max(d.Microseconds(), 0)
	shift := max(bits.Len64(uint64(micros))-stepBits-1, 0)
	bucket := shift<<stepBits + int(micros>>shift)
	if missing := bucket + 1 - len(h.buckets); missing > 0 {
		h.buckets = append(h.buckets, make([]int64, missing)...)
	}
	h.buckets[bucket]++
	h.count, h.total, h.largest = h.count+1, h.total+micros, max(h.largest, micros)
}

// Total returns the sum of the durations in microseconds.
func (h *Histogram) Total() int64 { return h.total }

// Percentiles returns nil if nothing was counted.
func (h *Histogram) Percentiles() *Percentiles {
	if h.count == 0 {
		return nil
	}
	return &Percentiles{P50: h.Quantile(0.5), P90: h.Quantile(0.9), P99: h.Quantile(0.99), Max: h.largest}
}

// Quantile returns the microseconds within which a share q of the durations lie.
func (h *Histogram) Quantile(q float64) int64 {
	rank := max(int64(math.Ceil(q*float64(h.count))), 1)
	for bucket, n := range h.buckets {
		if rank -= n; rank <= 0 {
			shift := max(bucket>>stepBits-1, 0)
			least := int64(bucket-shift<<stepBits) << shift
			return min(least+1<<shift/2, h.largest)
		}
	}
	return h.largest
}
