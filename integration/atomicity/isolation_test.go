package atomicity

import (
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

// halfway leaves its first key at "half" for as long as it pauses.
const halfway = "redis.call('SET', KEYS[1], 'half')" + pause + "return redis.call('SET', KEYS[1], 'done')"

func TestCommandsThatCouldSeeAScriptsKeysWaitForItsEnd(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode string) {
		r := newRig(t, mode)
		const twoKeys = "redis.call('SET', 'w_1', 'half') redis.call('SET', 'scratch', 1)" + pause +
			"redis.call('DEL', 'scratch', KEYS[1]) return redis.call('SET', 'w_1', 'done')"
		for _, c := range []struct{ command, reply string }{
			{"GET w_1", "done"},
			{"MGET other w_1", "[nil done]"},
			{"APPEND w_1 !", "5"},
			{"KEYS scr*", "[]"},
			{"SCAN 0 MATCH scr* COUNT 100", "[0 []]"},
			{"DBSIZE", "2"},
			{"SORT ids GET w_*", "[done]"},
			{"FLUSHALL", "OK"},
			{"SWAPDB 0 1", "OK"},
			{"NOSUCHCOMMAND x", "ERR unknown command 'NOSUCHCOMMAND', with args beginning with: 'x' "},
		} {
			pipeline(r.client, words("FLUSHALL"), words("RPUSH ids 1"))
			held := r.hold(twoKeys, "latch")
			waiter := r.queue(words(c.command)...)
			want(t, held.finish(), "OK")
			want(t, waiter.Receive(), c.reply)
		}
	})
}

func TestWaitersGetASlotInTheOrderOfTheirArrival(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode string) {
		r := newRig(t, mode)
		held := r.hold(pause, "log", "latch")
		var waiters []*testenv.Conn
		for range 4 {
			waiters = append(waiters, r.queue("RPUSH", "log", "plain"), r.queue(eval("return redis.call('RPUSH', KEYS[1], 'script')", "log")...))
		}
		held.finish()
		for i, waiter := range waiters {
			want(t, waiter.Receive(), strconv.Itoa(i+1))
		}
	})
}

// flood keeps pipelines of a command coming from several clients, until stop is called.
func flood(r *rig, args []string) (stop func()) {
	const clients, depth = 3, 16
	var stopped atomic.Bool
	var group sync.WaitGroup
	for range clients {
		c := r.dial()
		pipeline(c, args)
		c.SendRaw(strings.Repeat(string(encode(args)), depth))
		group.Go(func() {
			for !stopped.Load() {
				if reply, err := c.TryDo(args...); err != nil || reply.IsError() {
					r.t.Errorf("%q: %v, %v", args, reply, err)
					return
				}
			}
			c.Close()
		})
	}
	return func() {
		stopped.Store(true)
		group.Wait()
	}
}

func TestNoKindOfWorkStarvesAnother(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	kinds := [][]string{
		words("MGET a b"),
		words("DBSIZE"),
		eval("return redis.call('INCR', KEYS[1]) + 0", "a"),
		eval("return redis.call('INCR', KEYS[1]) + redis.call('INCR', KEYS[2])", "a", "b"),
		eval("return redis.call('INCR', 'b') + redis.call('INCR', 'a')"),
	}
	for _, flooding := range kinds {
		func() {
			defer flood(r, flooding)()
			for range 10 {
				for _, args := range kinds {
					if reply := r.client.Do(args...); reply.IsError() {
						t.Fatalf("%q in a flood of %q: %v", args, flooding, reply)
					}
				}
			}
		}()
	}
}

func TestASlowScriptDelaysOnlyItsOwnSlots(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode string) {
		r := newRig(t, mode)
		held := r.hold(halfway, "slow", "latch")
		if r.figure("luagate_roaming_runs") != 0 {
			t.Fatal("the script roams")
		}
		sameSlot, roamer := r.queue("GET", "{slow}x"), r.queue(eval("return redis.call('GET', ARGV[1] or KEYS[1])", "slow")...)
		want(t, r.client.Do("INCR", "n"), "1")
		want(t, r.client.Do(eval("return redis.call('INCR', KEYS[1])", "n")...), "2")
		want(t, r.client.Do(eval("return redis.call('INCR', 'n')")...), "3")
		want(t, pipeline(r.client, transaction(words("INCR n"), eval("return redis.call('INCR', 'n')"))...)[3], "[4 5]")
		popper := r.park("BLPOP", "q", "0")
		want(t, r.client.Do("RPUSH", "q", "x"), "1")
		want(t, popper.Receive(), "[q x]")

		held.finish()
		want(t, sameSlot.Receive(), "nil")
		want(t, roamer.Receive(), "done")
	})
}

