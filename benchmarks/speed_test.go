package benchmarks

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/testenv"
)

const (
	increment     = "return redis.call('INCR', KEYS[1])"
	readThenWrite = "local n = redis.call('GET', KEYS[1]) redis.call('SET', KEYS[1], (tonumber(n) or 0) + 1)"
	tenWrites     = "for i = 1, 10 do redis.call('HSET', KEYS[1], 'field' .. i, i) end"
	// The random argument keeps members apart that have the same time.
	slidingWindow = `local time = redis.call('TIME')
		local now = time[1] * 1000000 + time[2]
		redis.call('ZREMRANGEBYSCORE', KEYS[1], 0, now - 1000000)
		if redis.call('ZCARD', KEYS[1]) >= tonumber(ARGV[1]) then return redis.error_reply('the limit was reached') end
		redis.call('ZADD', KEYS[1], now, time[1] .. '.' .. time[2] .. ':' .. ARGV[2])
		redis.call('PEXPIRE', KEYS[1], 1000)
		return 1`
	changeJSON = `local order = cjson.decode(ARGV[1])
		order.total = 0
		for _, item in ipairs(order.items) do order.total = order.total + item.count * item.cents end
		order.state = 'priced'
		return cjson.encode(order)`
	sortText = `local values, names = {}, {}
		for name, value in ARGV[1]:gmatch('(%w+)=(%d+)') do values[name], names[#names + 1] = tonumber(value), name end
		table.sort(names)
		for i, name in ipairs(names) do names[i] = string.format('%s:%05d', name, values[name]) end
		return table.concat(names, ',')`
)

var get = load{requests: 200_000, command: "GET key:__rand_int__"}

// orderJSON returns a document of 2 kB. It has no blanks, so it stays one argument.
func orderJSON() string {
	items := make([]string, 25)
	for i := range items {
		items[i] = fmt.Sprintf(`{"sku":"article-%04d","count":%d,"cents":%d,"gift":%t,"tags":["new","eu"]}`, i, i%4+1, 199+50*i, i%5 == 0)
	}
	return `{"id":"order-1","state":"open","items":[` + strings.Join(items, ",") + "]}"
}

// unsortedPairs returns 100 pairs of the form name=number.
func unsortedPairs() string {
	pairs := make([]string, 100)
	for i := range pairs {
		pairs[i] = fmt.Sprintf("field%d=%d", i*37%100, i*i)
	}
	return strings.Join(pairs, "&")
}

func BenchmarkPassThrough(b *testing.B) {
	r := newRig(b)
	for _, w := range []struct {
		name string
		load
	}{
		{"GET", get},
		{"GET_pipeline_16", load{requests: 1_000_000, pipeline: 16, command: get.command}},
	} {
		b.Run(w.name, func(b *testing.B) {
			m := medians(r.throughput(r.redis.Port, w.load), r.throughput(r.twemproxy, w.load), r.throughput(r.gate.Port, w.load))
			report(b, map[string]float64{"requests/s": m[2], "of-redis": m[2] / m[0], "of-twemproxy": m[2] / m[1]})
		})
	}
	b.Run("GET_500_clients", func(b *testing.B) {
		many := get
		many.clients = 500
		m := medians(r.throughput(r.gate.Port, get), r.throughput(r.gate.Port, many))
		report(b, map[string]float64{"requests/s": m[1], "of-50-clients": m[1] / m[0]})
	})
}

func BenchmarkScripts(b *testing.B) {
	r := newRig(b)
	for _, w := range []struct {
		name string
		load
	}{
		{"INCR", load{requests: 150_000, script: increment, command: "1 key:__rand_int__"}},
		{"GET_then_SET", load{requests: 100_000, script: readThenWrite, command: "1 key:__rand_int__"}},
		{"GET_then_SET_hot_key", load{requests: 60_000, script: readThenWrite, command: "1 hot"}},
		{"sliding_window_hot_key", load{requests: 100_000, script: slidingWindow, command: "1 window 10000000 __rand_int__"}},
		{"ten_HSETs", load{requests: 50_000, script: tenWrites, command: "1 hash:__rand_int__"}},
		{"JSON", load{requests: 10_000, script: changeJSON, command: "0 " + orderJSON()}},
		{"text", load{requests: 5_000, script: sortText, command: "0 " + unsortedPairs()}},
	} {
		b.Run(w.name, func(b *testing.B) {
			m := medians(r.throughput(r.redis.Port, w.load), r.throughput(r.gate.Port, w.load))
			report(b, map[string]float64{"requests/s": m[1], "of-redis": m[1] / m[0]})
		})
	}
}

// together runs loads at once, and returns the requests per second of all.
func together(loads ...func() float64) func() float64 {
	return func() float64 {
		rates := make([]float64, len(loads))
		var running sync.WaitGroup
		for i, measure := range loads {
			running.Go(func() { rates[i] = measure() })
		}
		running.Wait()
		return slices.Min(rates) * float64(len(rates)) // they are of one size, so the slowest took the whole time
	}
}

