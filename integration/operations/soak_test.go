//go:build soak

package operations

import (
	"context"
	"flag"
	"fmt"
	"net"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/luagate/luagate/internal/testenv"
)

var soakDuration = flag.Duration("soak", 10*time.Minute, "how long TestSoak keeps up its load")

// An increment adds 1 to a key by one of luagate's paths, and returns the new value.
type increment func(ctx context.Context, c *redis.Client, key string) (int64, error)

func incrementBy(source func() string) increment {
	return func(ctx context.Context, c *redis.Client, key string) (int64, error) {
		return c.Eval(ctx, source(), []string{key}, key).Int64()
	}
}

const readThenWrite = "local n = (redis.call('GET', KEYS[1]) or 0) + 1 redis.call('SET', KEYS[1], n) return n"

var increments = map[string]increment{
	"plain": func(ctx context.Context, c *redis.Client, key string) (int64, error) {
		return c.Incr(ctx, key).Result()
	},
	"loaded script": func(ctx context.Context, c *redis.Client, key string) (int64, error) {
		return c.EvalSha(ctx, sha(readThenWrite), []string{key}).Int64()
	},
	"roaming script": incrementBy(func() string { return "return redis.call('INCR', ARGV[1] .. '')" }),
	"new script":     incrementBy(func() string { return fmt.Sprint(readThenWrite, " -- ", time.Now().UnixNano()) }),
	"transaction": func(ctx context.Context, c *redis.Client, key string) (int64, error) {
		pipe := c.TxPipeline()
		pipe.Set(ctx, "expiring", 1, 5*time.Millisecond)
		result := pipe.Eval(ctx, readThenWrite, []string{key})
		if _, err := pipe.Exec(ctx); err != nil {
			return 0, err
		}
		return result.Int64()
	},
}

// rudeOpenings leave something unfinished when their sender resets the connection.
var rudeOpenings = []string{
	"", "*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$100000\r\nabc", "BLPOP never 0\r\n", "SUBSCRIBE news\r\n", "*x\r\n",
	"WATCH counter0\r\nMULTI\r\nINCR counter0\r\n", strings.Repeat("GET counter1\r\n", 500),
	"EVAL \"for i = 1, 20 do redis.call('GET', KEYS[1]) end return ('x'):rep(1e5)\" 1 counter0\r\n",
}

// counter is what the clients know of one key.
type counter struct {
	mu sync.Mutex // guards the rest
	// highest is the greatest value that was acknowledged.
	acknowledged, inDoubt, highest int64
}

func (c *counter) increment(t *testing.T, do func() (int64, error)) {
	c.mu.Lock()
	floor := c.highest
	c.mu.Unlock()
	value, err := do()
	if err != nil {
		defer time.Sleep(20 * time.Millisecond) // the upstream is away
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case redis.IsLoadingError(err):
	case err != nil:
		c.inDoubt++
	case value <= floor:
		t.Errorf("a counter went from %d to %d", floor, value)
	default:
		c.acknowledged, c.highest = c.acknowledged+1, max(c.highest, value)
	}
}

func beRude(addr, opening string) {
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		return
	}
	defer conn.Close()
	_, _ = conn.Write([]byte(opening)) // whatever happens, it leaves
	_ = conn.(*net.TCPConn).SetLinger(0)
	time.Sleep(10 * time.Millisecond)
}

// footprint is the size of a luagate with no clients, after a collection.
type footprint struct{ goroutines, heap, resident int }

func measure(t *testing.T, gate *testenv.Gate) footprint {
	gate.AwaitInfo(t, "luagate_clients", "1")
	for range 2 { // a sync.Pool survives one
		get(t, gate, "/debug/pprof/heap?gc=1")
	}
	info := gate.Info(t)
	return footprint{must(strconv.Atoi(info["luagate_goroutines"])), must(strconv.Atoi(info["luagate_heap_bytes"])), residentSize(gate.Process, false)}
}

func TestSoak(t *testing.T) {
	const rounds = 20
	// Redis writes its AOF before it answers, so killing the process loses nothing.
	upstream := testenv.StartRedis(t, testenv.NoScripting("--appendonly", "yes", "--appendfsync", "no", "--auto-aof-rewrite-min-size", "4mb")...)
	gate := testenv.StartGate(t, "--upstream", upstream.Addr, "--http", freeAddress, "--pprof", "--script-cache", "256kb")
	loader := testenv.Dial(t, gate.Addr)
	loader.Do("SCRIPT", "LOAD", readThenWrite)
	loader.Close()

	var counters [3]counter
	var footprints []footprint
	for round := range rounds {
		load, stop := context.WithCancel(t.Context())
		client := redis.NewClient(&redis.Options{Addr: gate.Addr, MaxRetries: -1, PoolSize: 32, ReadTimeout: testenv.Patience})
		var workers sync.WaitGroup
		repeat := func(work func(turn int)) {
			workers.Go(func() {
				for turn := 0; load.Err() == nil; turn++ {
					work(turn)
				}
			})
		}
		for name, add := range increments {
			for i := range counters {
				repeat(func(int) {
					counters[i].increment(t, func() (int64, error) {
						value, err := add(context.WithoutCancel(load), client, fmt.Sprint("counter", i))
						if redis.HasErrorPrefix(err, "NOSCRIPT") || os.IsTimeout(err) {
							t.Errorf("%s: %v", name, err)
						}
						return value, err
					})
				})
			}
		}
		repeat(func(turn int) { beRude(gate.Addr, rudeOpenings[turn%len(rudeOpenings)]) })

		half := *soakDuration / rounds / 2
		time.Sleep(half)
		upstream.Restart(t)
		time.Sleep(half)
		stop()
		workers.Wait()
		client.Close()
		awaitStatus(t, gate, "/readyz", http.StatusOK)
		now := measure(t, gate)
		footprints = append(footprints, now)
		t.Logf("round %2d: %d goroutines, heap %d kB, resident %d MB", round+1, now.goroutines, now.heap>>10, now.resident/mb)
	}

	direct := testenv.Dial(t, upstream.Addr)
	for i := range counters {
		c, value := &counters[i], must(strconv.ParseInt(direct.Do("GET", fmt.Sprint("counter", i)).Text(), 10, 64))
		t.Logf("counter %d is %d, with %d increments acknowledged and %d in doubt", i, value, c.acknowledged, c.inDoubt)
		if c.acknowledged <= c.inDoubt || value < c.acknowledged || value > c.acknowledged+c.inDoubt {
			t.Error("that is a lost or a repeated write, or too little service")
		}
	}
	// The first quarter fills the caches. A leak lifts even the least of the last.
	for name, size := range map[string]struct {
		of    func(footprint) int
		slack int
	}{
		"goroutines":     {func(f footprint) int { return f.goroutines }, 3},
		"heap bytes":     {func(f footprint) int { return f.heap }, mb},
		"resident bytes": {func(f footprint) int { return f.resident }, 16 * mb},
	} {
		var sizes []int
		for _, f := range footprints {
			sizes = append(sizes, size.of(f))
		}
		if early, late := slices.Min(sizes[rounds/4:rounds/2]), slices.Min(sizes[rounds*3/4:]); late > early+size.slack {
			t.Errorf("%s grew from %d to %d", name, early, late)
		}
	}
}
