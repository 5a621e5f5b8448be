package usage

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// LatencyBounds are the upper ends of Latency.Buckets.
var LatencyBounds = [...]time.Duration{
	250 * time.Microsecond, time.Millisecond, 4 * time.Millisecond, 16 * time.Millisecond,
	64 * time.Millisecond, 250 * time.Millisecond, time.Second, 5 * time.Second,
}

// Latency counts the replies to one command, from when luagate has read it.
type Latency struct {
	Command string
	// Waits means that the command may wait for data or replicas, which is no delay of luagate's.
	Waits bool
	// Buckets counts those that fit each bound, and none before it. The last has the rest.
	Buckets [len(LatencyBounds) + 1]atomic.Int64
	// Time is in nanoseconds.
	Time, Errors atomic.Int64
}

// Add takes in one reply.
func (l *Latency) Add(took time.Duration, failed bool) {
	i := 0
	for i < len(LatencyBounds) && took > LatencyBounds[i] {
		i++
	}
	l.Buckets[i].Add(1)
	if l.Time.Add(int64(took)); failed {
		l.Errors.Add(1)
	}
}

// Latencies has a Latency for each command that has been sent.
type Latencies struct{ byCommand sync.Map }

// Of returns that of a command. The names must be few.
func (all *Latencies) Of(command string, waits bool) *Latency {
	found, ok := all.byCommand.Load(command)
	if !ok {
		found, _ = all.byCommand.LoadOrStore(command, &Latency{Command: command, Waits: waits})
	}
	return found.(*Latency)
}

// All returns them in the order of their names.
func (all *Latencies) All() (latencies []*Latency) {
	for _, l := range all.byCommand.Range {
		latencies = append(latencies, l.(*Latency))
	}
	slices.SortFunc(latencies, func(a, b *Latency) int { return cmp.Compare(a.Command, b.Command) })
	return latencies
}

var epoch = time.Now()

// Now is a clock for latencies, which is cheaper to read than time.Now.
func Now() time.Duration { return time.Since(epoch) }