func BenchmarkIsolationWatch(b *testing.B) {
	r := newRig(b, "--isolation", "watch")
	second := testenv.StartGate(b, "--upstream", "unix://"+r.socket, "--isolation", "watch")
	hot := load{requests: 30_000, clients: 25, script: readThenWrite, command: "1 hot"}
	many := load{requests: 100_000, script: readThenWrite, command: "1 key:__rand_int__"}
	queue := []string{"bench", "--jobs", scaled(5_000)}
	compare := func(name, unit string, measure func(first, other int) func() float64, other int) {
		b.Run(name, func(b *testing.B) {
			m := medians(measure(r.redis.Port, r.redis.Port), measure(r.gate.Port, other))
			report(b, map[string]float64{unit: m[1], "of-redis": m[1] / m[0]})
		})
	}
	compare("GET_then_SET", "requests/s", func(port, _ int) func() float64 { return r.throughput(port, many) }, 0)
	for name, port := range map[string]int{"one_instance": r.gate.Port, "two_instances": second.Port} {
		compare("hot_key_"+name, "requests/s", func(first, other int) func() float64 {
			return together(r.throughput(first, hot), r.throughput(other, hot))
		}, port)
		compare("BullMQ_"+name, "jobs/s", func(first, other int) func() float64 {
			return bullMQ(b, first, "jobs_per_second", append(queue, "--worker-port", strconv.Itoa(other))...)
		}, port)
	}
}

func BenchmarkLatencyBesideASlowScript(b *testing.B) {
	const spin = "local s = 0 for i = 1, tonumber(ARGV[1]) do s = s + i % 7 end return s"
	r := newRig(b)
	latency := func(port int) func() float64 {
		c := testenv.Dial(b, testenv.Loopback(port))
		turns := 1e6 // adjusted until a run takes 30 ms on this server
		for range 5 {
			began := time.Now()
			c.Do("EVAL", spin, "1", "slow", strconv.Itoa(int(turns)))
			turns *= float64(30*time.Millisecond) / float64(time.Since(began))
		}
		return func() float64 {
			var stop atomic.Bool
			var slow sync.WaitGroup
			slow.Go(func() {
				for !stop.Load() {
					if _, err := c.TryDo("EVAL", spin, "1", "slow", strconv.Itoa(int(turns))); err != nil {
						b.Error(err)
						return
					}
				}
			})
			defer slow.Wait()
			defer stop.Store(true)
			return medianGetLatency(b, port)
		}
	}
	m := medians(latency(r.redis.Port), latency(r.gate.Port))
	report(b, map[string]float64{"redis-ms": m[0], "luagate-ms": m[1], "times-better": m[0] / m[1]})
}

// medianGetLatency paces its requests. A client that sent them back to back
// would put most of its samples into the gaps between two runs of the script.
func medianGetLatency(b *testing.B, port int) float64 {
	c := testenv.Dial(b, testenv.Loopback(port))
	defer c.Close()
	var samples []float64
	for i := range 101 {
		time.Sleep(2 * time.Millisecond)
		began := time.Now()
		c.Do("GET", "key:"+strconv.Itoa(i))
		samples = append(samples, float64(time.Since(began))/float64(time.Millisecond))
	}
	return median(samples)
}

func BenchmarkRecording(b *testing.B) {
	r := newRig(b, "--state-dir", filepath.Join(b.TempDir(), "state"))
	admin, recordings := testenv.Dial(b, r.gate.Addr), 0
	for _, w := range []struct {
		name string
		load
	}{
		{"GET", get},
		{"SET_pipeline_16", load{requests: 600_000, pipeline: 16, command: "SET key:__rand_int__ 1"}},
		{"GET_then_SET", load{requests: 100_000, script: readThenWrite, command: "1 key:__rand_int__"}},
	} {
		b.Run(w.name, func(b *testing.B) {
			m := medians(r.throughput(r.gate.Port, w.load), func() float64 {
				recordings++
				admin.Want("+OK\r\n", "LUAGATE", "RECORD", "START", strconv.Itoa(recordings))
				defer admin.Want("+OK\r\n", "LUAGATE", "RECORD", "STOP") // fails if the recording gave up
				return r.run(r.gate.Port, w.load)
			})
			report(b, map[string]float64{"requests/s": m[1], "of-unrecorded": m[1] / m[0]})
		})
	}
}

func BenchmarkMemory(b *testing.B) {
	const clients = 2000
	gate, _ := testenv.StartPair(b)
	resident := func() float64 {
		output, err := exec.Command("ps", "-o", "rss=", "-p", strconv.Itoa(gate.Pid())).Output()
		kilobytes, _ := strconv.ParseFloat(strings.TrimSpace(string(output)), 64)
		if err != nil || kilobytes == 0 {
			b.Fatalf("ps printed %q: %v", output, err)
		}
		return kilobytes
	}
	idle := resident()
	for range clients {
		c := testenv.Dial(b, gate.Addr)
		c.Do("GET", "k")
		c.Do("EVAL", readThenWrite, "1", "k")
	}
	report(b, map[string]float64{"idle-MB": idle / 1024, "kB/client": (resident() - idle) / clients})
}
