package atomicity

import (
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

// outlast defines the functions of the scripts below. wait returns some
// milliseconds later by the upstream's clock.
const outlast = `
	local function now()
		local time = redis.call('TIME')
		return time[1] * 1000 + math.floor(time[2] / 1000)
	end
	local function wait(ms)
		local till = now() + ms
		while now() < till do end
	end
`

// alive ends a script that has come too late for its key.
const alive = " if redis.call('EXISTS', KEYS[1]) == 0 then return 'too late' end "

// stalled reports whether a script started too late, or was told that the
// machine stalled for longer than a key can be held in advance.
func stalled(reply resp.Value) bool {
	return reply.Text() == "too late" || strings.Contains(show(reply), "a key expired in mid-script")
}

// unlessStalled repeats an attempt until it reports that it ran undisturbed.
// Only the two signs above excuse an attempt: a wrong result fails the test.
func unlessStalled(t *testing.T, attempt func() bool) {
	t.Helper()
	testenv.Eventually(t, "a run without a stall", attempt)
}

// Each case starts with k at 1, with ttl milliseconds to live if that is set.
var expiryCases = map[string]struct{ ttl, script, reply, k, other string }{
	"a deadline that is near at the first read": {"70", alive + "wait(90) return redis.call('INCR', KEYS[1])", "2", "gone", "gone"},
	"a deadline that comes near later":          {"220", alive + "wait(240) return redis.call('INCR', KEYS[1])", "2", "gone", "gone"},
	"after a write to another key": {
		"150", "redis.call('INCR', KEYS[2])" + alive + "wait(170) return redis.call('GET', KEYS[1])", "1", "gone", "lasting",
	},
	"after a write to the key": {
		"150", alive + "local n = redis.call('INCR', KEYS[1]) wait(170) return redis.call('INCR', KEYS[1])", "3", "gone", "gone",
	},
	"a key that was not declared": {
		"150", "if not redis.call('GET', 'k') then return 'too late' end wait(170) return redis.call('INCR', 'k')", "2", "gone", "gone",
	},
	"SET with PX":   {"", "redis.call('SET', KEYS[1], 5, 'PX', 1) wait(20) return redis.call('INCR', KEYS[1])", "6", "gone", "gone"},
	"SET with PXAT": {"", "redis.call('SET', KEYS[1], 5, 'PXAT', now() + 80)" + alive + "wait(100) return redis.call('INCR', KEYS[1])", "6", "gone", "gone"},
	"PSETEX":        {"", "redis.call('PSETEX', KEYS[1], 130, 5) wait(150) return redis.call('INCR', KEYS[1])", "6", "gone", "gone"},
	"PEXPIRE":       {"", "redis.call('PEXPIRE', KEYS[1], 10) wait(30) return redis.call('INCR', KEYS[1])", "2", "gone", "gone"},
	"GETEX":         {"", "local v = redis.call('GETEX', KEYS[1], 'PX', 10) wait(30) return redis.call('INCR', KEYS[1])", "2", "gone", "gone"},
	"RESTORE": {
		"", "redis.call('RESTORE', KEYS[2], 10, redis.call('DUMP', KEYS[1])) wait(30) return redis.call('INCR', KEYS[2])", "2", "lasting", "gone",
	},
	"a deadline in the past": {"", "redis.call('PEXPIRE', KEYS[1], -1) return redis.call('INCR', KEYS[1])", "1", "lasting", "gone"},
	"a hold does not show": {
		"70", alive + `local near = redis.call('PTTL', KEYS[1]) <= 200 and redis.call('PEXPIRETIME', KEYS[1]) <= now() + 70
		wait(200) return {near, redis.call('PTTL', KEYS[1]), redis.call('TTL', KEYS[1]), redis.call('EXPIRETIME', KEYS[1]) <= now() / 1000 + 1}`,
		"[1 0 0 1]", "gone", "gone",
	},
	"a longer TTL replaces a hold": {"70", alive + "wait(90) return redis.call('EXPIRE', KEYS[1], 100)", "1", "long", "gone"},
	"PERSIST ends a hold":          {"70", alive + "wait(90) return redis.call('PERSIST', KEYS[1])", "1", "lasting", "gone"},
	"SET ends a hold":              {"70", alive + "wait(90) return redis.call('SET', KEYS[1], 5)", "OK", "lasting", "gone"},
	"GETSET ends a hold":           {"70", alive + "wait(90) return redis.call('GETSET', KEYS[1], 5)", "1", "lasting", "gone"},
	"a new key has no hold": {
		"70", alive + "wait(90) redis.call('GETDEL', KEYS[1]) return redis.call('INCR', KEYS[1])", "1", "lasting", "gone",
	},
	"KEEPTTL keeps the true deadline": {"70", alive + "wait(90) return redis.call('SET', KEYS[1], 5, 'KEEPTTL')", "OK", "gone", "gone"},
	"NX sees the deadline":            {"70", alive + "wait(90) return redis.call('EXPIRE', KEYS[1], 100, 'NX')", "0", "gone", "gone"},
	"GT compares the true deadline": {
		"70", alive + "wait(90) return {redis.call('PEXPIRE', KEYS[1], 1000, 'GT'), redis.call('PERSIST', KEYS[1])}", "[1 1]", "lasting", "gone",
	},
	"LT compares the true deadline": {"70", alive + "wait(90) return redis.call('PEXPIRE', KEYS[1], 1000, 'LT')", "0", "gone", "gone"},
	"GT and LT with a short TTL": {
		"100000", `local greater, less = redis.call('PEXPIRE', KEYS[1], 20, 'GT'), redis.call('PEXPIRE', KEYS[1], 20, 'LT')
		wait(40) return {greater, less, redis.call('GET', KEYS[1])}`, "[0 1 1]", "gone", "gone",
	},
	"GT behind a write that the view cannot follow": {
		"70", alive + `redis.pcall('BITFIELD', KEYS[1], 'SET', 'u8', 0, 50)
		return {redis.call('PEXPIRE', KEYS[1], 1500, 'GT'), redis.call('PERSIST', KEYS[1])}`, "[1 1]", "lasting", "gone",
	},
	"a key is held again behind such an LT": {
		"70", alive + `wait(90) redis.pcall('BITFIELD', KEYS[1], 'SET', 'u8', 0, 50) local less = redis.call('PEXPIRE', KEYS[1], 5000, 'LT')
		wait(30) return {less, redis.call('INCR', KEYS[1])}`, "[0 3]", "gone", "gone",
	},
	"GT on the copy of a held key": {
		"70", alive + `wait(20) redis.pcall('COPY', KEYS[1], KEYS[2])
		return {redis.call('PEXPIRE', KEYS[2], 1500, 'GT'), redis.call('PERSIST', KEYS[2])}`, "[1 1]", "gone", "lasting",
	},
	"the copy is held again behind such an LT": {
		"70", alive + `wait(90) redis.pcall('COPY', KEYS[1], KEYS[2]) local less = redis.call('PEXPIRE', KEYS[2], 5000, 'LT')
		wait(30) return {less, redis.call('INCR', KEYS[2])}`, "[0 2]", "gone", "gone",
	},
	"MOVE takes no deadline along that was removed": {
		"70", alive + `redis.call('PERSIST', KEYS[1]) redis.call('MOVE', KEYS[1], 1) wait(90)
		redis.call('SELECT', 1) return redis.call('MOVE', KEYS[1], 0)`, "1", "lasting", "gone",
	},
	"SWAPDB takes no deadline along that was removed": {
		"220", alive + "redis.call('PERSIST', KEYS[1]) redis.call('SWAPDB', 0, 2) wait(240) return redis.call('SWAPDB', 0, 2)", "OK", "lasting", "gone",
	},
	"RENAME takes the deadline along": {
		"70", alive + "redis.call('RENAME', KEYS[1], KEYS[2]) wait(90) return {redis.call('INCR', KEYS[1]), redis.call('INCR', KEYS[2])}",
		"[1 2]", "lasting", "gone",
	},
	"RENAME onto a held key": {
		"70", alive + "redis.call('SET', KEYS[2], 5) redis.call('RENAME', KEYS[2], KEYS[1]) wait(90) return redis.call('GET', KEYS[1])",
		"5", "lasting", "gone",
	},
	"COPY copies the deadline": {
		"70", alive + "redis.call('COPY', KEYS[1], KEYS[2]) wait(90) return redis.call('MGET', KEYS[1], KEYS[2])", "[1 1]", "gone", "gone",
	},
}

// Redis runs the cases too, which shows that they ask for the right thing.
func TestNoKeyExpiresInsideAScript(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T) string{
		"shared":     func(t *testing.T) string { return newRig(t, testenv.Dialect70, shared).gate.Addr },
		"own":        func(t *testing.T) string { return newRig(t, testenv.Dialect70, own).gate.Addr },
		"unbuffered": func(t *testing.T) string { return newRig(t, testenv.Dialect70, "--buffer-writes=false").gate.Addr },
		"Redis":      func(t *testing.T) string { return testenv.StartRedis(t).Addr },
	} {
		t.Run(name, func(t *testing.T) {
			if name == "Redis" {
				testenv.NeedRedis70(t, "TIME stands still in the scripts of later servers")
			}
			t.Parallel()
			addr := start(t)
			for name, c := range expiryCases {
				t.Run(name, func(t *testing.T) {
					client, set := testenv.Dial(t, addr), words("SET k 1")
					if c.ttl != "" {
						set = append(set, "PX", c.ttl)
					}
					client.Do("SCRIPT", "LOAD", outlast+c.script)
					var reply resp.Value
					unlessStalled(t, func() bool {
						reply = pipeline(client, words("DEL other"), set, eval(outlast+c.script, "k", "other"))[2]
						return !stalled(reply)
					})
					want(t, reply, c.reply)
					wantAfterlife(t, client, "k", c.k)
					wantAfterlife(t, client, "other", c.other)
				})
			}
		})
	}
}

