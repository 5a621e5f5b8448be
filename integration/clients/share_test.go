//go:build clients

package clients

import (
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestEachJobRunsOnceOverTwoInstancesAndADirectWorker(t *testing.T) {
	const each, direct = 1000, 100
	redis := testenv.StartRedis(t)
	flags := []string{"--upstream", redis.Addr, "--isolation", "watch"}
	steady, restarted := testenv.StartGate(t, flags...), testenv.StartGate(t, flags...)
	var workers []*testenv.Process
	for port, jobs := range map[int]int{steady.Port: each, restarted.Port: each, redis.Port: direct} {
		workers = append(workers, testenv.Start(t, node(t, &testenv.Gate{Port: port}, "bullmq.js", "share", "--jobs", strconv.Itoa(jobs))))
	}
	c := testenv.Dial(t, redis.Addr)
	awaitCompleted := func(n int64) {
		testenv.Eventually(t, strconv.FormatInt(n, 10)+" jobs to complete", func() bool {
			completed, _ := c.Do("ZCARD", "bull:shared:completed").Int()
			return completed >= n
		})
	}
	awaitCompleted(each / 2)
	restarted.Signal(syscall.SIGTERM)
	if code := restarted.ExitCode(t); code != 0 {
		t.Fatalf("luagate has exited with %d", code)
	}
	restarted = testenv.StartGate(t, append(flags, "--listen", restarted.Addr)...)
	awaitCompleted(each)
	awaitCompleted(2*each + direct)

	runs := map[string]int{}
	testenv.Eventually(t, "the workers to report all jobs", func() bool {
		clear(runs)
		for _, worker := range workers {
			for line := range strings.Lines(worker.Output()) {
				if id, ok := strings.CutPrefix(line, "ran "); ok {
					runs[strings.TrimSpace(id)]++
				}
			}
		}
		return len(runs) == 2*each+direct
	})
	for id, n := range runs {
		if n != 1 {
			t.Errorf("job %s has run %d times", id, n)
		}
	}
	for _, worker := range workers {
		if output := worker.Output(); !strings.Contains(output, "ran ") || strings.Contains(output, "--isolation watch cannot") {
			t.Errorf("a worker has had no job, or a refused script:\n%.2000s", output)
		}
	}
	steady.WantNoEarlyWriteOrMismatch(t, nil)
	if restarted.Info(t)["luagate_script_runs"] == "0" || steady.Info(t)["luagate_script_conflicts"] == "0" {
		t.Error("the test proves little: the new instance has run no script, or there was no conflict")
	}
}
