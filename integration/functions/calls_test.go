package functions

import (
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestConcurrentCallsSeeALibrarysStateInTurn(t *testing.T) {
	const clients, calls = 8, 40
	for _, policy := range []string{"any", "declared"} {
		gate, _ := testenv.StartPair(t, "--key-policy", policy)
		withLibraries(t, gate.Addr, counter)
		counts := make([]int64, clients*calls)
		var wg sync.WaitGroup
		for client := range clients {
			c := testenv.Dial(t, gate.Addr)
			wg.Go(func() {
				for call := range calls {
					reply, _ := c.TryDo("FCALL", "count", "1", "key"+strconv.Itoa(client)) // a failure counts 0
					counts[client*calls+call], _ = reply.Int()
				}
			})
		}
		wg.Wait()
		slices.Sort(counts)
		for i, count := range counts {
			if count != int64(i+1) {
				t.Fatalf("policy %s: call %d counted %d", policy, i+1, count)
			}
		}
	}
}

func TestACallWithStateRunsOnceThoughItsKeyIsAboutToExpire(t *testing.T) {
	gate, _ := testenv.StartPair(t)
	c := withLibraries(t, gate.Addr, `#!lua name=once
		local n = 0
		redis.register_function('f', function(keys) n = n + 1 if redis.call('GET', keys[1]) then redis.call('INCR', keys[1]) end return n end)`)
	for i := range 40 {
		c.Want(ok, "SET", "k", "1", "PX", strconv.Itoa(1+i%8))
		c.Want(":"+strconv.Itoa(i+1)+"\r\n", "FCALL", "f", "1", "k")
	}
}

func TestStateOutlivesFailuresAndKillsButNotAReplacement(t *testing.T) {
	gate, _ := testenv.StartPair(t, "--busy-reply-threshold", "20ms")
	c, other := withLibraries(t, gate.Addr, counter), testenv.Dial(t, gate.Addr)
	wantError(t, c.Do("FCALL", "count", "1", "k", "fail"), "WRONGTYPE")
	c.Want(":2\r\n", "FCALL", "count", "0")

	c.Send("FCALL", "count", "0", "spin")
	awaitSpinning(t, gate.Process, 1)
	kill(t, other)
	wantError(t, c.Receive(), "killed")
	c.Want(":4\r\n", "FCALL", "count", "0")

	withLibraries(t, gate.Addr, tools).Want(ok, "FUNCTION", "DELETE", "tools")
	c.Want(":5\r\n", "FCALL", "count", "0")
	c.Want(bulk("counter"), "FUNCTION", "LOAD", "REPLACE", counter)
	c.Want(":1\r\n", "FCALL", "count", "0")
}

func TestALibraryWithoutStateServesOthersDuringASlowCall(t *testing.T) {
	gate, _ := testenv.StartPair(t, "--busy-reply-threshold", "20ms")
	c, slow := withLibraries(t, gate.Addr, tools, counter), testenv.Dial(t, gate.Addr)
	slow.Send("FCALL", "spin", "1", "held")
	awaitRunning(t, c)
	c.Want(":1\r\n", "FCALL", "incr", "1", "free")
	c.Want(":2\r\n", "FCALL", "run", "0", "INCR", "free")
	c.Want(":1\r\n", "FCALL", "count", "0")
	kill(t, c)
	wantError(t, slow.Receive(), "killed")
}

func TestFunctionsFollowTheRulesOfRedis(t *testing.T) {
	gate, _ := testenv.StartPair(t)
	ours, theirs := withLibraries(t, gate.Addr, tools, counter), withLibraries(t, testenv.StartRedis(t).Addr, tools, counter)
	for line := range strings.Lines(`FCALL incr 1 k
		FCALL missing x
		FCALL_RO get 1 k
		FCALL_RO incr 1 k
		FCALL read 0 INCR k
		FCALL_RO read 0 PUBLISH a b
		FCALL run 0 LPOP k
		FCALL run 0 FUNCTION FLUSH
		MULTI
		FCALL count 1 c
		FUNCTION DELETE counter
		FCALL count 1 c
		FCALL incr 1 k
		FUNCTION STATS
		EXEC
		CONFIG SET maxmemory 1
		FCALL incr 1 k
		FCALL run 0 GET k
		FCALL get 1 k
		FCALL squeeze 0 DEL k
		CONFIG SET maxmemory 0
		HELLO 3
		FUNCTION STATS
		FUNCTION KILL
		FUNCTION NOSUCH
		FUNCTION DELETE`) {
		words := strings.Fields(line)
		if got, want := ours.Do(words...), theirs.Do(words...); string(got) != testenv.RedictAsRedis(string(want)) && words[0] != "HELLO" {
			t.Errorf("%q:\n got %v\nwant %v", words, got, want)
		}
	}
}

func TestASlowFunctionIsShownAndKilledAsInRedis(t *testing.T) {
	gate, _ := testenv.StartPair(t, "--busy-reply-threshold", "20ms")
	observe := func(server *testenv.Process, addr string) (seen []string) {
		c, slow := withLibraries(t, addr, tools), testenv.Dial(t, addr)
		note := func(args ...string) { seen = append(seen, string(c.Do(args...))) }
		slow.Send("FCALL", "SPIN", "1", "k", "arg")
		awaitSpinning(t, server, 1)
		running := awaitRunning(t, c)
		_, timed := running.Field("duration_ms").Int()
		seen = append(seen, string(running.Field("name")), string(running.Field("command")), strconv.FormatBool(timed))
		note("GET", "k")
		note("SCRIPT", "KILL")
		note("FUNCTION", "KILL")
		seen = append(seen, string(slow.Receive()))

		slow.Send("EVAL", "while true do end", "1", "k")
		testenv.Eventually(t, "the script to be busy", func() bool { return c.Do("GET", "k").HasCode("BUSY") })
		note("FUNCTION", "KILL")
		note("SCRIPT", "KILL")
		slow.Receive()

		slow.Send("FCALL", "dirty", "1", "k")
		awaitSpinning(t, server, 2)
		note("GET", "k")
		note("FUNCTION", "KILL")
		return seen
	}
	got := observe(gate.Process, gate.Addr)
	gate.Kill()
	redis := testenv.StartRedis(t, "--busy-reply-threshold", "20")
	for i, want := range observe(redis.Process, redis.Addr) {
		if got[i] != testenv.RedictAsRedis(want) {
			t.Errorf("reply %d:\n got %q\nwant %q", i, got[i], want)
		}
	}
}

func TestOnlyAdministratorsChangeLibraries(t *testing.T) {
	gate, redis := testenv.StartPair(t, "--script-admins", "deployer")
	payload := withLibraries(t, gate.Addr, tools).Do("FUNCTION", "DUMP").Text()
	login := func(user string) *testenv.Conn {
		testenv.Dial(t, redis.Addr).Want(ok, "ACL", "SETUSER", user, "on", ">secret", "~app:*", "+@all", "-@admin")
		c := testenv.Dial(t, gate.Addr)
		c.Want(ok, "AUTH", user, "secret")
		return c
	}
	app, deployer := login("app"), login("deployer")
	changes := [][]string{
		{"FUNCTION", "LOAD", counter}, {"FUNCTION", "DELETE", "tools"}, {"FUNCTION", "FLUSH"}, {"FUNCTION", "RESTORE", payload, "FLUSH"},
	}
	for _, change := range changes {
		wantError(t, app.Do(change...), "NOPERM")
		app.Want(ok, "MULTI")
		app.Do(change...)
		app.Do("EXEC")
		app.Want(bulk(payload), "FUNCTION", "DUMP")
	}
	app.Want(":1\r\n", "FCALL", "incr", "1", "app:n")
	wantError(t, app.Do("FCALL", "incr", "1", "other"), "NOPERM")
	wantError(t, app.Do("FCALL", "run", "0", "INCR", "other"), testenv.ByVersion("can't access", "No permissions to access"))
	for _, change := range changes {
		if reply := deployer.Do(change...); reply.IsError() {
			t.Errorf("%.30q: %v", change, reply)
		}
	}
}

func TestWhatALibraryLogsReachesTheLog(t *testing.T) {
	gate, _ := testenv.StartPair(t)
	withLibraries(t, gate.Addr, `#!lua name=chatty
		local log = redis.log
		log(redis.LOG_WARNING, 'while', 'loading')
		redis.register_function('f', function() log(redis.LOG_WARNING, 'while', 'running') end)`).Do("FCALL", "f", "0")
	testenv.Eventually(t, "the line of the call", func() bool { return strings.Contains(gate.Output(), "while running") })
	if n := strings.Count(gate.Output(), "while loading"); n != 1 {
		t.Errorf("the line of the load is there %d times", n)
	}
}

func TestNobodyIsBusyOnceAKilledFunctionHasAnswered(t *testing.T) {
	gate, _ := testenv.StartPair(t, "--busy-reply-threshold", "5ms")
	c, slow := withLibraries(t, gate.Addr, tools), testenv.Dial(t, gate.Addr)
	for range 5 {
		slow.Send("FCALL", "spin", "1", "k")
		kill(t, c)
		wantError(t, slow.Receive(), "killed")
		c.Want("$-1\r\n", "GET", "k")
	}
}
