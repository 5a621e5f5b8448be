package replay_test

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/internal/testenv/workload"
	"github.com/luagate/luagate/internal/tools/replay/report"
	"github.com/luagate/luagate/luavm"
)

const (
	transfer = `local from = tonumber(redis.call('GET', KEYS[1]) or 0)
if from < tonumber(ARGV[1]) then return redis.error_reply('POOR too little') end
redis.call('DECRBY', KEYS[1], ARGV[1])
return redis.call('INCRBY', KEYS[2], ARGV[1])`
	raffle = `local n = math.random(1000000)
redis.call('RPUSH', 'draws:' .. n % 3, n)
return n`
	stamp = `local now = redis.call('TIME')
redis.call('XADD', KEYS[1], '*', 'at', now[2])
return redis.call('SPOP', KEYS[2])`
)

// contend sends requests whose replies depend on the order among all clients.
func contend(c *testenv.Conn, seed uint64, rounds int) error {
	random := rand.New(rand.NewPCG(seed, 1))
	account := func() string { return "account:" + strconv.Itoa(random.IntN(3)) }
	for round := range rounds {
		item := strconv.Itoa(round) + "/" + strconv.FormatUint(seed, 10)
		choices := [][][]string{
			{{"INCRBY", account(), "7"}},
			{{"GET", account()}, {"APPEND", "log", item}},
			{{"EVALSHA", luavm.SHA([]byte(transfer)), "2", account(), account(), "9"}},
			{{"EVAL", raffle, "0"}},
			{{"SADD", "pool", item, item + "b"}, {"EVAL", stamp, "2", "events", "pool"}, {"SMEMBERS", "pool"}},
			{{"WATCH", account()}, {"MULTI"}, {"INCR", account()}, {"EVAL", raffle, "0"}, {"EXEC"}},
			{{"MULTI"}, {"RPUSH", "jobs", item}, {"HINCRBY", "totals", account(), "1"}, {"EXEC"}, {"HGETALL", "totals"}},
			{{"BLPOP", "jobs", "0.002"}},
		}
		// In one write, so that replies are outstanding while others write.
		requests := choices[random.IntN(len(choices))]
		for _, args := range requests {
			c.Send(args...)
		}
		for range requests {
			if _, err := c.TryReceive(); err != nil {
				return err
			}
		}
	}
	return nil
}

func recordContention(t *testing.T) *session {
	t.Helper()
	s := recordOnDemand(t)
	admin := s.dial()
	admin.Do("SCRIPT", "LOAD", transfer)
	admin.Want("+OK\r\n", "LUAGATE", "RECORD", "START", "traffic")
	var clients sync.WaitGroup
	for i := range uint64(6) {
		c := s.dial()
		if i%3 == 2 {
			c.Do("HELLO", "3")
		}
		if i == 5 {
			c.Do("SELECT", "4")
		}
		clients.Go(func() {
			if err := contend(c, i, 120); err != nil {
				t.Error(err)
			}
		})
	}
	clients.Wait()
	admin.Want("+OK\r\n", "LUAGATE", "RECORD", "STOP")
	return s
}

func TestConcurrentTrafficReplaysToTheSameData(t *testing.T) {
	t.Parallel()
	s := recordContention(t)

	r := s.wantSameDataOn(testenv.NoScripting())
	if r.Scripts != "local" || r.Compared < 1000 || len(r.ByScript) != 3 || r.Latency.Recorded == nil || r.Latency.Replayed == nil {
		t.Errorf("without scripting:\n%s", r.Text())
	}
	for _, script := range r.ByScript {
		if readsClock := script.SHA == luavm.SHA([]byte(stamp)); readsClock != (script.ByCalls > 0) {
			t.Errorf("%s was replayed by its calls %d times", script.SHA, script.ByCalls)
		}
	}
	if r := s.wantSameDataOn(withScripting); r.Scripts != "target" {
		t.Errorf("scripts ran in %q, though the target has scripting", r.Scripts)
	}
	if r := s.wantSameDataOn(withScripting, "--scripts", "local", "--pipeline", "1"); r.Scripts != "local" {
		t.Errorf("scripts ran in %q, despite --scripts local", r.Scripts)
	}
	if r := replay(t, 0, s.file, "--offline"); r.Replayed < 200 || r.ScriptRuns != r.Replayed || skipped(r, report.NoScript, "get") == 0 {
		t.Errorf("offline:\n%s", r.Text())
	}
}

// dependsOnChance reports whether a write's effect hangs on a millisecond, or on the order within a set.
func dependsOnChance(args []string) bool {
	switch args[0] {
	case "XCLAIM", "XAUTOCLAIM":
		return args[4] == "1" || args[4] == "3600000"
	case "EXPIRE", "PEXPIRE":
		return slices.Contains(args, "GT") || slices.Contains(args, "LT")
	}
	return args[0] == "SORT" && slices.Contains(args, "BY")
}

