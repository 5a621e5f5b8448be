package atomicity

import (
	"fmt"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/serve/blocking"
	"github.com/luagate/luagate/internal/testenv"
)

func TestBlockedClientsAreServedAfterTheScriptAndBeforeAnyoneElse(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode string) {
		r := newRig(t, mode)
		first, second := r.park("BLPOP", "q", "0"), r.park("BLPOP", "q", "0")
		held := r.hold("redis.call('RPUSH', KEYS[1], 2, 3)"+pause+"return redis.call('LPUSH', KEYS[1], 1)", "q", "latch")
		r.gate.AwaitInfo(t, "luagate_locks_awaited", "1") // the poll, which must not take anything yet
		latecomer := r.queue("LPOP", "q")
		want(t, held.finish(), "3")
		want(t, first.Receive(), "[q 1]")
		want(t, second.Receive(), "[q 2]")
		want(t, latecomer.Receive(), "3")
	})
}

func TestARoamerDoesNotOvertakeABlockedClient(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	waiter := r.park("BLPOP", "q", "0")
	held := r.hold(pause+"return redis.call('RPUSH', KEYS[1], 'x')", "q", "latch")
	r.gate.AwaitInfo(t, "luagate_locks_awaited", "1") // the poll
	roamer := r.queue(eval("return redis.call('LPOP', 'q')")...)
	held.finish()
	want(t, roamer.Receive(), "nil")
	want(t, waiter.Receive(), "[q x]")
}

func TestAWaiterThatLeavesDuringAScriptTakesNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	waiter := r.park("BLPOP", "q", "0")
	held := r.hold("redis.call('RPUSH', KEYS[1], 'x')"+pause, "q", "latch")
	waiter.Close()
	held.finish()
	want(t, r.client.Do("LRANGE", "q", "0", "-1"), "[x]")
}

func TestAWaitLastsAsLongAsItsTimeout(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for _, command := range []string{"BLPOP q 0.15", "XREAD BLOCK 150 STREAMS s $"} {
		began := time.Now()
		want(t, r.client.Do(words(command)...), "nil")
		if waited := time.Since(began); waited < 150*time.Millisecond {
			t.Errorf("%s gave up after %v", command, waited)
		}
	}
}

func TestWritesThatBypassLuagateStillServeItsWaiters(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode string) {
		r := newRig(t, mode)
		for _, c := range []struct{ wait, write, reply string }{
			{"BLPOP q 0", "RPUSH q x", "[q x]"},
			{"BLMOVE q p LEFT LEFT 0", "RPUSH q x", "x"},
			{"BZPOPMIN z 0", "ZADD z 1 x", "[z x 1]"},
			{"XREAD BLOCK 0 STREAMS s $", "XADD s 1-1 f v", "[[s [[1-1 [f v]]]]]"},
		} {
			waiter := r.park(words(c.wait)...)
			r.direct.Do(words(c.write)...)
			want(t, waiter.Receive(), c.reply)
		}

		early := r.park("BLPOP", "q", "0")
		r.direct.Do("RPUSH", "q", "1", "2")
		want(t, r.client.Do("BLPOP", "q", "0"), "[q 2]")
		want(t, early.Receive(), "[q 1]")
	})
}

func TestAWaiterSurvivesItsUserLosingMulti(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	waiter := r.park("BLPOP", "q", "0")
	r.direct.Do("ACL", "SETUSER", "default", "-multi")
	testenv.Eventually(t, "a poll to be refused MULTI", func() bool { return r.direct.Do("ACL", "LOG").Len() > 0 })
	want(t, r.client.Do("RPUSH", "q", "x"), "1")
	want(t, waiter.Receive(), "[q x]")
}

func TestAMoveThatAFullUpstreamRefusesHoldsUpNoPop(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	first, second := r.park(words("BLMOVE q p LEFT LEFT 0")...), r.park(words("BRPOPLPUSH q p 0")...)
	popper := r.park("BLPOP", "q", "0")
	pipeline(r.client, transaction(words("RPUSH q 1 2 3"), words("CONFIG SET maxmemory 1"))...)
	want(t, popper.Receive(), "[q 1]")
	want(t, r.client.Do("CONFIG", "SET", "maxmemory", "0"), "OK")
	want(t, first.Receive(), "2")
	want(t, second.Receive(), "3")
	want(t, r.client.Do("LRANGE", "p", "0", "-1"), "[3 2]")
}

func TestABlockedStreamReaderGetsAThousandEntriesAtMost(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	compareWithRedis(t, r, testenv.StartRedis(t), map[string][]string{"XREAD": {
		"a waits XREAD BLOCK 0 STREAMS s $", "b waits XREAD COUNT 0 BLOCK 0 STREAMS s $", "c waits XREAD COUNT 1001 BLOCK 0 STREAMS s $",
		`EVAL "for i = 1, 1002 do redis.call('XADD', 's', i, 'f', 'v') end" 0`,
		"a reads", "b reads", "c reads",
	}})
}

func TestANewStreamReaderDoesNotWaitOutAPause(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	want(t, r.client.Do(words("XGROUP CREATE s g $ MKSTREAM")...), "OK")
	consumer := r.park(words("XREADGROUP GROUP g a BLOCK 0 STREAMS s >")...)
	want(t, r.client.Do("CLIENT", "PAUSE", "600000", "WRITE"), "OK")
	// A poll that began before luagate knew of the pause has to end first.
	r.direct.Do("CLIENT", "UNPAUSE")
	r.client.Do("XLEN", "s")
	r.direct.Do("CLIENT", "PAUSE", "600000", "WRITE")

	reader := r.park(words("XREAD BLOCK 0 STREAMS s $")...)
	want(t, r.client.Do("XLEN", "s"), "0")
	want(t, r.client.Do("CLIENT", "UNPAUSE"), "OK")
	r.client.Do(words("XADD s 1-1 f v")...)
	want(t, consumer.Receive(), "[[s [[1-1 [f v]]]]]")
	want(t, reader.Receive(), "[[s [[1-1 [f v]]]]]")
}

