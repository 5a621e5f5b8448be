package usage

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// LatencyBounds are the upper ends of Buckets.
var LatencyBounds = [...]time.Duration{
	250 * time.Microsecond, time.Millisecond, 4 * time.Millisecond, 16 * time.Millisecond,
	64 * time.Millisecond, 250 * time.Millisecond, time.Second, 5 * time.Second,
}

// Buckets counts the latencies that fit each bound, and none before it. The last has the rest.
type Buckets [len(LatencyBounds) + 1]int64

// BucketOf returns where in Buckets a latency counts.
func BucketOf(took time.Duration) (i int) {
	for i < len(LatencyBounds) && took > LatencyBounds[i] {
		i++
	}
	return i
}

// Add takes in other counts.
func (b *Buckets) Add(other Buckets) {
	for i, n := range other {
		b[i] += n
	}
}

// Count sums them up.
func (b Buckets) Count() (count int64) {
	for _, n := range b {
		count += n
	}
	return count
}

// Latency counts the replies to one command, from when luagate has read it.
type Latency struct {
	Command string

	waits        bool
	buckets      [len(Buckets{})]atomic.Int64
	time, errors atomic.Int64
}

// Add takes in one reply.
func (l *Latency) Add(took time.Duration, failed bool) {
	l.buckets[BucketOf(took)].Add(1)
	if l.time.Add(int64(took)); failed {
		l.errors.Add(1)
	}
}

// Replies is a Latency at one moment.
type Replies struct {
	Command string
	// Waits means that the command may wait for data or replicas, which is no delay of luagate's.
	Waits     bool
	Latencies Buckets
	Time      time.Duration
	Errors    int64
}

// Latencies has a Latency for each command that has been sent.
type Latencies struct{ byCommand sync.Map }

// Of returns that of a command. The names must be few.
func (all *Latencies) Of(command string, waits bool) *Latency {
	found, ok := all.byCommand.Load(command)
	if !ok {
		found, _ = all.byCommand.LoadOrStore(command, &Latency{Command: command, waits: waits})
	}
	return found.(*Latency)
}

// All returns their counts in the order of their names.
func (all *Latencies) All() (replies []Replies) {
	for _, found := range all.byCommand.Range {
		l := found.(*Latency)
		r := Replies{Command: l.Command, Waits: l.waits, Time: time.Duration(l.time.Load()), Errors: l.errors.Load()}
		for i := range l.buckets {
			r.Latencies[i] = l.buckets[i].Load()
		}
		replies = append(replies, r)
	}
	slices.SortFunc(replies, func(a, b Replies) int { return cmp.Compare(a.Command, b.Command) })
	return replies
}

var epoch = time.Now()

// Now is a clock for latencies, which is cheaper to read than time.Now.
func Now() time.Duration { return time.Since(epoch) }