func TestEveryKindOfWriteReplaysToTheSameData(t *testing.T) {
	t.Parallel()
	s := record(t)
	var clients sync.WaitGroup
	for seed := range uint64(3) {
		c, writes := s.dial(), workload.New(seed)
		writes.SteadyOnly = true
		clients.Go(func() {
			for range 700 {
				if args := writes.Next(); !dependsOnChance(args) {
					if _, err := c.TryDo(args...); err != nil {
						t.Error(err)
						return
					}
				}
			}
		})
	}
	clients.Wait()
	s.stop()
	s.wantSameDataOn(withScripting, "--admin")
}

func recordTransfers(t *testing.T) string {
	t.Helper()
	s := record(t)
	c := s.dial()
	run(t, c, "SET a 10", "GET b", "GET c")
	for range 3 {
		c.Do("EVAL", transfer, "2", "a", "b", "4")
	}
	return s.stop()
}

func TestAPlantedDifferenceInTheTargetIsFound(t *testing.T) {
	t.Parallel()
	file := recordTransfers(t)
	plant := func() string {
		target := testenv.StartRedis(t, testenv.NoScripting()...)
		run(t, testenv.Dial(t, target.Addr), "SET b 100")
		return target.Addr
	}

	r := replay(t, 1, file, "--target", plant())
	if r.Replayed != 6 || r.Differences != 3 || r.ByScript[0].SHA != luavm.SHA([]byte(transfer)) || r.ByScript[0].Differences != 2 {
		t.Fatalf("%s", r.Text())
	}
	want := report.Example{Position: 2, Request: "GET b", Recorded: "(nil)", Replayed: `"100"`}
	if get := r.ByCommand[1]; get.Command != "get" || get.Replayed != 2 || !slices.Equal(get.Examples, []report.Example{want}) {
		t.Errorf("the second group is %+v", get)
	}
	luagate(t, "replay", file, "--target", plant(), "--pipeline", "1").want(1,
		"Differences by command", "get: 1 of 2", "Differences by script", "recorded: 4\n", "replayed: 104\n",
		"Latency, recorded / replayed", "3 differences.", "The target has data that was not there: 1", "the target was not empty")
}

func TestAPlantedDifferenceInAScriptIsFound(t *testing.T) {
	t.Parallel()
	file, sha := recordTransfers(t), luavm.SHA([]byte(transfer))
	for name, test := range map[string]struct {
		from, to    string
		differences int64
		want        report.Example
	}{
		"a comment":      {"local from", "-- moves money\r\nlocal from", 0, report.Example{}},
		"another call":   {"'DECRBY'", "'INCRBY'", 2, report.Example{Where: "call 2", Recorded: "DECRBY a 4", Replayed: "INCRBY a 4"}},
		"a further call": {"return redis.error", "redis.call('INCR', 'refusals') return redis.error", 1, report.Example{Where: "call 2", Recorded: "no call, but the answer (error) POOR too little", Replayed: "INCR refusals"}},
		"a missing call": {"return redis.call('INCRBY', KEYS[2], ARGV[1])", "return 4", 2, report.Example{Where: "call 3", Recorded: "INCRBY b 4", Replayed: "no call, but the answer 4"}},
		"another answer": {"return redis.call", "return 1 + redis.call", 2, report.Example{Where: "the answer", Recorded: "4", Replayed: "5"}},
		"an endless one": {"local from", "while true do end local from", 3, report.Example{Where: "call 1", Recorded: "GET a", Replayed: "the script has not ended within --timeout"}},
	} {
		t.Run(name, func(t *testing.T) {
			changed := strings.Replace(transfer, test.from, test.to, 1)
			flags := []string{"--offline", "--replace", strings.ToUpper(sha) + "=" + writeFile(t, "changed.lua", changed)}
			if name == "an endless one" {
				flags = append(flags, "--timeout", "50ms")
			}
			r := replay(t, int(min(test.differences, 1)), file, flags...)
			if r.Replayed != 3 || r.Differences != test.differences {
				t.Fatalf("%s", r.Text())
			}
			for _, got := range r.ByScript[0].Examples[:min(r.Differences, 1)] {
				if got.Position, got.Request = 0, ""; got != test.want {
					t.Errorf("got %+v, want %+v", got, test.want)
				}
			}
		})
	}
	luagate(t, "replay", file, "--offline", "--replace", strings.Repeat("0", 40)+"="+writeFile(t, "x.lua", "return 1")).want(2, "no run of 0000")
	luagate(t, "replay", file, "--offline", "--replace", sha+"="+writeFile(t, "x.lua", "return (")).want(2, "does not compile")
}
