package atomicity

import (
	"math"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/luagate/luagate/internal/testenv"
)

const watching = "--isolation=watch"

// newSharedRig has an upstream that keeps its own Lua.
func newSharedRig(t *testing.T, flags ...string) *rig {
	t.Helper()
	r := &rig{t: t, redis: testenv.StartRedis(t)}
	return r.start(r.redis.Addr, flags)
}

// sharedHistory has two clients each on a steady instance, on one that is killed
// and replaced in mid-run, and on the upstream itself.
func sharedHistory(steady *rig, mode string, seed uint64) *history {
	const rounds = 60
	t, h := steady.t, newHistory(steady)
	start := func() *testenv.Gate {
		g := testenv.StartGate(t, "--upstream", steady.redis.Addr, "--busy-reply-threshold=0", mode)
		g.ExpectsMismatch = mode != watching
		return g
	}
	victim, replacement := start(), start()
	var played atomic.Int64
	var clients sync.WaitGroup
	for client := range historyClients {
		c := testenv.Dial(t, []string{steady.gate.Addr, victim.Addr, steady.redis.Addr}[client%3])
		next, g := testenv.Dial(t, replacement.Addr), generator{rand.New(rand.NewPCG(seed, uint64(client)))}
		clients.Go(func() {
			for range rounds {
				steps, doomed := make([]step, oneOf(g, 1, 1, 1, 2, 4)), client%3 == 1 && c != next
				for i := range steps {
					steps[i] = g.step()
				}
				if doomed { // the model can take only one command without its reply
					steps = []step{oneOf(g, g.plain, g.script, g.script)()}
				}
				complete := h.begin(client, c, steps...)
				if doomed && played.Add(1) == rounds {
					victim.Kill()
				}
				switch err := complete(); {
				case err != nil && doomed:
					last := len(h.operations[client]) - 1
					lost := h.operations[client][last]
					lost.Output, lost.Return = nil, math.MaxInt64
					h.operations[client], h.unanswered[client], c = h.operations[client][:last], []porcupine.Operation{lost}, next
				case err != nil:
					t.Errorf("seed %d, client %d: %v", seed, client, err)
					return
				}
			}
		})
	}
	clients.Wait()
	if !victim.Exited() || replacement.Info(t)["luagate_script_runs"] == "0" {
		t.Errorf("seed %d: no instance was replaced", seed)
	}
	replacement.Kill()
	return h
}

func TestInstancesThatWatchAreStrictlySerializable(t *testing.T) {
	t.Parallel()
	r := newSharedRig(t, watching)
	for seed := uint64(0); seed < 4 || seed < 40 && r.figure("luagate_script_conflicts") == 0; seed++ {
		h := sharedHistory(r, watching, seed)
		if result := h.check(); result != porcupine.Ok {
			t.Fatalf("seed %d: the verdict is %s on\n%s", seed, result, h)
		}
	}
	if r.figure("luagate_script_conflicts") == 0 {
		t.Error("the histories prove little: no script had a conflict")
	}
}

func TestTheCheckerRejectsInstancesThatOnlyLock(t *testing.T) {
	t.Parallel()
	const mode = "--allow-shared-upstream"
	r := newSharedRig(t, mode)
	r.gate.ExpectsMismatch = true
	for seed := range uint64(40) {
		if sharedHistory(r, mode, seed).check() == porcupine.Illegal {
			return
		}
	}
	t.Error("no history was rejected")
}

func TestAConflictStartsAScriptOverAndIsCounted(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{shared, own} {
		r := newSharedRig(t, watching, mode)
		r.direct.Do("SET", "a", "1")
		held := r.hold("local n = redis.call('GET', KEYS[1])"+pause+"redis.call('SET', KEYS[1], n + 1) return n", "a", "latch")
		r.direct.Do("EVAL", "redis.call('SET', 'a', 10) redis.call('HSET', 'latch', 'open', 1)", "0")
		want(t, held.Receive(), "10")
		want(t, r.direct.Do("GET", "a"), "11")
		for _, figures := range r.gate.Scripts(t) {
			if figures["conflicts"] == 0 || figures["runs"] != 1 {
				t.Errorf("%s: the figures are %v", mode, figures)
			}
		}
	}
}

// The keys are always equal, but for a script that reads one before a change and the other after it.
func TestAStateThatNeverExistedShowsInNoReply(t *testing.T) {
	t.Parallel()
	r := newSharedRig(t, watching, "--script-memory=4mb")
	for _, onDifference := range []string{
		"return 'differ'", "error('differ')", "while true do end", "local t = {} while true do t[#t + 1] = {} end",
		"local _ = redis.call('KEYS', '*')",
	} {
		pipeline(r.direct, words("DEL latch"), words("MSET a 1 b 1"))
		held := r.hold("local a = redis.call('GET', KEYS[1])"+pause+
			"if a ~= redis.call('GET', KEYS[2]) then "+onDifference+" end return a", "a", "b", "latch")
		pipeline(r.direct, transaction(words("MSET a 2 b 2"), words("HSET latch open 1"))...)
		want(t, held.Receive(), "2")
	}
}

