//go:build clients

package clients

import (
	"fmt"
	"slices"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

// checkReport is what check.js prints.
type checkReport struct {
	Queue    string
	Attempts []struct {
		ID       string
		Label    string
		Worker   int
		Priority int
		EarlyMS  int `json:"early_ms"`
	}
	Completions []struct {
		Label  string
		Result int
	}
	Counts map[string]int
}

// kinds has, for each kind of job, how many there are and what each must come to.
var kinds = map[string]struct{ jobs, attempts, result int }{
	"plain": {200, 1, 1}, "prioritized": {200, 1, 1}, "delayed": {150, 1, 1}, "retried": {150, 3, 1}, "bulk": {200, 1, 1},
	"leaf": {90, 1, 1}, "branch": {9, 1, 11}, "root": {1, 1, 100},
}

func TestBullMQCompletesEachJobExactlyOnce(t *testing.T) {
	for _, mode := range []string{"multiplex=true", "multiplex=false"} {
		t.Run(mode, func(t *testing.T) {
			gate, redis := testenv.StartPair(t, "--"+mode)
			report := run[checkReport](t, gate, "bullmq.js", "check")
			wantEachJobOnce(t, report)
			c := testenv.Dial(t, redis.Addr)
			wantDelaysAndPrioritiesKept(t, report, c.Do("XRANGE", "bull:"+report.Queue+":events", "-", "+"))
			for state, count := range report.Counts {
				if state != "completed" && count != 0 {
					t.Errorf("%d jobs are left %s", count, state)
				}
			}
			c.Want(":1000\r\n", "ZCARD", "bull:"+report.Queue+":completed")
			wantEachRunInOneCommit(t, gate, "bullmq.js", "addStandardJob", "addDelayedJob", "addPrioritizedJob", "addParentJob",
				"moveToActive", "moveToFinished", "moveToDelayed", "retryJob")
		})
	}
}

func TestBullMQLimitsRetriesAndRemovesJobs(t *testing.T) {
	gate, _ := testenv.StartPair(t)
	run[struct{}](t, gate, "bullmq.js", "manage")
	wantEachRunInOneCommit(t, gate, "bullmq.js", "moveToActive", "moveToFinished", "extendLock", "extendLocks", "reprocessJob", "removeJob", "drain")
}

func wantEachJobOnce(t *testing.T, report checkReport) {
	t.Helper()
	attempts, results, workers := map[string]int{}, map[string][]int{}, map[int]bool{}
	for _, attempt := range report.Attempts {
		attempts[attempt.Label]++
		workers[attempt.Worker] = true
	}
	for _, completion := range report.Completions {
		results[completion.Label] = append(results[completion.Label], completion.Result)
	}
	for name, kind := range kinds {
		for i := range kind.jobs {
			label := fmt.Sprint(name, "-", i)
			if attempts[label] != kind.attempts || !slices.Equal(results[label], []int{kind.result}) {
				t.Errorf("%s: %d attempts and the results %v, want %d and [%d]", label, attempts[label], results[label], kind.attempts, kind.result)
			}
		}
	}
	if len(workers) != 2 {
		t.Errorf("%d workers took jobs, want 2", len(workers))
	}
}

// wantDelaysAndPrioritiesKept takes the order of starts from BullMQ's stream of events.
func wantDelaysAndPrioritiesKept(t *testing.T, report checkReport, events resp.Value) {
	t.Helper()
	priorities := map[string]int{}
	for _, attempt := range report.Attempts {
		priorities[attempt.ID] = attempt.Priority
		if attempt.EarlyMS > 0 {
			t.Errorf("%s began %d ms early", attempt.Label, attempt.EarlyMS)
		}
	}
	var started []int
	for _, event := range events.All() {
		fields := event.At(1)
		if priority := priorities[fields.Field("jobId").Text()]; priority > 0 && fields.Field("event").Text() == "active" {
			started = append(started, priority)
		}
	}
	if len(started) != kinds["prioritized"].jobs || !slices.IsSorted(started) {
		t.Errorf("the jobs with a priority began in this order: %v", started)
	}
}

func TestTheBenchmarkReportsARateAndLeavesNoKeys(t *testing.T) {
	gate, redis := testenv.StartPair(t)
	report := run[map[string]float64](t, gate, "bullmq.js", "bench", "--jobs", "200")
	if report["jobs"] != 200 || report["jobs_per_second"] <= 0 {
		t.Errorf("got %v", report)
	}
	testenv.Dial(t, redis.Addr).Want(":0\r\n", "DBSIZE")
}
