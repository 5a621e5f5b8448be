package benchmarks

import (
	"encoding/json"
	"os/exec"
	"strconv"
	"testing"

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

func BenchmarkBullMQ(b *testing.B) {
	r := newRig(b)
	jobsPerSecond := func(port int) func() float64 {
		return func() float64 {
			return runNode[map[string]float64](b, "bullmq.js", "bench", "--jobs", "2000", "--port", strconv.Itoa(port))["jobs_per_second"]
		}
	}
	m := medians(jobsPerSecond(r.redis.Port), jobsPerSecond(r.gate.Port))
	figures := map[string]float64{"jobs/s": m[1], "of-redis": m[1] / m[0]}

	type source struct{ Content string }
	sources := runNode[map[string]source](b, "--input-type=commonjs", "-p", "JSON.stringify({...require('bullmq/dist/cjs/scripts')})")
	for _, stats := range testenv.Dial(b, r.gate.Addr).Do("LUAGATE", "SCRIPTS").All() {
		for _, name := range []string{"addStandardJob", "moveToActive", "moveToFinished"} {
			if luavm.SHA([]byte(sources[name].Content)) == stats.Field("sha").Text() {
				runs, _ := stats.Field("runs").Int()
				calls, _ := stats.Field("calls").Int()
				trips, _ := stats.Field("round_trips").Int()
				figures[name+"-calls"], figures[name+"-trips"] = float64(calls)/float64(runs), float64(trips)/float64(runs)
			}
		}
	}
	if len(figures) != 2+3*2 {
		b.Fatalf("not all three scripts were found: %v", figures)
	}
	report(b, figures)
}
