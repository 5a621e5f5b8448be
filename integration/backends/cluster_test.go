package backends

import (
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/testenv"
)

func TestReshardThroughSidecars(t *testing.T) {
	t.Parallel()
	for name, addresses := range map[string]addressing{"port offset": byOffset, "map": byMap} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := startCluster(t, primaries, addresses, testenv.NoScripting()...)
			t.Run("loses no update", c.reshardUnderLoad)
			t.Run("moves no key in mid-script", c.migrateDuringScript)
			t.Run("shows only sidecars", func(t *testing.T) { c.wantSidecars(t, "CLUSTER", "SLOTS") })
		})
	}
}

// incrementBoth also writes a key that it has not declared, in the same slot.
const incrementBoth = `
local n = tonumber(redis.call('GET', KEYS[1])) + 1
redis.call('SET', KEYS[1], n)
redis.call('SET', KEYS[1] .. ':copy', n)
return n`

func (c cluster) reshardUnderLoad(t *testing.T) {
	const moved, workers, mostRuns = 24, 6, 100_000
	client := c.client(t, c[2])
	keys := []string{keyOn(1), keyOn(2)}
	for range 6 { // redis-cli takes a node's lowest slots
		keys = append(keys, keyWhere(func(key string) bool { return command.Slot([]byte(key)) < moved }, keys...))
	}
	for _, key := range keys {
		if err := client.MSet(t.Context(), key, 0, key+":copy", 0).Err(); err != nil {
			t.Fatal(err)
		}
	}

	scripts := []*redis.Script{redis.NewScript(increment), redis.NewScript(incrementBoth)}
	acknowledged := make([]atomic.Int64, len(keys))
	var runs atomic.Int64
	var stop atomic.Bool
	var load sync.WaitGroup
	defer load.Wait()
	defer stop.Store(true)
	for worker := range workers {
		load.Go(func() {
			for i := worker; !stop.Load() && runs.Add(1) < mostRuns; i++ {
				k := i % len(keys)
				if err := scripts[k%2].Run(t.Context(), client, keys[k:k+1]).Err(); err != nil {
					t.Errorf("script on %s: %v", keys[k], err)
					return
				}
				acknowledged[k].Add(1)
			}
		})
	}
	awaitRuns := func() {
		until := runs.Load() + 100
		testenv.Eventually(t, "scripts to run", func() bool { return runs.Load() > until || t.Failed() })
	}
	awaitRuns()
	tool := clusterTool(t, "reshard", c[0].gate.Addr,
		"--cluster-from", c[0].id, "--cluster-to", c[1].id, "--cluster-slots", strconv.Itoa(moved))
	if tool.ExitCode(t) != 0 {
		t.Fatalf("redis-cli failed:\n%s", tool.Output())
	}
	awaitRuns()
	stop.Store(true)
	load.Wait()

	for k, key := range keys {
		owner, want := c[1], bulk(strconv.FormatInt(acknowledged[k].Load(), 10))
		if k == 1 {
			owner = c[2]
		}
		owner.direct.Want(want, "GET", key)
		if k%2 == 1 {
			owner.direct.Want(want, "GET", key+":copy")
		}
	}
	for _, n := range c {
		if strings.Contains(tool.Output(), n.Addr) {
			t.Errorf("redis-cli was led to the node %s:\n%s", n.Addr, tool.Output())
		}
	}
}

func (c cluster) migrateDuringScript(t *testing.T) {
	from, to, key := c[2], c[0], keyOn(2, keyOn(2))
	from.direct.Want(ok, "MSET", key, "", key+":state", "")
	admin := testenv.Dial(t, from.gate.Addr)
	testenv.Dial(t, to.gate.Addr).Want(ok, "CLUSTER", "SETSLOT", slotOf(key), "IMPORTING", from.id)
	admin.Want(ok, "CLUSTER", "SETSLOT", slotOf(key), "MIGRATING", to.id)

	script := pauseScript(t, from.gate.Addr, from.Addr, key)
	script.awaitBegun(t)
	admin.Send("MIGRATE", "127.0.0.1", strconv.Itoa(to.gate.Port), "", "0", "30000", "KEYS", key, script.key)
	from.gate.AwaitInfo(t, "luagate_locks_awaited", "1")
	script.finish(t)
	if reply := admin.Receive(); string(reply) != ok {
		t.Fatalf("MIGRATE: %v", reply)
	}
	to.direct.Want(ok, "ASKING")
	to.direct.Want(bulk("ended"), "GET", script.key)
}

