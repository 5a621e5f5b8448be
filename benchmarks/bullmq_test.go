package benchmarks

import (
	"encoding/json"
	"os/exec"
	"strconv"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/luavm"
)

func runNode[T any](b *testing.B, args ...string) (printed T) {
	cmd := exec.Command("node", args...)
	cmd.Dir = "../integration/clients"
	output, err := cmd.Output()
	if err == nil {
		err = json.Unmarshal(output, &printed)
	}
	if err != nil {
		b.Fatalf("node %q: %v", args, err)
	}
	return printed
}

// bullMQ measures one of the figures that a mode of bullmq.js prints.
func bullMQ(b *testing.B, port int, figure string, args ...string) func() float64 {
	args = append([]string{"bullmq.js", "--port", strconv.Itoa(port)}, args...)
	return func() float64 { return runNode[map[string]float64](b, args...)[figure] }
}

func BenchmarkBullMQ(b *testing.B) {
	for _, w := range []struct{ name, queues string }{{"one_queue", "1"}, {"four_queues", "4"}} {
		b.Run(w.name, func(b *testing.B) {
			r := newRig(b)
			args := []string{"bench", "--jobs", scaled(20_000), "--queues", w.queues}
			m := medians(bullMQ(b, r.redis.Port, "jobs_per_second", args...), bullMQ(b, r.gate.Port, "jobs_per_second", args...))
			report(b, map[string]float64{"jobs/s": m[1], "of-redis": m[1] / m[0]})
		})
	}
	b.Run("distant_upstream", bullMQWithADistantUpstream)
	b.Run("round_trips", bullMQRoundTrips)
	b.Run("drain", func(b *testing.B) {
		r := newRig(b)
		args := []string{"drain", "--jobs", scaled(20_000)}
		m := medians(bullMQ(b, r.redis.Port, "seconds", args...), bullMQ(b, r.gate.Port, "seconds", args...))
		report(b, map[string]float64{"ms": 1000 * m[1], "times-redis": m[1] / m[0]})
	})
}

func bullMQWithADistantUpstream(b *testing.B) {
	redis := testenv.StartRedis(b)
	ofClient, ofGate := startSlowLink(b, redis.Addr, time.Millisecond), startSlowLink(b, redis.Addr, time.Millisecond)
	gate := testenv.StartGate(b, "--upstream", testenv.Loopback(ofGate.port))
	args := []string{"bench", "--jobs", scaled(5_000)}
	m := medians(bullMQ(b, ofClient.port, "jobs_per_second", args...), bullMQ(b, gate.Port, "jobs_per_second", args...))
	figures := map[string]float64{
		"jobs/s": m[1], "of-redis": m[1] / m[0],
		"redis-delay-ms": ofClient.meanDelayMS(), "luagate-delay-ms": ofGate.meanDelayMS(),
	}
	figures["idle-round-trip-ms"] = ofGate.roundTripMS(b)
	report(b, figures)
}

func bullMQRoundTrips(b *testing.B) {
	gate := newRig(b).gate
	bullMQ(b, gate.Port, "jobs", "serial", "--jobs", "100")()
	before := gate.Scripts(b)
	medians(bullMQ(b, gate.Port, "jobs", "serial", "--jobs", scaled(300)))
	after := gate.Scripts(b)

	sources := runNode[map[string]string](b, "bullmq.js", "scripts", "--port", strconv.Itoa(gate.Port))
	figures := map[string]float64{}
	for _, name := range []string{"addStandardJob", "moveToActive", "moveToFinished", "removeJob"} {
		sha := luavm.SHA([]byte(sources[name]))
		grown := func(figure string) float64 { return float64(after[sha][figure] - before[sha][figure]) }
		if grown("runs") == 0 {
			b.Fatalf("%s has not run", name)
		}
		figures[name+"-calls"], figures[name+"-trips"] = grown("calls")/grown("runs"), grown("round_trips")/grown("runs")
	}
	report(b, figures)
}
