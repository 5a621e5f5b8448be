package replay_test

import (
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/internal/tools/replay/report"
)

// onBothEngines replays directly on a target, and through luagate's engine.
func (s *session) onBothEngines() report.Report {
	s.t.Helper()
	s.wantSameDataOn(withScripting)
	return s.wantSameDataOn(testenv.NoScripting())
}

func (s *session) awaitBlocked(c *testenv.Conn) {
	s.t.Helper()
	testenv.Eventually(s.t, "a client to block", func() bool {
		return strings.Contains(c.Do("INFO", "clients").Text(), "blocked_clients:1")
	})
}

func TestTransactionsApplyOnlyIfTheyDidWhenRecorded(t *testing.T) {
	t.Parallel()
	s := record(t)
	a, b := s.dial(), s.dial()
	run(t, a, "WATCH k", "MULTI", "SET k aborted")
	run(t, b, "SET k b")
	a.Want("*-1\r\n", "EXEC")
	run(t, a, "MULTI", "SET discarded 1", "DISCARD", "MULTI", "SET refused 1", "NOSUCH", "EXEC")
	run(t, a, "MULTI", "SET reset 1", "RESET", "WATCH unrelated", "SET unrelated 1")
	run(t, b, "MULTI", "INCR n", "SELECT 2", "LPUSH n x", "INCR n")
	run(t, s.dial(), "INCR n")
	run(t, b, "EXEC", "SET in 2", "MULTI", "SET unfinished 1")
	s.stop()
	if r := s.onBothEngines(); skipped(r, report.NotApplied, "set") != 5 || skipped(r, report.NotApplied, "exec") != 2 {
		t.Errorf("%s", r.Text())
	}
}

func TestBlockingCommandsGetWhatTheyGotAndNeverWait(t *testing.T) {
	t.Parallel()
	s := record(t)
	waiter, writer := s.dial(), s.dial()
	serve := func(wait string, writes ...string) {
		t.Helper()
		waiter.SendRaw(wait + "\r\n")
		s.awaitBlocked(writer)
		run(t, writer, writes...)
		if reply := waiter.Receive(); reply.IsNull() || reply.IsError() {
			t.Fatalf("%s got %s", wait, reply)
		}
	}
	serve("BLPOP a b 0", "MULTI", "RPUSH b 1", "RPUSH a 2", "EXEC")
	serve("BLMOVE from to LEFT RIGHT 0", "RPUSH from x y")
	serve("BZMPOP 0 2 y z MIN", "ZADD z 1.1 one 2 two")
	serve("XREAD BLOCK 0 STREAMS quiet events $ $", "XADD events * n 1")
	run(t, waiter, "BRPOP empty 0.001", "WAIT 1 1", "HELLO 3")
	serve("XREAD BLOCK 0 STREAMS events $", "XADD events * n 2")
	waiter.Send("BLPOP", "never", "0")
	s.awaitBlocked(writer)
	s.stop()
	if r := s.onBothEngines(); skipped(r, report.NotApplied, "brpop") != 1 {
		t.Errorf("%s", r.Text())
	}

	// Here the pushes fail, so there is nothing to pop.
	target := testenv.StartRedis(t, testenv.Without("RPUSH")...)
	luagate(t, "replay", s.file, "--target", target.Addr).want(1, "blpop: 1 of 1", "blmove: 1 of 1", "unknown command")
}

func TestKeysThatExpiredInTheRecordingExpireInAFasterReplay(t *testing.T) {
	t.Parallel()
	s := record(t)
	c := s.dial()
	run(t, c, "MULTI", "SET kept 1 PX 300", "PERSIST kept", "SET moved 1 PX 300", "SET other 2 EX 1000", "RENAME other moved",
		`EVAL "redis.call('INCRBY', 'hits', 5) redis.call('PEXPIRE', 'hits', 300)" 0`, "SET lock a NX PX 300", "EXEC")
	direct := testenv.Dial(t, s.redis.Addr)
	testenv.Eventually(t, "the keys to expire", func() bool { return direct.Do("EXISTS", "lock", "hits").Text() == "0" })
	c.Want("+OK\r\n", "SET", "lock", "b", "NX")
	run(t, c, "INCR hits", "MGET kept moved")
	s.stop()
	s.onBothEngines()
}