// wantAfterlife takes a last moment for "gone", which is far less than a hold that was not undone.
func wantAfterlife(t *testing.T, c *testenv.Conn, key, wanted string) {
	t.Helper()
	const lastMoment = 200
	got := "short"
	switch ms, _ := c.Do("PTTL", key).Int(); {
	case ms == -1:
		got = "lasting"
	case ms < lastMoment:
		got = "gone"
	case ms > 10_000:
		got = "long"
	}
	if got != wanted {
		t.Errorf("%s is %s after the script, want %s", key, got, wanted)
	}
}

// clock returns the upstream's time in milliseconds.
func (r *rig) clock() int64 {
	now := r.direct.Do("TIME")
	seconds, _ := resp.ParseInt(now.At(0).Bytes())
	micros, _ := resp.ParseInt(now.At(1).Bytes())
	return seconds*1000 + micros/1000
}

// setMortal sets k to 1 for some milliseconds, and returns its deadline.
func (r *rig) setMortal(ms int64) int64 {
	deadline := r.clock() + ms
	r.direct.Do("SET", "k", "1", "PXAT", strconv.FormatInt(deadline, 10))
	return deadline
}

func (r *rig) awaitClock(ms int64) {
	testenv.Eventually(r.t, "the upstream's clock", func() bool { return r.clock() > ms })
}

