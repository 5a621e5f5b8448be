package usage

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
)

// SlowLog has the slow scripts, which the upstream never sees as such.
type SlowLog struct {
	mu      sync.Mutex  // guards the rest
	entries []slowEntry // the oldest first
	// These count the entries that there have been, here and in the upstream.
	logged, upstreamLogged int64
}

// slowEntry is one of SLOWLOG GET, without its id.
type slowEntry struct {
	unix   int64
	fields []resp.Value
}

// Add logs a script, and keeps at most so many.
func (l *SlowLog) Add(args [][]byte, took time.Duration, origin *Origin, most int) {
	now := time.Now().Unix()
	entry := slowEntry{now, []resp.Value{
		resp.NewInt(now), resp.NewInt(took.Microseconds()), resp.AppendCommand(nil, abridge(args)...),
		resp.AppendBulk(nil, origin.Address), resp.AppendBulk(nil, origin.Name),
	}}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries, l.logged = append(l.entries, entry), l.logged+1
	l.entries = l.entries[max(len(l.entries)-most, 0):]
}

// abridge shortens a command as Redis does for its log.
func abridge(args [][]byte) (shown []string) {
	const mostArgs, mostBytes = 32, 128
	for i, arg := range args {
		switch {
		case i == mostArgs-1 && len(args) > mostArgs:
			return append(shown, fmt.Sprintf("... (%d more arguments)", len(args)-i))
		case len(arg) > mostBytes:
			shown = append(shown, fmt.Sprintf("%s... (%d more bytes)", arg[:mostBytes], len(arg)-mostBytes))
		default:
			shown = append(shown, string(arg))
		}
	}
	return shown
}

// Len returns how many entries there are.
func (l *SlowLog) Len() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(l.entries)
}

// Reset serves SLOWLOG RESET.
func (l *SlowLog) Reset() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries = nil
}

// Merge adds its entries to the upstream's reply to SLOWLOG GET, and keeps the
// newest count. The ids count the entries of both, so they never repeat and only grow.
func (l *SlowLog) Merge(reply resp.Value, count int) resp.Value {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.logged == 0 {
		return reply
	}
	if newest, ok := reply.At(0).At(0).Int(); ok {
		l.upstreamLogged = newest + 1
	}
	all := slices.Clone(l.entries)
	slices.Reverse(all) // a script ends after its calls, so it comes first within its second
	for _, theirs := range reply.All() {
		if unix, ok := theirs.At(1).Int(); ok {
			all = append(all, slowEntry{unix, theirs.Items()[1:]})
		}
	}
	slices.SortStableFunc(all, func(a, b slowEntry) int { return cmp.Compare(b.unix, a.unix) })
	all = all[:min(len(all), count)]
	merged := resp.AppendArray(nil, len(all))
	for i, entry := range all {
		merged = resp.AppendInt(resp.AppendArray(merged, 1+len(entry.fields)), l.logged+l.upstreamLogged-1-int64(i))
		merged = append(merged, slices.Concat(entry.fields...)...)
	}
	return merged
}
