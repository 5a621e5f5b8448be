// Package benchmarks compares luagate with plain Redis and with twemproxy, as
// ratios from one run. `make bench` runs it.
package benchmarks

import (
	"encoding/csv"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

var (
	rounds = flag.Int("rounds", 5, "how many times each load runs")
	scale  = flag.Float64("scale", 1, "multiplies the number of requests")
)

func TestMain(m *testing.M) { testenv.Main(m) }

// scaled applies -scale to a count, for a command line.
func scaled(count int) string { return strconv.Itoa(max(int(float64(count)**scale), 1)) }

const keyCount = "100000"

// rig is one Redis, with both proxies on its Unix socket.
type rig struct {
	b         *testing.B
	redis     *testenv.Redis
	socket    string
	gate      *testenv.Gate
	twemproxy int // its port
}

func newRig(b *testing.B, flags ...string) *rig {
	dir, err := os.MkdirTemp("", "bench") //nolint:usetesting // on macOS, b.TempDir is too deep for a socket
	if err != nil {
		b.Fatal(err)
	}
	b.Cleanup(func() { os.RemoveAll(dir) })
	r := &rig{b: b, socket: filepath.Join(dir, "redis.sock"), twemproxy: testenv.FreePort(b)}
	r.redis = testenv.StartRedis(b, "--unixsocket", r.socket)
	r.gate = testenv.StartGate(b, append([]string{"--upstream", "unix://" + r.socket}, flags...)...)

	settings := filepath.Join(dir, "nutcracker.yml")
	pool := fmt.Sprintf("pool:\n  listen: %s\n  redis: true\n  servers:\n   - %s:1\n", testenv.Loopback(r.twemproxy), r.socket)
	if err := os.WriteFile(settings, []byte(pool), 0o600); err != nil {
		b.Fatal(err)
	}
	testenv.Start(b, exec.Command("nutcracker", "-c", settings, "-a", "127.0.0.1", "-s", strconv.Itoa(testenv.FreePort(b))))
	testenv.Eventually(b, "twemproxy", func() bool {
		_, err := testenv.TryDial(b, testenv.Loopback(r.twemproxy))
		return err == nil
	})
	r.run(r.redis.Port, load{requests: 500_000, pipeline: 64, command: "SET key:__rand_int__ 1"})
	return r
}

// load is one run of redis-benchmark.
type load struct {
	requests, clients, pipeline int
	command                     string
	script                      string // if set, it goes in front of command, by its SHA
}

// run returns requests per second.
func (r *rig) run(port int, l load) float64 {
	words := strings.Fields(l.command)
	if l.script != "" {
		sha := testenv.Dial(r.b, testenv.Loopback(port)).Do("SCRIPT", "LOAD", l.script).Text()
		words = append([]string{"EVALSHA", sha}, words...)
	}
	if l.clients == 0 {
		l.clients = 50
	}
	args := []string{
		"-p", strconv.Itoa(port), "-c", strconv.Itoa(l.clients), "-P", strconv.Itoa(max(l.pipeline, 1)),
		"-n", scaled(l.requests), "-r", keyCount, "--csv",
	}
	// redis-benchmark exits with an error on the first error reply.
	output, err := exec.Command("redis-benchmark", append(args, words...)...).Output()
	if err != nil {
		r.b.Fatalf("redis-benchmark %q: %v", words, err)
	}
	// The first column repeats the command, and does not escape its quotes.
	table := strings.Replace(string(output), strings.Join(words, " "), "", 1)
	rows, err := csv.NewReader(strings.NewReader(table)).ReadAll()
	if err != nil || len(rows) != 2 {
		r.b.Fatalf("redis-benchmark printed %q", output)
	}
	perSecond, err := strconv.ParseFloat(rows[1][slices.Index(rows[0], "rps")], 64)
	if err != nil {
		r.b.Fatal(err)
	}
	return perSecond
}

// medians runs each contender in turn, round after round, so that a change in
// the machine's speed falls on all of them.
func medians(contenders ...func() float64) []float64 {
	samples := make([][]float64, len(contenders))
	for range *rounds {
		for i, measure := range contenders {
			samples[i] = append(samples[i], measure())
		}
	}
	result := make([]float64, len(contenders))
	for i, sample := range samples {
		result[i] = median(sample)
	}
	return result
}

func median(sample []float64) float64 {
	slices.Sort(sample)
	return sample[len(sample)/2]
}

func (r *rig) throughput(port int, l load) func() float64 {
	return func() float64 { return r.run(port, l) }
}

// report prints figures by their units, in place of the time of the whole benchmark.
func report(b *testing.B, figures map[string]float64) {
	b.ReportMetric(0, "ns/op")
	for unit, value := range figures {
		b.ReportMetric(value, unit)
	}
}