func TestRandomPicksIDsAndIdleTimesAreRepeated(t *testing.T) {
	t.Parallel()
	s := record(t)
	c := s.dial()
	run(t, c, "SADD s a b c d e f g h i j k l m", "SPOP s", "SPOP s 4", "SRANDMEMBER s 2", "SMEMBERS s", "RANDOMKEY", "SCAN 0", "TIME")
	first := run(t, c, "XGROUP CREATE q g $ MKSTREAM", "XADD q MAXLEN ~ 100 * n 1").Text()
	run(t, c, "XADD q * n 2", "XREADGROUP GROUP g dead STREAMS q >")
	run(t, c, "XPENDING q g - + 9")
	testenv.Eventually(t, "the first claim", func() bool { return run(t, c, "XCLAIM q g alive 100 "+first).Len() == 1 })
	run(t, c, "XACK q g "+first)
	testenv.Eventually(t, "the second claim", func() bool { return run(t, c, "XAUTOCLAIM q g alive 100 0").At(1).Len() == 1 })
	s.stop()
	s.wantSameDataOn(withScripting)
}

func TestARecordingMayBeginInMidConnection(t *testing.T) {
	t.Parallel()
	s := recordOnDemand(t)
	c, admin := s.dial(), s.dial()
	run(t, c, "HELLO 3", "SELECT 5", "MULTI", "HSET h f v")
	run(t, admin, "LUAGATE RECORD START traffic")
	run(t, c, "ZADD z 1.5 m", "EXEC", "HGETALL h", "ZSCORE z m")
	run(t, admin, "HGETALL h", "LUAGATE RECORD STOP")
	if r := s.onBothEngines(); r.Compared != 7 {
		t.Errorf("%s", r.Text())
	}

	small := testenv.StartRedis(t, "--databases", "2")
	luagate(t, "replay", s.file, "--target", small.Addr).want(1, "DB index is out of range")
	if written := data(t, small); len(written) > 0 {
		t.Errorf("writes for a database that the target lacks have landed in another: %v", written)
	}
}

func TestCommandsThatTakeAConnectionOverDoNotDisturbTheRest(t *testing.T) {
	t.Parallel()
	s := record(t)
	c, subscriber, modern, silent := s.dial(), s.dial(), s.dial(), s.dial()
	run(t, subscriber, "SUBSCRIBE one two")
	subscriber.Receive()
	run(t, modern, "HELLO 3 SETNAME modern", "CLIENT TRACKING ON", "PSUBSCRIBE t*", "SET while subscribed")
	run(t, subscriber, "PING", "SET not allowed")
	run(t, c, "PUBLISH one hello")
	subscriber.Receive()
	run(t, subscriber, "UNSUBSCRIBE")
	subscriber.Receive()
	run(t, subscriber, "SELECT 3", "SET in 3", "RESET", "SET in 0", "QUIT")
	silent.SendRaw("CLIENT REPLY OFF\r\nINCR silent\r\n")
	run(t, silent, "CLIENT REPLY ON", "CLIENT GETNAME", "MONITOR")
	run(t, c, "INCR silent", "MULTI", "SUBSCRIBE a b", "INCR after", "EXEC")
	s.stop()
	for _, speed := range [][]string{nil, {"--speed", "1"}} {
		target := testenv.StartRedis(t)
		r := luagate(t, append([]string{"replay", s.file, "--target", target.Addr}, speed...)...)
		if speed == nil { // at speed, the two INCRs may change places
			r.want(0, "2 client|reply", "1 monitor", "1 quit", "1 reset")
		}
		testenv.SameData(t, data(t, target), data(t, s.redis))
	}
	s.wantSameDataOn(testenv.NoScripting())
}

