package number

import "math"

// C and Go both leave a cast undefined when the number does not fit, and CPUs
// disagree. These functions give what x86-64 gives.

// Int64 is (long)f: it truncates, and gives the lowest value for all that does not fit.
func Int64(f float64) int64 {
	if f >= -0x1p63 && f < 0x1p63 {
		return int64(f)
	}
	return math.MinInt64
}

// Int32 is (int)f: it truncates, and gives the lowest value for all that does not fit.
// Lua's integer arguments are int32(Int64(f)) instead, which wraps.
func Int32(f float64) int32 {
	if f > -0x1p31-1 && f < 0x1p31 {
		return int32(f)
	}
	return math.MinInt32
}

// Uint64 is (unsigned long)f: a negative number wraps, and one from 2^64 up gives 0.
func Uint64(f float64) uint64 {
	if f >= 0x1p63 {
		return uint64(Int64(f-0x1p63)) ^ 1<<63
	}
	return uint64(Int64(f))
}