func TestAScriptThatKeepsLosingIsToldToTryAgain(t *testing.T) {
	t.Parallel()
	r := newSharedRig(t, watching, "--busy-reply-threshold=300ms")
	// It waits for a change of a key that it has read, and so can never commit.
	c := r.send(eval("local n = redis.call('GET', KEYS[1]) redis.call('SET', KEYS[2], 1) "+
		"while redis.call('GET', KEYS[1]) == n do end", "a", "written")...)
	stop, rival := make(chan struct{}), testenv.Dial(t, r.redis.Addr)
	var rivals sync.WaitGroup
	rivals.Go(func() {
		for {
			select {
			case <-stop:
				return
			default:
				_, _ = rival.TryDo("INCR", "a") // the script's reply tells if this fails
			}
		}
	})
	reply := c.Receive()
	close(stop)
	if rivals.Wait(); !reply.HasCode("TRYAGAIN") || !strings.HasSuffix(reply.Text(), "no write was applied") {
		t.Errorf("got %s", reply)
	}
	want(t, r.direct.Do("EXISTS", "written"), "0")
}

// Others would see a hold, and the script would lose to its own PEXPIRE until the key was gone.
func TestAScriptThatWatchesUsesAKeyNearItsDeadlineWithoutHoldingIt(t *testing.T) {
	t.Parallel()
	r := newSharedRig(t, watching)
	testenv.Eventually(t, "a script to find the key alive", func() bool {
		r.direct.Do("SET", "lock", "mine", "PX", "90")
		reply := r.client.Do(eval("if redis.call('GET', KEYS[1]) == 'mine' then return redis.call('DEL', KEYS[1]) end", "lock")...)
		if n := r.upstreamCalls("pexpire"); n > 0 {
			t.Fatalf("the upstream has had %d PEXPIREs", n)
		}
		return reply.Text() == "1"
	})
}

func TestARunThatWatchCannotProtectWritesNothing(t *testing.T) {
	t.Parallel()
	r := newSharedRig(t, watching)
	pipeline(r.direct, words("XGROUP CREATE s g $ MKSTREAM"), words("XADD s * f v"), words("SADD set a b c"))
	r.client.Do("FUNCTION", "LOAD", "#!lua name=l\nlocal n = 0 redis.register_function('f', function() n = n + 1 redis.call('SET', 'w', n) end)")
	wantRefusal := func(name, reply string) {
		t.Helper()
		if !strings.Contains(reply, "cannot protect "+name+",") || !strings.Contains(reply, "--isolation locks") || !strings.HasSuffix(reply, "no write was applied") {
			t.Errorf("%s: got %s", name, reply)
		}
	}
	for name, calls := range map[string]string{
		"KEYS":         "local _ = redis.call('KEYS', '*')",
		"SCAN":         "local _ = redis.pcall('SCAN', 0)",
		"XREADGROUP":   "local _ = redis.call('XREADGROUP', 'GROUP', 'g', 'c', 'STREAMS', 's', '>')",
		"XACK":         "redis.call('XACK', 's', 'g', '1-1') redis.call('SET', 'w', 2)",
		"XPENDING":     "local _ = redis.call('XPENDING', 's', 'g')",
		"XINFO GROUPS": "local _ = redis.call('XINFO', 'GROUPS', 's')",
		"SPOP":         "local _ = redis.call('SPOP', 'set')",
		"FLUSHDB":      "redis.call('FLUSHDB') redis.call('SET', 'w', 2)",
		"SET":          "redis.call('SELECT', 1) redis.call('SET', 'w', 2)",
	} {
		script := "redis.call('INCR', 'w') " + calls + " return 1"
		wantRefusal(name, r.client.Do(eval(script)...).Text())
		check := testenv.Command(t, "check", "--isolation", "watch", "/dev/stdin")
		check.Stdin = strings.NewReader(script)
		if output, err := check.Output(); err == nil || !strings.Contains(string(output), "--isolation watch") {
			t.Errorf("check has not told of %s: %s", name, output)
		}
	}
	wantRefusal("SET", r.client.Do("FCALL", "f", "0").Text())
	wantRefusal("SCRIPT", pipeline(r.client, transaction(eval("redis.call('INCR', 'w')"), words("SCRIPT FLUSH"))...)[3].Text())
	want(t, r.direct.Do("DBSIZE"), "2")
	want(t, r.direct.Do("SCARD", "set"), "3")
	// The same commands are safe as a run's last.
	want(t, r.client.Do(eval("redis.call('INCR', 'w') return redis.call('KEYS', 'w')")...), list("w"))
	want(t, r.client.Do(eval("if redis.call('GET', 'w') then return redis.call('XACK', 's', 'g', '1-1') end")...), "0")
}