// deadline returns that of k, and whether k is still there.
func (r *rig) deadline() (int64, bool) {
	deadline, _ := r.direct.Do("PEXPIRETIME", "k").Int()
	return deadline, deadline != -2
}

func TestAKeyThatWasHeldGetsItsExactDeadlineBack(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode string) {
		r := newRig(t, mode)
		unlessStalled(t, func() bool {
			holds, deadline := r.upstreamCalls("pexpire"), r.setMortal(95)
			reply := r.client.Do(eval(alive+"redis.call('INCR', KEYS[1]) return redis.call('PEXPIRETIME', KEYS[1]) + 0", "k")...)
			restored, exists := r.deadline()
			if stalled(reply) || r.clock() >= deadline-5 {
				return false
			}
			want(t, reply, strconv.FormatInt(deadline, 10))
			if !exists || restored != deadline || r.upstreamCalls("pexpire") == holds {
				t.Fatalf("the deadline was %d, and is %d after %d holds", deadline, restored, r.upstreamCalls("pexpire")-holds)
			}
			return true
		})
	})
}

func TestAKeyThatWasHeldExpiresWithItsEvent(t *testing.T) {
	t.Parallel()
	r := newRig(t, testenv.Dialect70)
	r.direct.Do("CONFIG", "SET", "notify-keyspace-events", "Ex")
	subscriber := r.dial()
	subscriber.Do("SUBSCRIBE", "__keyevent@0__:expired")
	// Redis itself deletes a key without the event if its clock ticks past a TTL of 1 ms as it sets it.
	for range 3 {
		r.client.Do(eval(outlast+"redis.call('SET', KEYS[1], 1, 'PX', 5) wait(20)", "k")...)
		want(t, r.client.Do("EXISTS", "k"), "0")
	}
	want(t, subscriber.Receive(), "[message __keyevent@0__:expired k]")
}

