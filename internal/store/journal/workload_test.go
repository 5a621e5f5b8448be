package journal

import (
	"flag"
	"fmt"
	"strconv"
	"testing"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/internal/testenv/workload"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of the random workloads")
	rounds    = flag.Int("rounds", 8, "how often each random workload is compared")
)

// Later writes cover up a wrong one, so the servers are compared often.
const writesPerRound = 500

func TestCopiesOfARandomWorkloadHoldTheSameData(t *testing.T) {
	for i, run := range []struct {
		protocol   string
		steadyOnly bool
	}{{"2", false}, {"3", false}, {"2", true}, {"3", true}} {
		seed := *firstSeed + uint64(i)
		t.Run(fmt.Sprintf("RESP%s,steady=%t,seed=%d", run.protocol, run.steadyOnly, seed), func(t *testing.T) {
			t.Parallel()
			generator := workload.New(seed)
			generator.SteadyOnly = run.steadyOnly
			compareCopies(t, generator, run.protocol)
		})
	}
}

func compareCopies(t *testing.T, generator *workload.Generator, protocol string) {
	// The copies have other node sizes and encodings, which no effect may depend on.
	source := testenv.StartRedis(t, "--stream-node-max-entries", "3", "--hash-max-listpack-entries", "2")
	mirrors := []*testenv.Redis{testenv.StartRedis(t), testenv.StartRedis(t, testenv.Without("MULTI", "EXEC")...)}
	path := tempPath(t)
	j := open(t, Options{Path: path, Fsync: FsyncNo, Mirrors: endpoints(mirrors...)})
	c := client{Conn: testenv.Dial(t, source.Addr)}
	c.Do("HELLO", protocol)

	for round := 0; round < *rounds && !t.Failed(); round++ {
		for range writesPerRound {
			next := generator.Next()
			if next[0] == "SELECT" {
				c.Want("+OK\r\n", next...)
				c.db, _ = strconv.Atoi(next[1])
				continue
			}
			mustAppend(t, j, Entry{Effects: c.write(command.Args(next...)).AppendEffects(nil)})
		}
		outlive(t, workload.LongestBriefTTL)
		want := testenv.Dataset(t, source.Addr)
		testenv.SameData(t, loadedData(t, path), want)
		awaitDrained(t, j)
		for _, mirror := range mirrors {
			testenv.SameData(t, workload.Steady(testenv.Dataset(t, mirror.Addr)), workload.Steady(want))
		}
	}
	if reason := j.Status().File.Uncertain; reason != "" {
		t.Errorf("the journal is uncertain: %s", reason)
	}
	for _, status := range j.Status().Mirrors {
		if generator.SteadyOnly && status.Diverged {
			t.Errorf("a mirror diverged: %s", status.Reason)
		}
	}
	mustClose(t, j)
	checkAOF(t, path)
}

func TestTheWorkloadHasEveryWriteOfRedis(t *testing.T) {
	// MIGRATE has tests of its own, and the others change no keys in normal use.
	seen := map[string]bool{
		"migrate": true, "pfdebug": true,
		"function|load": true, "function|delete": true, "function|flush": true, "function|restore": true,
	}
	generator := workload.New(1)
	for range 20_000 {
		seen[command.Builtin().Lookup(command.Args(generator.Next()...)).Name] = true
	}
	for _, name := range testenv.Dial(t, testenv.StartRedis(t).Addr).Do("COMMAND", "LIST", "FILTERBY", "ACLCAT", "write").All() {
		// Later commands have cases of their own, as not every server has them.
		if !seen[name.Text()] && command.Builtin().Named(name.Bytes()) != nil {
			t.Errorf("the workload has no %s", name.Text())
		}
	}
}