func TestAClientsWatchCoversItsTransactionWithScripts(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{shared, own} {
		r := newSharedRig(t, watching, mode)
		r.client.Do("WATCH", "a")
		want(t, pipeline(r.client, transaction(eval("return redis.call('INCR', KEYS[1]) + 1", "b"))...)[2], list("2"))
		r.client.Do("WATCH", "a")
		r.client.SendRaw(string(encode(transaction(eval(pause+"redis.call('INCR', KEYS[1])", "b", "latch"))...)))
		r.awaitPause(r.client, "latch")
		r.direct.Do("SET", "a", "changed")
		r.client.Receive()
		r.client.Receive()
		want(t, r.client.Receive(), "nil")
		want(t, r.direct.Do("GET", "b"), "1")
	}
}

func TestABlockedClientWaitsInTheUpstream(t *testing.T) {
	t.Parallel()
	r := newSharedRig(t, watching)
	gone, waiter := r.park("BLPOP", "q", "0"), r.park("BLPOP", "q", "0")
	awaitBlocked(t, r.direct, 2)
	gone.Close()
	awaitBlocked(t, r.direct, 1)
	want(t, r.client.Do(eval("redis.call('RPUSH', KEYS[1], 'taken back') return redis.call('RPOP', KEYS[1]) .. ''", "q")...), "taken back")
	r.direct.Do("RPUSH", "q", "x")
	want(t, waiter.Receive(), list("q", "x"))
	want(t, waiter.Do("PING"), "PONG")
}

func TestScriptsThatWatchOnAFullUpstreamCanStillRead(t *testing.T) {
	t.Parallel()
	r := newSharedRig(t, watching)
	pipeline(r.direct, words("MSET a 1 b 2"), words("CONFIG SET maxmemory 1"))
	want(t, r.client.Do(eval("return redis.call('GET', 'a') + redis.call('GET', 'b')")...), "3")
	want(t, r.client.Do(eval("if redis.call('GET', 'a') then return redis.call('GET', 'b') end")...), "2")
	if reply := r.client.Do(eval("redis.call('SET', 'b', redis.call('GET', 'a'))")...); !reply.HasCode("OOM") {
		t.Errorf("got %s", reply)
	}
}

func TestBorrowedConnectionsAreBounded(t *testing.T) {
	t.Parallel()
	const scripts, most = 140, 128
	r := newSharedRig(t, watching)
	var clients []*testenv.Conn
	for i := range scripts {
		latch := "latch" + strings.Repeat("+", i)
		clients = append(clients, r.send(eval(pause+"return 1 -- "+latch, latch)...)) // runs of one script could share
	}
	r.gate.AwaitInfo(t, "luagate_scripts_running", "140")
	borrowed := func() int {
		return strings.Count(r.direct.Do("CLIENT", "LIST").Text(), "-lane-") - r.figure("luagate_lanes")
	}
	testenv.Eventually(t, "all connections to be borrowed", func() bool { return borrowed() >= most })
	for i := range scripts {
		r.direct.Send("HSET", "latch"+strings.Repeat("+", i), "open", "1")
	}
	for _, c := range clients {
		r.direct.Receive()
		want(t, c.Receive(), "1")
	}
	if n := borrowed(); n > most {
		t.Errorf("%d connections were borrowed", n)
	}
}

func TestTheTwoModesDoNotServeTogether(t *testing.T) {
	t.Parallel()
	for first, second := range map[string]string{watching: "--isolation=locks", "--isolation=locks": watching} {
		r := newSharedRig(t, first)
		standby := testenv.LaunchGate(t, "--upstream", r.redis.Addr, second)
		testenv.Eventually(t, "the second to stand by", func() bool { return strings.Contains(standby.Output(), "standing by") })
		want(t, r.client.Do("PUBSUB", "CHANNELS"), list())
		r.gate.Kill()
		standby.AwaitServing(t)
	}
}

func TestWatchRefusesToStartWhereItCannotWork(t *testing.T) {
	t.Parallel()
	plain, lacking := testenv.StartRedis(t), testenv.StartRedis(t, testenv.Without("WATCH")...)
	for reason, flags := range map[string][]string{
		"lacks WATCH":                 {"--upstream", lacking.Addr},
		"journal cannot be used with": {"--upstream", plain.Addr, "--journal", "file"},
		"mirror cannot be used with":  {"--upstream", plain.Addr, "--mirror", lacking.Addr},
	} {
		p := testenv.Start(t, testenv.Command(t, append(flags, watching, "--listen", "127.0.0.1:0")...))
		if p.ExitCode(t) == 0 || !strings.Contains(p.Output(), reason) {
			t.Errorf("%v: %s", flags, p.Output())
		}
	}
}