func TestASlowRoamerThatHasSentNothingDelaysNoOtherRoamer(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	held := r.hold("redis.call('SET', 'reached', 'half')"+pause+"return redis.call('SET', 'reached', 'done')", "latch")
	reader := r.queue("GET", "reached")
	want(t, r.client.Do(eval("return redis.call('INCR', 'n')")...), "1")
	want(t, r.client.Do(eval(early+"return redis.call('INCR', 'n')", "other")...), "2")
	want(t, r.direct.Do("GET", "reached"), "nil")
	held.finish()
	want(t, reader.Receive(), "done")
}

func TestASlowRoamerThatHasWrittenDelaysOnlyRoamersThatWriteEarlyToo(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	held := r.hold("redis.call('SET', 'reached', 'half')"+early+pause+"return redis.call('SET', 'reached', 'done')", "latch")
	reader, roamer := r.queue("GET", "reached"), r.queue(eval(early+"return redis.call('INCR', 'n')", "other")...)
	want(t, r.client.Do(eval("return redis.call('INCR', 'n')")...), "1")
	held.finish()
	want(t, reader.Receive(), "done")
	want(t, roamer.Receive(), "2")
}

func TestScriptsThatReachForEachOthersKeysDoNotDeadlock(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	first := r.hold("redis.call('INCR', KEYS[1])"+pause+"return redis.call('INCR', 'b')", "a", "latch")
	second := r.queue(eval("redis.call('INCR', KEYS[1]) return redis.call('INCR', 'a')", "b")...)
	want(t, first.finish(), "1")
	want(t, second.Receive(), "2")
}

func TestAParkedMoveDoesNotTieItsSourceToASlowScript(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	mover := r.park("BLMOVE", "source", "target", "LEFT", "LEFT", "0")
	held := r.hold(pause, "target", "latch")
	// Two polls of another key show that the source has had its turn as well.
	r.park("BZPOPMIN", "clock", "0")
	polls := r.upstreamCalls("bzpopmin")
	testenv.Eventually(t, "two polls", func() bool { return r.upstreamCalls("bzpopmin") >= polls+2 })
	want(t, r.client.Do("LLEN", "source"), "0")

	held.finish()
	r.client.Do("RPUSH", "source", "x")
	want(t, mover.Receive(), "x")
}

func TestASubscriberSeesAllThatAPublishingRoamerWrites(t *testing.T) {
	t.Parallel()
	const publish, write = "redis.call('PUBLISH', 'news', 'ready')", early + pause + "redis.call('SET', 'result', 'done')"
	for name, commands := range map[string][][]string{
		"in the script":            {eval(publish+write, "latch")},
		"in an earlier script":     transaction(eval(publish), eval(write, "latch")),
		"in an earlier plain call": transaction(words("PUBLISH news ready"), eval(write, "latch")),
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			subscriber, publisher := r.dial(), r.dial()
			subscriber.Do("SUBSCRIBE", "news")
			sendAll(publisher, commands...)
			want(t, subscriber.Receive(), "[message news ready]")
			held, reads := r.awaitPause(publisher, "latch"), r.upstreamCalls("get")
			reader := r.send("GET", "result")
			testenv.Eventually(t, "the GET to wait or to run", func() bool {
				return r.figure("luagate_locks_awaited") == 1 || r.upstreamCalls("get") > reads
			})
			held.open()
			want(t, reader.Receive(), "done")
		})
	}
}

func TestAClientThatLeavesDoesNotCutItsScriptShort(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode string) {
		r := newRig(t, mode)
		held := r.hold(halfway, "k", "latch")
		held.Close()
		reader := r.queue("GET", "k")
		held.open()
		want(t, reader.Receive(), "done")
	})
}
