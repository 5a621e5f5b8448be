package atomicity

import (
	"testing"
	"time"

	"github.com/luagate/luagate/internal/testenv"
)

var busy = "BUSY " + testenv.Name() + " is busy running a script. You can only call SCRIPT KILL or SHUTDOWN NOSAVE."

const (
	notBusy    = "NOTBUSY No scripts in execution right now."
	killed     = "Script killed by user with SCRIPT KILL"
	unkillable = "UNKILLABLE Sorry the script already executed write commands against the dataset."
)

// passTimeLimit makes the scripts that are running overdue. Later ones have no limit.
func (r *rig) passTimeLimit() {
	r.t.Helper()
	want(r.t, r.client.Do("CONFIG", "SET", "busy-reply-threshold", "1"), "OK")
	r.gate.AwaitInfo(r.t, "luagate_scripts_busy", "1")
	want(r.t, r.client.Do("CONFIG", "SET", "busy-reply-threshold", "0"), "OK")
}

func TestTheTimeLimitIsFiveSecondsAndGoesByBothOfRedissNames(t *testing.T) {
	t.Parallel()
	gate, _ := testenv.StartPair(t)
	c := testenv.Dial(t, gate.Addr)
	want(t, c.Do("CONFIG", "GET", "busy-reply-threshold"), "[busy-reply-threshold 5000]")
	want(t, c.Do("CONFIG", "SET", "lua-time-limit", "250"), "OK")
	want(t, c.Do("CONFIG", "GET", "busy-reply-threshold"), "[busy-reply-threshold 250]")
	want(t, c.Do("CONFIG", "SET", "busy-reply-threshold", "70"), "OK")
	wantError(t, c.Do("CONFIG", "SET", "lua-time-limit", "soon"), "CONFIG SET failed")
	want(t, c.Do("CONFIG", "GET", "lua-time-*"), "[lua-time-limit 70]")
}

func TestNobodyGetsBusyBeforeTheLimitOfTheFlag(t *testing.T) {
	t.Parallel()
	r := newRig(t, "--busy-reply-threshold=300ms")
	want(t, r.client.Do("CONFIG", "GET", "lua-time-limit"), "[lua-time-limit 300]")
	began := time.Now()
	held := r.hold(halfway, "k", "latch")
	want(t, r.client.Do("GET", "k"), busy)
	if waited := time.Since(began); waited < 300*time.Millisecond {
		t.Errorf("BUSY came after %v", waited)
	}
	want(t, held.finish(), "OK")
}

func TestPastTheLimitOnlyThoseWhoNeedTheScriptsSlotsGetBusy(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode string) {
		r := newRig(t, mode)
		held := r.hold(halfway, "k", "latch")
		needy := [][]string{
			words("GET k"), words("MSET other 1 k 1"), words("BLPOP k 0"), eval("return redis.call('GET', KEYS[1])", "k"), words("KEYS *"),
		}
		var waiters []*testenv.Conn
		for _, args := range needy {
			waiters = append(waiters, r.queue(args...))
		}
		r.passTimeLimit()
		for i, args := range needy {
			want(t, waiters[i].Receive(), busy)
			want(t, r.client.Do(args...), busy)
		}
		for _, queued := range [][]string{words("GET k"), eval("return 1", "k")} {
			want(t, pipeline(r.client, transaction(words("SET other 1"), queued)...)[3], "EXECABORT Transaction discarded because of: "+busy)
		}
		want(t, r.client.Do("INCR", "other"), "1")
		want(t, r.client.Do(eval("return redis.call('INCR', 'other')")...), "2")

		want(t, held.finish(), "OK")
		want(t, r.client.Do("GET", "k"), "done")
	})
}

func TestWithTheServerScopeEveryoneGetsBusy(t *testing.T) {
	t.Parallel()
	r := newRig(t, "--busy-scope=server")
	held := r.hold(pause, "latch")
	want(t, r.client.Do("INCR", "other"), "1")
	r.client.Do("CONFIG", "SET", "busy-reply-threshold", "1")
	testenv.Eventually(t, "BUSY", func() bool { return r.client.Do("PING").IsError() })
	for _, args := range [][]string{words("PING"), words("GET other"), words("SHUTDOWN"), eval("return 1")} {
		want(t, r.client.Do(args...), busy)
	}
	want(t, r.client.Do("SCRIPT", "KILL"), "OK")
	wantError(t, held.Receive(), killed)
	want(t, r.client.Do("GET", "other"), "1")
}

func TestAScriptThatHasStartedNeverGetsBusy(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	slow := r.hold(halfway, "k", "latch")
	r.passTimeLimit()
	roamer := r.queue(eval("redis.call('INCR', 'n')"+early+"return redis.call('GET', 'k')", "n")...)
	slow.finish()
	want(t, roamer.Receive(), "done")
}

func TestARoamerPastTheLimitIsBusyOnEachSlotThatItReaches(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	first := r.hold(early+"while redis.call('HEXISTS', 'early', 'open') == 0 do local _ = redis.call('HEXISTS', KEYS[1], 'open') end "+
		"redis.call('SET', 'reached', 1)"+early+pause, "latch")
	r.passTimeLimit()
	want(t, r.client.Do(eval(early+"return redis.call('GET', 'other')", "n")...), busy) // it needs the token
	want(t, r.client.Do(eval("return redis.call('GET', 'other')")...), "nil")
	want(t, r.client.Do("GET", "reached"), "nil")
	r.direct.Do("HSET", "early", "open", "1")
	testenv.Eventually(t, "the roamer to go on", func() bool { return r.direct.Do("GET", "reached").Text() == "1" })
	want(t, r.client.Do("GET", "reached"), busy)
	first.finish()
}