func TestWhatWasRefusedOrKilledIsNotApplied(t *testing.T) {
	t.Parallel()
	s := record(t, "--busy-reply-threshold", "10ms")
	slow, c := s.dial(), s.dial()
	slow.Send("EVAL", "redis.call('GET', KEYS[1]) while true do end", "1", "k")
	testenv.Eventually(t, "BUSY", func() bool { return c.Do("GET", "k").HasCode("BUSY") })
	run(t, c, "SET k busy", "SCRIPT KILL")
	slow.Receive()
	run(t, c, "EVALSHA "+strings.Repeat("a", 40)+" 0", "ACL SETUSER limited on nopass ~mine:* +@all", "AUTH limited any", "SET theirs 1")
	c.Do("EVAL", "redis.call('SET', 'mine:1', 1) redis.call('SET', 'theirs', 2)", "0")
	s.stop()
	if r := s.onBothEngines(); skipped(r, report.NotApplied, "set") != 2 || r.ByCalls != 2 {
		t.Errorf("%s", r.Text())
	}
	replay(t, 0, s.file, "--offline")
}

func TestStrictScriptsReplayUnderTheSameRules(t *testing.T) {
	t.Parallel()
	s := record(t, "--determinism", "strict")
	c := s.dial()
	c.Do("EVAL", raffle, "0")
	c.Do("EVAL", "redis.set_repl(redis.REPL_NONE) redis.call('SET', 'early', 1)", "0")
	c.Want("$-1\r\n", "EVAL", "redis.call('SET', 'late', 1) return redis.replicate_commands()", "0")
	c.Do("FUNCTION", "LOAD", "#!lua name=dice\nredis.register_function('roll', function() return math.random(1e9) end)")
	run(t, c, "MULTI", `EVAL "return math.random(1e9)" 0`, "FCALL roll 0", "EXEC")
	s.stop()
	if r := s.wantSameDataOn(testenv.NoScripting()); r.ByCalls > 0 {
		t.Errorf("%s", r.Text())
	}
	replay(t, 0, s.file, "--offline")
}

func TestAdministrativeCommandsNeedAdmin(t *testing.T) {
	t.Parallel()
	s := record(t)
	c := s.dial()
	run(t, c, "FLUSHALL", "FLUSHDB", "SWAPDB 0 1", "CONFIG SET maxmemory-samples 7", "MULTI", "FLUSHALL", "SET in:multi 1", "EXEC")
	c.Do("EVAL", "redis.call('FLUSH' .. 'ALL') redis.call('SELECT', 1) return redis.call('SET', 'in:script', 1)", "0")
	c.Do("EVAL", "if redis.call('EXISTS', 'precious') == 1 then redis.call('flushall') end", "0")
	run(t, c, "SET after 1")
	s.stop()

	for _, args := range [][]string{withScripting, testenv.NoScripting()} {
		target := testenv.StartRedis(t, args...)
		direct := testenv.Dial(t, target.Addr)
		run(t, direct, "SET precious 1")
		r := replay(t, 1, s.file, "--target", target.Addr)
		if r.Differences != 1 || skipped(r, report.Administrative, "flushall") != 3 || skipped(r, report.Administrative, "config|set") != 1 {
			t.Errorf("%s", r.Text())
		}
		direct.Want(":3\r\n", "EXISTS", "precious", "in:multi", "after")
		direct.Want(string(resp.AppendCommand(nil, "maxmemory-samples", "5")), "CONFIG", "GET", "maxmemory-samples")

		replay(t, 0, s.file, "--target", target.Addr, "--admin")
		testenv.SameData(t, data(t, target), data(t, s.redis))
		direct.Want(string(resp.AppendCommand(nil, "maxmemory-samples", "7")), "CONFIG", "GET", "maxmemory-samples")
	}
}
