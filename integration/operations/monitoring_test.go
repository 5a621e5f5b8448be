package operations

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/testenv"
)

// scrape returns luagate's own series, by their names with labels.
func scrape(t *testing.T, gate *testenv.Gate) map[string]float64 {
	t.Helper()
	status, body := get(t, gate, "/metrics")
	if problems, err := promlint.New(strings.NewReader(body)).Lint(); status != http.StatusOK || err != nil || len(problems) > 0 {
		t.Fatalf("got status %d, %v, %v", status, problems, err)
	}
	values := map[string]float64{}
	for _, match := range regexp.MustCompile(`(?m)^(luagate_.*) (\S+)$`).FindAllStringSubmatch(body, -1) {
		values[match[1]] = must(strconv.ParseFloat(match[2], 64))
	}
	return values
}

func TestMetricsInfoAndLuagateScriptsGiveTheSameFigures(t *testing.T) {
	gate, _ := testenv.StartPair(t, "--http", freeAddress)
	const roamer = "return redis.call('GET', ARGV[1]) or error('missing')"
	c := testenv.Dial(t, gate.Addr)
	c.Want(ok, "SET", "present", "1")
	for _, key := range []string{"present", "absent", "present"} {
		c.Do("EVAL", roamer, "0", key)
	}
	gate.AwaitInfo(t, "luagate_scripts_running", "0")

	metrics, info, listed := scrape(t, gate), gate.Info(t), c.Do("LUAGATE", "SCRIPTS").At(0)
	label := `{sha="` + sha(roamer) + `"}`
	for name, want := range map[string]int64{"runs": 3, "errors": 1, "round_trips": 3, "roaming_runs": 3} {
		inList, _ := listed.Field(name).Int()
		inMetrics, inInfo := metrics["luagate_script_"+name+"_total"+label], info["luagate_script_"+name]+info["luagate_"+name]
		if inList != want || inMetrics != float64(want) || inInfo != fmt.Sprint(want) {
			t.Errorf("%s: LUAGATE SCRIPTS has %d, the metrics %v and INFO %q; want %d", name, inList, inMetrics, inInfo, want)
		}
	}
	usec, _ := listed.Field("total_usec").Int()
	seconds := metrics["luagate_script_duration_seconds_sum"+label]
	if listed.Field("sha").Text() != sha(roamer) || usec == 0 || max(seconds*1e6-float64(usec), float64(usec)-seconds*1e6) > 1 ||
		metrics[`luagate_script_duration_seconds_bucket{sha="`+sha(roamer)+`",le="5"}`] != 3 {
		t.Errorf("got %s and %v", listed, metrics)
	}
}

func TestScriptsBeyondTheTrackedOnesAddNoSeries(t *testing.T) {
	gate, _ := testenv.StartPair(t, "--http", freeAddress)
	c, ran := testenv.Dial(t, gate.Addr), 0
	runMore := func(n int) map[string]float64 {
		for range n {
			ran++
			c.Want(one, "EVAL", fmt.Sprint("return 1 -- ", ran), "0")
		}
		gate.AwaitInfo(t, "luagate_script_runs", fmt.Sprint(ran))
		return scrape(t, gate)
	}
	before, after := runMore(script.MaxTrackedScripts+1), runMore(99)
	if others := after[`luagate_script_runs_total{sha="other"}`]; len(after) != len(before) || others != 100 {
		t.Errorf("the series went from %d to %d, with %v other runs", len(before), len(after), others)
	}
}

func TestMetricsShowLockWaits(t *testing.T) {
	gate, redis := testenv.StartPair(t, "--http", freeAddress, "--busy-reply-threshold", "0")
	runner, waiter := testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
	runner.Send("EVAL", untilReleased, "1", "held")
	testenv.Eventually(t, "the script to hold its key", func() bool { return scrape(t, gate)["luagate_locks_held"] == 1 })
	waiter.Send("INCR", "held")
	testenv.Eventually(t, "the command to wait", func() bool { return scrape(t, gate)["luagate_locks_awaited"] == 1 })
	testenv.Dial(t, redis.Addr).Want(ok, "SET", "held", "0")
	wantReply(t, waiter, ":2\r\n")
	if m := scrape(t, gate); m["luagate_lock_waits_total"] != 1 || m["luagate_lock_wait_seconds_total"] == 0 {
		t.Errorf("got %v", m)
	}
}

func TestMetricsShowAMirrorFallBehindAndCatchUp(t *testing.T) {
	mirror := testenv.StartRedis(t)
	gate, _ := testenv.StartPair(t, "--http", freeAddress, "--mirror", mirror.Addr)
	label := `{address="` + mirror.Addr + `",mirror="0"}`
	await := func(name string, positive bool) {
		t.Helper()
		testenv.Eventually(t, fmt.Sprint(name, " > 0 to be ", positive), func() bool {
			value, found := scrape(t, gate)["luagate_mirror_"+name+label]
			return found && value > 0 == positive
		})
	}
	testenv.Dial(t, gate.Addr).Want(ok, "SET", "k", "1")
	await("connected", true)
	mirror.Signal(syscall.SIGSTOP)
	testenv.Dial(t, gate.Addr).Want(ok, "SET", "k", "2")
	await("lag_seconds", true)
	await("backlog_bytes", true)
	mirror.Signal(syscall.SIGCONT)
	await("lag_seconds", false)
}

func TestTheManualListsEveryMetric(t *testing.T) {
	gate, _ := testenv.StartPair(t, "--http", freeAddress, "--mirror", testenv.StartRedis(t).Addr, "--journal", filepath.Join(t.TempDir(), "aof"))
	testenv.Dial(t, gate.Addr).Want(one, "EVAL", "return 1", "0")
	manual := string(must(os.ReadFile("../../docs/monitoring.md")))
	_, body := get(t, gate, "/metrics")
	names := regexp.MustCompile(`TYPE luagate_(\w+)`).FindAllStringSubmatch(body, -1)
	for _, name := range names {
		if !strings.Contains(manual, "`"+name[1]+"`") {
			t.Errorf("%s is missing", name[1])
		}
	}
	if len(names) == 0 {
		t.Error("there are no metrics")
	}
}

func TestProfilesAreOptIn(t *testing.T) {
	without, _ := testenv.StartPair(t, "--http", freeAddress)
	with, _ := testenv.StartPair(t, "--http", freeAddress, "--pprof")
	const gzipped = "\x1f\x8b"
	for path, want := range map[string]string{
		"": "goroutine", "heap?gc=1": gzipped, "goroutine?debug=1": "goroutine profile", "profile?seconds=0": gzipped, "trace?seconds=0": "go 1.",
	} {
		if status, _ := get(t, without, "/debug/pprof/"+path); status != http.StatusNotFound {
			t.Errorf("without --pprof, %q answered %d", path, status)
		}
		if status, body := get(t, with, "/debug/pprof/"+path); status != http.StatusOK || !strings.Contains(body, want) {
			t.Errorf("%q answered %d, %.80q", path, status, body)
		}
	}
}