func TestNobodyHangsBehindARoamerThatWaitsForABusyScript(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	slow := r.hold(halfway, "k", "latch")
	publisher := r.queue(eval("redis.call('INCR', 'n')"+early+"return redis.call('PUBLISH', 'news', '')", "n")...)
	want(t, r.client.Do("INCR", "other"), "1")
	script := r.send(eval("return redis.call('INCR', KEYS[1])", "other")...)
	r.passTimeLimit()
	want(t, script.Receive(), "2")
	slow.finish()
	want(t, publisher.Receive(), "0")
}

func TestScriptKillStopsAScriptThatHasNotWritten(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for name, script := range map[string]string{
		"making calls":   pause,
		"computing":      "while true do end",
		"inside pcall":   "while true do pcall(function() while true do end end) end",
		"inside xpcall":  "while true do xpcall(function() while true do end end, function() while true do end end) end",
		"in a coroutine": "while true do coroutine.resume(coroutine.create(function() while true do end end)) end",
	} {
		want(t, r.client.Do("SCRIPT", "KILL"), notBusy)
		looks := r.upstreamCalls("hexists")
		c := r.send(eval("if redis.call('HEXISTS', KEYS[1], 'open') == 0 then "+script+" end", "latch")...)
		testenv.Eventually(t, "a script that is "+name, func() bool { return r.upstreamCalls("hexists") > looks })
		want(t, r.client.Do("SCRIPT", "KILL"), notBusy) // it is within its limit
		r.passTimeLimit()
		want(t, r.client.Do("SCRIPT", "KILL"), "OK")
		wantError(t, c.Receive(), killed)
		want(t, c.Do("EXISTS", "latch"), "0")
	}
}

func TestScriptKillSparesTheScriptsThatHaveWrittenOrAreWithinTheLimit(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	reader, writer := r.hold(pause, "reading"), r.hold(halfway, "k", "writing")
	r.client.Do("CONFIG", "SET", "busy-reply-threshold", "1")
	want(t, r.client.Do("GET", "k"), busy) // so the later of the two is overdue as well
	r.client.Do("CONFIG", "SET", "busy-reply-threshold", "0")
	young := r.hold(pause+"return 'spared'", "young")

	want(t, r.client.Do("SCRIPT", "KILL"), "OK")
	wantError(t, reader.Receive(), killed)
	wantError(t, r.client.Do("SCRIPT", "KILL"), unkillable)
	want(t, writer.finish(), "OK")
	want(t, young.finish(), "spared")
}

func TestScriptKillReachesARoamerThatWaitsForASlot(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	writer := r.hold(halfway, "k", "latch")
	roamer := r.queue(eval("pcall(function() return redis.call('KEYS', 'k') end) return redis.call('SET', 'after', 1)")...)
	r.client.Do("CONFIG", "SET", "busy-reply-threshold", "1")
	testenv.Eventually(t, "the roamer to be overdue", func() bool { return r.client.Do("SCRIPT", "KILL").IsStatus("OK") })
	wantError(t, roamer.Receive(), killed)
	want(t, writer.finish(), "OK")
	want(t, r.client.Do("EXISTS", "after"), "0")
}

func TestATransactionGoesOnAfterOneOfItsScriptsIsKilled(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	c := r.dial()
	sendAll(c, transaction(words("INCR n"), eval(pause, "latch"), eval("return redis.call('INCR', 'n') + redis.call('INCR', 'm')"))...)
	r.awaitPause(c, "latch")
	r.passTimeLimit()
	want(t, r.client.Do("SCRIPT", "KILL"), "OK")
	replies := receive(c, 5)[4]
	want(t, replies.At(0), "1")
	wantError(t, replies.At(1), killed)
	want(t, replies.At(2), "3")
}

func TestShutdownNosaveEndsAScriptThatCannotBeKilled(t *testing.T) {
	t.Parallel()
	for _, scope := range []string{"slots", "server"} {
		t.Run(scope, func(t *testing.T) {
			r := newRig(t, "--busy-scope="+scope)
			c := r.send(eval("redis.call('SET', KEYS[1], 1)"+early+"while true do end", "k")...)
			r.gate.AwaitInfo(t, "luagate_scripts_running", "1")
			r.client.Do("CONFIG", "SET", "busy-reply-threshold", "1")
			testenv.Eventually(t, "the script's write", func() bool { return r.direct.Do("GET", "k").Text() == "1" })
			wantError(t, r.client.Do("SCRIPT", "KILL"), unkillable)
			want(t, r.client.Do("SHUTDOWN"), busy)

			r.client.Send("SHUTDOWN", "NOSAVE")
			wantError(t, c.Receive(), "writes may have been applied")
			if code := r.redis.ExitCode(t); code != 0 {
				t.Errorf("the upstream's exit code is %d", code)
			}
		})
	}
}