func TestAThousandWaitersDoNotMakeAPushDearer(t *testing.T) {
	t.Parallel()
	const crowd, pushes = 1000, 100
	r := newRig(t)
	var front []*testenv.Conn
	for range pushes {
		front = append(front, r.park("BLPOP", "q", "0"))
	}
	for range crowd - pushes {
		r.send("BLPOP", "q", "0")
	}
	awaitBlocked(t, r.client, crowd)

	began, before := time.Now(), r.upstreamCalls("blpop")+r.upstreamCalls("lpop")
	for i, waiter := range front {
		r.client.Do("RPUSH", "q", strconv.Itoa(i))
		want(t, waiter.Receive(), list("q", strconv.Itoa(i)))
	}
	attempts := r.upstreamCalls("blpop") + r.upstreamCalls("lpop") - before
	// For each push, one attempt takes the element and one finds the list empty.
	if most := 2*pushes + 2 + int(time.Since(began)/blocking.PollInterval); attempts < pushes || attempts > most {
		t.Errorf("%d pushes took %d attempts to pop, want %d to %d", pushes, attempts, pushes, most)
	}
}

func TestNoScriptTakesWhatABlockedMoveWasGiven(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for i, push := range [][]string{words("RPUSH src x"), eval("return redis.call('RPUSH', KEYS[1], 'x')", "src")} {
		for j, begin := range []string{"", early} {
			mover := r.park("BLMOVE", "src", "dst", "LEFT", "LEFT", "0")
			roamer := r.hold(begin+"local _ = redis.call('LLEN', 'dst')"+pause+"return redis.call('LPOP', 'src')", fmt.Sprint("latch", i, j))
			pusher := r.queue(push...)
			want(t, roamer.finish(), "nil")
			want(t, pusher.Receive(), "1")
			want(t, mover.Receive(), "x")
		}
	}
}

func TestAWaiterOnSeveralKeysIsServedByTheFirstThatWasFilled(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for _, addr := range []string{r.gate.Addr, testenv.StartRedis(t).Addr} {
		c, waiter := testenv.Dial(t, addr), testenv.Dial(t, addr)
		for _, commands := range [][][]string{
			{eval("redis.call('DEL', 'k1') redis.call('RPUSH', 'k2', 'b') redis.call('RPUSH', 'k1', 'a')")},
			transaction(words("DEL k1"), words("RPUSH k2 b"), words("RPUSH k1 a")),
			transaction(words("RPOPLPUSH k1 k2"), words("RPUSH k2 b"), words("RPUSH k1 a")),
		} {
			c.Do("FLUSHALL")
			park(t, c, waiter, "BLPOP", "k1", "k2", "0")
			pipeline(c, commands...)
			want(t, waiter.Receive(), testenv.ByVersion("[k2 b]", "[k1 a]"))
		}
	}
}

func TestIdleWaitersCostTheUpstreamLittle(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	const waiters = 1000
	var last *testenv.Conn
	for i := range waiters {
		if key := "q" + strconv.Itoa(i); i%10 == 0 {
			r.send("XREAD", "BLOCK", "0", "STREAMS", key, "$")
		} else {
			last = r.send("BLPOP", key, "0")
		}
	}
	awaitBlocked(t, r.client, waiters)
	commands := func() int { return infoNumber(r.direct, "stats", "total_commands_processed:") }
	began, before := time.Now(), commands()
	time.Sleep(time.Second)
	// A slow machine only makes it fewer.
	if rate := float64(commands()-before) / time.Since(began).Seconds(); rate >= 500 {
		t.Errorf("the upstream gets %.0f commands a second", rate)
	}
	r.direct.Do("RPUSH", "q999", "x")
	want(t, last.Receive(), "[q999 x]")
}

func TestShuttingDownDoesNotLookLikeATimeout(t *testing.T) {
	inModes(t, map[string]string{"locks": shared, "watch": watching}, func(t *testing.T, mode string) {
		r := newRig(t, mode)
		waiter := r.park("BLPOP", "q", "0")
		r.gate.Signal(syscall.SIGTERM)
		r.gate.ExitCode(t)
		if reply, err := waiter.TryReceive(); err == nil {
			t.Errorf("got %v, want a closed connection", reply)
		}
	})
}

func TestAPollDoesNotPopAListThatIsMissing(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	want(t, r.client.Do(words("ACL SETUSER worker on nopass ~* +brpop")...), "OK")
	waiter := r.dial()
	want(t, waiter.Do("AUTH", "worker", "any"), "OK")
	park(t, r.client, waiter, "BRPOP", "q", "0")
	r.client.Do("LLEN", "q") // behind the first try, which counts as blocked too
	pops, looks := r.upstreamCalls("brpop"), r.upstreamCalls("exists")
	testenv.Eventually(t, "two polls", func() bool { return r.upstreamCalls("exists") >= looks+2 || r.upstreamCalls("brpop") > pops })
	if r.upstreamCalls("brpop") > pops {
		t.Error("a poll ran BRPOP, which for this user waits in the upstream")
	}
	r.direct.Do("RPUSH", "q", "x")
	want(t, waiter.Receive(), "[q x]")
}