func TestScriptsRunOnAReplicaThatHasTakenOver(t *testing.T) {
	t.Parallel()
	c := startCluster(t, primaries+1, byOffset, testenv.NoScripting()...)
	old, heir, key := c[0], c[primaries], keyOn(0)
	client, script := c.client(t, c[1]), redis.NewScript(increment)
	if n, err := script.Run(t.Context(), client, []string{key}).Int(); n != 1 {
		t.Fatalf("got %d, %v", n, err)
	}
	testenv.Eventually(t, "the replica to have the key", func() bool { return string(heir.direct.Do("DBSIZE")) == ":1\r\n" })
	early := testenv.Dial(t, heir.gate.Addr)
	early.Want("-MOVED "+slotOf(key)+" "+old.gate.Addr+"\r\n", eval(increment, key)...)

	setTimeout := func(ms string) {
		for _, n := range c[1:] {
			n.direct.Want(ok, "CONFIG", "SET", "cluster-node-timeout", ms)
		}
	}
	old.Kill()
	setTimeout("1000")
	heir.await(t, "role:master", "INFO", "replication")
	setTimeout("15000")
	c[1:].awaitUp(t)

	early.Want(":2\r\n", eval(increment, key)...)
	testenv.Dial(t, c[1].gate.Addr).Want("-MOVED "+slotOf(key)+" "+heir.gate.Addr+"\r\n", eval(increment, key)...)
	client = c.client(t, c[1])
	concurrently(t, 4, 25, func(int) error { return script.Run(t.Context(), client, []string{key}).Err() })
	heir.direct.Want(bulk("102"), "GET", key)
}

func TestWarnsOfClusterNodesWithNoSidecar(t *testing.T) {
	t.Parallel()
	const warning = "AROUND LUAGATE'S LOCKS"
	for name, test := range map[string]struct {
		redisArgs, flags []string
		warns            string
	}{
		"no flag": {warns: "set --cluster-port-offset or --cluster-map"},
		"no flag, and an ACL that hides the cluster": {
			redisArgs: []string{"--user", "default", "on", "nopass", "~*", "&*", "+@all", "-info", "-cluster", "+cluster|myid"},
			warns:     "set --cluster-port-offset or --cluster-map",
		},
		"a map without the node": {flags: []string{"--cluster-map", "127.0.0.1:1=127.0.0.1:2"}, warns: "NOT IN --cluster-map"},
		"an offset":              {flags: []string{"--cluster-port-offset", "1"}},
	} {
		t.Run(name, func(t *testing.T) {
			n := startNode(t, freeBlock(t), append([]string{"--cluster-announce-ip", "127.0.0.1"}, test.redisArgs...)...)
			gate := testenv.StartGate(t, append([]string{"--upstream", n.Addr}, test.flags...)...)
			client := testenv.Dial(t, gate.Addr)
			client.Do("CLUSTER", "NODES")
			client.Do("CLUSTER", "NODES")
			client.Do(eval("redis.log(redis.LOG_WARNING, 'the end')")...)
			testenv.Eventually(t, "the log to be complete", func() bool { return strings.Contains(gate.Output(), "the end") })
			if got := strings.Count(gate.Output(), warning); got != min(len(test.warns), 1) || !strings.Contains(gate.Output(), test.warns) {
				t.Errorf("got %d warnings, want %q once", got, test.warns)
			}
		})
	}
}