func TestAKeyIsHeldForAsLongAsItsScriptWaitsForALock(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	unlessStalled(t, func() bool {
		r.direct.Do("DEL", "latch")
		held := r.hold(pause, "far", "latch")
		roamer := r.queue(eval("redis.call('SET', 'k', 1, 'PX', 50) local _ = redis.call('GET', 'k') "+
			early+"redis.call('GET', 'far') return redis.call('INCR', 'k')", "other")...)
		first, _ := r.deadline()
		r.awaitClock(first) // so the hold has had to be renewed
		held.finish()
		reply := roamer.Receive()
		if !stalled(reply) {
			want(t, reply, "2")
		}
		return !stalled(reply)
	})
	wantAfterlife(t, r.client, "k", "gone")
}

func TestNoKeyExpiresBetweenTheScriptsOfATransaction(t *testing.T) {
	t.Parallel()
	r := newRig(t, testenv.Dialect70)
	unlessStalled(t, func() bool {
		reply := pipeline(r.client, transaction(words("SET k 1 PX 20"), eval(outlast+"wait(40)"), words("INCR k"), words("PTTL k"))...)[5]
		if !stalled(reply) {
			want(t, reply, "[OK nil 2 0]")
		}
		return !stalled(reply)
	})
	wantAfterlife(t, r.client, "k", "gone")
}

func TestAScriptThatComesAfterADeadlineDoesNotJoinOneThatHoldsTheKey(t *testing.T) {
	t.Parallel()
	r := newRelayedRig(t)
	r.direct.Do(words("HSET h first a second b third c last d")...)
	testenv.Eventually(t, "the key to be held", func() bool {
		deadline, holds := r.setMortal(300), r.upstreamCalls("pexpire")
		r.relay.trapCommand("HGET", "h", "first")
		// A new text has no habits, so each read takes a trip.
		slow := r.send(eval("local v = redis.call('GET', KEYS[1]) for _, field in ipairs{'first', 'second', 'third', 'last'} do "+
			"v = redis.call('HGET', KEYS[2], field) end return v -- "+strconv.FormatInt(deadline, 10), "k", "h")...)
		trip := r.relay.await()
		r.awaitClock(deadline - 80)
		r.relay.trapCommand("HGET", "h", "last")
		trip.resume()
		trip = r.relay.await()
		r.awaitClock(deadline + 5)
		wasHeld := r.upstreamCalls("pexpire") > holds
		late := r.queue(eval("return {redis.call('GET', KEYS[1])}", "k")...)
		trip.resume()
		slow.Receive()
		want(t, late.Receive(), list("nil"))
		return wasHeld
	})
}

