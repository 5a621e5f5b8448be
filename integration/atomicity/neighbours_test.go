package atomicity

import (
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/testenv"
)

// transfer stands at its pause with one of its two writes sent.
const transfer = "redis.call('INCRBY', KEYS[1], -5)" + early + pause + "return redis.call('INCRBY', KEYS[2], 5)"

func TestOneClientsTroubleDoesNotCutAnothersScript(t *testing.T) {
	// The newest servers do not count GET's reply, as they send it without a copy.
	const large = "return #redis.call('GETRANGE', 'large', 0, -1)"
	for name, c := range map[string]struct {
		setting []string
		trouble []string
		reply   string // a part of the error; empty if the client is closed
	}{
		"a reply past the output limit":         {[]string{"client-output-buffer-limit", "normal 1mb 0 0"}, words("GETRANGE large 0 -1"), ""},
		"a reply past the memory for clients":   {[]string{"maxmemory-clients", "2mb"}, words("GETRANGE large 0 -1"), ""},
		"a script's read past the output limit": {[]string{"client-output-buffer-limit", "normal 1mb 0 0"}, eval(large), "no write was applied"},
		"a script's write past the longest string": {
			[]string{"proto-max-bulk-len", "1mb"}, eval("redis.call('SET', 'x', 1) redis.call('SET', 'y', string.rep('x', 2^21))"), "no write was applied",
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			r.direct.Do("SETRANGE", "large", "20000000", "x")
			want(t, r.client.Do(append(words("CONFIG SET"), c.setting...)...), "OK")
			held := r.hold(transfer, "from", "to", "latch")
			if reply, err := r.send(c.trouble...).TryReceive(); c.reply != "" {
				wantError(t, reply, c.reply)
			} else if err == nil {
				t.Fatalf("got %.50v", reply)
			}
			want(t, held.finish(), "5")
			want(t, r.direct.Do("EXISTS", "x"), "0")
		})
	}
}

func TestCommandsThatWouldCutAScriptWaitForIt(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for i, command := range []string{"ACL SETUSER app -incrby", "ACL DELUSER app", "CLIENT KILL USER app"} {
		want(t, r.client.Do(words("ACL SETUSER app on nopass ~* +@all")...), "OK")
		c, latch := r.dial(), "latch"+strconv.Itoa(i)
		c.Do("AUTH", "app", "any")
		c.Send(eval(transfer, "from", "to", latch)...)
		held := r.awaitPause(c, latch)
		admin := r.queue(words(command)...)
		want(t, held.finish(), strconv.Itoa(5*(i+1)))
		if reply := admin.Receive(); reply.IsError() {
			t.Errorf("%s: %v", command, reply)
		}
	}
}

func TestAClientThatNeverReadsItsLargeRepliesDoesNotFillTheUpstream(t *testing.T) {
	t.Parallel()
	r := newRig(t, "--client-output-limit=16mb")
	r.direct.Do("SETRANGE", "large", "1000000", "x")
	sendAll(r.dial(), slices.Repeat([][]string{words("GET large")}, 1500)...)
	testenv.Eventually(t, "the client to be closed", func() bool { return strings.Contains(r.gate.Output(), "--client-output-limit") })
	want(t, r.client.Do("SET", "k", "1"), "OK")
	if peak := infoNumber(r.direct, "memory", "used_memory_peak:"); peak > 64<<20 {
		t.Errorf("the upstream has grown to %d bytes", peak)
	}
}

func TestARequestThatWaitsForASlowScriptKeepsNobodyFromItsFreeSlots(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	held := r.hold(halfway, "x", "latch")
	const both = "return {redis.call('GET', KEYS[1]), redis.call('INCR', KEYS[2])}"
	script, reader, counter := r.queue(eval(both, "x", "y")...), r.queue("MGET", "x", "y"), r.queue("DBSIZE")
	want(t, r.client.Do("GET", "y"), "nil")
	want(t, r.client.Do(eval("return redis.call('INCR', KEYS[1])", "y")...), "1")
	want(t, r.client.Do(eval(both, "z", "y")...), "[nil 2]")
	want(t, r.client.Do("INCR", "z"), "1")
	held.finish()
	want(t, script.Receive(), "[done 3]")
	want(t, reader.Receive(), "[done 3]")
	want(t, counter.Receive(), "4")
}

func TestARequestIsNotStarvedBySlowScriptsThatTakeTurnsOnItsSlots(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	held := r.hold(pause, "x", "latch")
	reader := r.queue("MGET", "x", "y")
	for turn := 0; ; turn++ {
		next := r.send(eval(pause, []string{"y", "x"}[turn%2], "latch"+strconv.Itoa(turn))...)
		if turn == 3 {
			r.gate.AwaitInfo(t, "luagate_locks_awaited", "2")
			held.finish()
			want(t, reader.Receive(), "[nil nil]") // although next has yet to end
			paused{next, r, "latch3"}.finish()
			return
		}
		passed := r.awaitPause(next, "latch"+strconv.Itoa(turn))
		held.finish()
		held = passed
	}
}

