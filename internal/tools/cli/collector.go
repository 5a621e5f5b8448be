package cli

import (
	"context"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/system/ram"
)

// limitGarbage has Go's collector keep the process near twice what scripts may
// use, until ctx ends. The limit gives way to what clients' traffic keeps alive,
// or the collector would never rest. total is --script-memory-total.
func limitGarbage(ctx context.Context, total *atomic.Int64) {
	if os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	const runtimeNeeds = 32 << 20
	ceiling := ram.Allowed() / 4 * 3
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(-1))
	samples := []metrics.Sample{{Name: "/gc/heap/live:bytes"}, {Name: "/memory/classes/heap/stacks:bytes"}}
	for tick := time.Tick(time.Second); ; {
		wanted := 2*min(ram.ForScripts(total.Load()), ceiling/2) + runtimeNeeds
		metrics.Read(samples)
		alive := int64(samples[0].Value.Uint64() + samples[1].Value.Uint64())
		debug.SetMemoryLimit(min(ceiling, max(wanted, alive/2*3+runtimeNeeds)))
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
	}
}