func TestAHeldKeyStillExpiresIfLuagateIsKilled(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.hold("redis.call('SET', KEYS[1], 1, 'PX', 5)"+early+pause, "k", "latch")
	r.gate.Kill()
	if ms, _ := r.direct.Do("PTTL", "k").Int(); ms == -1 || ms > 2000 {
		t.Errorf("the key's PTTL is %d", ms)
	}
}

func TestAUserWhoCannotHoldKeysKeepsItsOwnDeadlines(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for _, lacking := range []string{"-pexpire", "-pexpireat"} {
		want(t, r.client.Do("ACL", "SETUSER", "app", "on", "nopass", "~*", "+@all", lacking), "OK")
		c := r.dial()
		c.Do("AUTH", "app", "any")
		r.setMortal(95)
		c.Do(eval("local _ = redis.call('GET', KEYS[1]) _ = redis.call('SET', KEYS[2], 1, 'PX', 50) return 1", "k", "other")...)
		wantAfterlife(t, r.direct, "k", "gone")
		wantAfterlife(t, r.direct, "other", "gone")
	}
}

// limiter refuses for ever if its key expires between EXISTS and INCR.
const limiter = `
	if redis.call('EXISTS', KEYS[1]) == 1 then return redis.call('INCR', KEYS[1]) end
	redis.call('SET', KEYS[1], 1, 'PX', 3)
	return 1`

func TestARateLimitersCounterNeverLosesItsTTL(t *testing.T) {
	inModes(t, map[string]string{"shared": shared, "own": own, "watching": watching}, func(t *testing.T, mode string) {
		r := newRig(t, mode)
		var clients sync.WaitGroup
		for _, key := range words("contended contended contended alone") {
			c := r.dial()
			clients.Go(func() {
				for runs, windows, began := 0, 0, time.Now(); windows < 30; runs++ {
					count, err := c.TryDo(eval(limiter, key)...)
					ttl, _ := c.TryDo("PTTL", key)
					if err != nil || count.IsError() && !stalled(count) || ttl.Text() == "-1" || time.Since(began) > testenv.Patience {
						t.Errorf("run %d, in window %d, gave %v (%v) and left a PTTL of %v", runs, windows, count, err, ttl)
						return
					}
					if count.Text() == "1" {
						windows++
					}
				}
			})
		}
		clients.Wait()
	})
}

func TestACounterKeepsExpiringWhenItsWriteIsDelayed(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode string) {
		r := newRelayedRig(t, mode)
		unlessStalled(t, func() bool {
			r.relay.trapCommand("INCR", "k")
			r.setMortal(400)
			c := r.send(eval(alive+"return redis.call('INCR', KEYS[1])", "k")...)
			testenv.Eventually(t, "the key to expire", func() bool { _, exists := r.deadline(); return !exists })
			if r.relay.trapped() == nil {
				c.Close()
				return false
			}
			r.relay.trapped().resume()
			wantError(t, c.Receive(), "a key expired in mid-script")
			return true
		})
		wantAfterlife(t, r.client, "k", "gone")
	})
}

func TestAStalledUpstreamDoesNotShortenADeadline(t *testing.T) {
	t.Parallel()
	r := newRelayedRig(t)
	unlessStalled(t, func() bool {
		r.relay.trapCommand("PTTL", "k")
		c := r.send(eval(alive+"return 1", "k")...)
		stall := r.relay.await()
		// The stall lasts longer than the key has left when it ends.
		deadline := r.setMortal(900)
		r.awaitClock(deadline - 400)
		stall.resume()
		c.Receive()
		after, exists := r.deadline()
		if r.clock() >= deadline-5 {
			return false
		}
		if !exists || after != deadline {
			t.Fatalf("the deadline was %d, and is %d", deadline, after)
		}
		return true
	})
}