func TestAScriptThatRoamsWithoutTheViewLeavesTheWayFreeForOthers(t *testing.T) {
	t.Parallel()
	r := newRelayedRig(t, "--upstream-lacks=type")
	roamer := append(eval("return {redis.call('GET', ARGV[1])}", "k"), "k")
	r.relay.trapCommand("GET", "k")
	holder := r.send(eval("return {redis.call('GET', KEYS[1])}", "k")...)
	trip := r.relay.await()
	waiter := r.queue(roamer...)
	trip.resume()
	holder.Receive()
	want(t, waiter.Receive(), list("nil"))
	want(t, r.client.Do(roamer...), list("nil"))
}

func TestReadsAndTimeoutsGoOnWhileWritesArePaused(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode string) {
		r := newRig(t, mode)
		r.client.Do("SET", "k", "1")
		blocked := r.park("BLPOP", "q", "1")
		want(t, r.client.Do("CLIENT", "PAUSE", "600000", "WRITE"), "OK")
		plain, script := r.send("INCR", "k"), r.send(eval("return redis.call('INCR', KEYS[1]) + 0", "k")...)
		multi := r.dial()
		sendAll(multi, transaction(words("INCR k"))...)
		want(t, blocked.Receive(), "nil")
		want(t, r.client.Do("GET", "k"), "1")
		want(t, r.client.Do("LLEN", "q"), "0")
		want(t, r.client.Do("EVAL_RO", "return redis.call('GET', KEYS[1])", "1", "k"), "1")
		want(t, r.client.Do("CLIENT", "UNPAUSE"), "OK")
		plain.Receive()
		script.Receive()
		receive(multi, 3)
		want(t, r.client.Do("GET", "k"), "4")
	})
}

func TestAClientsCommandsTakeEffectInOrderAroundARefusedCall(t *testing.T) {
	t.Parallel()
	r := newRig(t, "--journal", "journal.aof")
	want(t, r.client.Do(words("ACL SETUSER app on nopass ~* +@all -sadd -exists")...), "OK")
	c, monitor := r.dial(), testenv.Dial(t, r.redis.Addr)
	c.Do("AUTH", "app", "any")
	monitor.Do("MONITOR")
	replies := pipeline(c, eval("redis.call('SET', KEYS[1], 1) redis.call('SADD', KEYS[2], 1)", "a", "s"), words("INCR b"), words("SET c 1"))
	wantError(t, replies[0], testenv.ByVersion("can't run this command", "no permissions to run"))
	for _, next := range []string{`"SET" "a"`, `"INCR" "b"`, `"SET" "c"`} {
		line := monitor.Receive().Text()
		for !strings.Contains(line, `"SET"`) && !strings.Contains(line, `"INCR"`) {
			line = monitor.Receive().Text()
		}
		if !strings.Contains(line, next) {
			t.Fatalf("the upstream ran %s in the place of %s", line, next)
		}
	}
}

func TestAPublishWaitsForTheSubscriptionsThatLuagateHasRead(t *testing.T) {
	t.Parallel()
	r := newRelayedRig(t)
	for i, publish := range [][]string{words("PUBLISH news x"), eval("redis.call('SET', 'k', 1) return redis.call('PUBLISH', 'news', 'x')")} {
		// luagate gives a subscriber 100 ms, which a busy machine can miss.
		testenv.Eventually(t, "a PUBLISH that waited", func() bool {
			subscriber := r.dial()
			defer subscriber.Close()
			r.relay.trapCommand("SUBSCRIBE", "news", strconv.Itoa(i))
			testenv.Eventually(t, "no subscriber", func() bool { return show(r.direct.Do("PUBSUB", "NUMSUB", "news")) == "[news 0]" })
			subscriber.Send("SUBSCRIBE", "news", strconv.Itoa(i))
			delayed := r.relay.await()
			r.client.Send(publish...)
			time.Sleep(20 * time.Millisecond) // for a PUBLISH that would not wait
			delayed.resume()
			return show(r.client.Receive()) == "1"
		})
	}
}

func TestAMessageComesBehindTheTransactionThatHasSubscribed(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	c := r.dial()
	sendAll(c, transaction(words("SUBSCRIBE news"), eval(pause+"return 1", "latch"))...)
	receive(c, 3)
	held := r.awaitPause(c, "latch")
	want(t, r.direct.Do("PUBLISH", "news", "early"), "1")
	want(t, held.finish(), list(list("subscribe", "news", "1"), "1"))
	want(t, c.Receive(), list("message", "news", "early"))
}

func TestInfoDoesNotCountAScriptsTemporaryKey(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	held := r.hold("redis.call('SET', KEYS[1], 1)"+early+pause+"redis.call('DEL', KEYS[1], KEYS[2])", "temporary", "latch")
	asked := []*testenv.Conn{r.queue("INFO", "keyspace"), r.queue("INFO")}
	held.finish()
	for _, c := range asked {
		if info := c.Receive().Text(); strings.Contains(info, "db0:") {
			t.Errorf("got %s", info)
		}
	}
}
