//go:build clients

package clients

import (
	"strconv"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

// loadQueue begins the keys of the queue in load.js.
const loadQueue = "bull:load:"

func TestKillLeavesEachJobInExactlyOneList(t *testing.T) {
	redis := testenv.StartRedis(t, testenv.NoScripting()...)
	for round := range int64(20) {
		t.Run(strconv.FormatInt(round, 10), func(t *testing.T) {
			direct := testenv.Dial(t, redis.Addr)
			direct.Want("+OK\r\n", "FLUSHALL")
			gate := testenv.StartGate(t, "--upstream", redis.Addr)
			load := testenv.Start(t, node(t, gate, "bullmq.js", "load"))
			testenv.Eventually(t, "jobs to complete", func() bool {
				completed, _ := direct.Do("ZCARD", loadQueue+"completed").Int()
				return completed > 100+7*round || load.Exited()
			})
			if load.Exited() {
				t.Fatalf("the load has ended before the kill:\n%s", load.Output())
			}
			gate.Kill()
			testenv.Eventually(t, "the upstream to drop luagate", func() bool {
				return strings.Contains(direct.Do("INFO", "clients").Text(), "connected_clients:1\r")
			})
			wantEachJobInOneList(t, direct)
		})
	}
}

func wantEachJobInOneList(t *testing.T, direct *testenv.Conn) {
	t.Helper()
	places := map[string][]string{}
	for list, read := range map[string]string{
		"wait": "LRANGE", "active": "LRANGE", "prioritized": "ZRANGE", "delayed": "ZRANGE", "completed": "ZRANGE", "failed": "ZRANGE",
	} {
		for _, id := range direct.Do(read, loadQueue+list, "0", "-1").All() {
			places[id.Text()] = append(places[id.Text()], list)
		}
	}
	last, err := strconv.Atoi(direct.Do("GET", loadQueue+"id").Text())
	if err != nil {
		t.Fatal(err)
	}
	for n := 1; n <= last; n++ {
		id := strconv.Itoa(n)
		if stored, _ := direct.Do("EXISTS", loadQueue+id).Int(); stored == 0 {
			t.Errorf("the id %s was given out, but has no job", id)
		} else if len(places[id]) != 1 {
			t.Errorf("job %s is in the lists %v, want one", id, places[id])
		}
		delete(places, id)
	}
	if len(places) > 0 {
		t.Errorf("the lists have ids that were never given out: %v", places)
	}
}
