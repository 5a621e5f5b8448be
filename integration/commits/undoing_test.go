package commits

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

// habit is more runs than it takes for luagate to guess, and to send along.
const habit = 6

func TestWhatWasReadEarlierIsNeverStale(t *testing.T) {
	w := newTwins(t)
	for _, script := range []string{
		"local n = redis.call('EXISTS', 'a', 'b') local _ = redis.call('PFADD', 'b', 1) return {n, redis.call('EXISTS', 'a', 'b')}",
		"local v = redis.call('MGET', 'a', 'b') redis.call('SET', 'b', 1) local _ = redis.call('PFADD', 'h', 1) return {redis.call('MGET', 'a', 'b')}",
		"redis.call('SET', 'a', 1) return {string.match(redis.call('INFO', 'keyspace'), 'keys=%d+')}",
		"redis.call('SET', 'a', 1, 'PX', 100000) local at = redis.call('PEXPIRETIME', 'a') for i = 1, 1e5 do end " +
			"local _ = redis.call('PFADD', 'h', 1) return at - redis.call('PEXPIRETIME', 'a')",
	} {
		w.same(w.clients, "FLUSHALL", `EVAL "`+script+`" 0`)
	}
	w.same(w.clients, "PFADD log a", `EVAL "redis.pcall('PFCOUNT', 'log') return redis.call('GET', 'log'):byte(16)" 0`) // it caches its result there
	const read = `EVAL "return {redis.call('GET', KEYS[1])}" 1 a`
	w.same(w.clients, "ACL SETUSER blind on nopass ~* +@all -get", "MULTI", read, "AUTH blind any", read, "EXEC")
}

func TestAKeyThatIsNotDeclaredIsReadOnlyOnceItIsLocked(t *testing.T) {
	r := newRig(t)
	const script = "local _ = redis.call('GET', KEYS[1])" + untilOpen + "redis.call('SET', ARGV[1], redis.call('MGET', KEYS[1], ARGV[1])[2] + 1)"
	r.client.Do("MSET", "open", "1", "n", "0")
	r.client.Do("EVAL", script, "1", "k", "n")
	r.client.Do("DEL", "open")
	reads := r.direct.InfoField("commandstats", "cmdstat_get")
	c := r.start("EVAL", script, "1", "k", "n")
	testenv.Eventually(t, "its first trip", func() bool { return r.direct.InfoField("commandstats", "cmdstat_get") != reads })
	r.client.Want(":101\r\n", "INCRBY", "n", "100")
	r.direct.Do("SET", "open", "1")
	c.Receive()
	r.client.Want("$3\r\n102\r\n", "GET", "n")
}

func TestAWrongGuessIsFoundBeforeAnythingDependsOnIt(t *testing.T) {
	const guessing = `EVAL "if redis.call('EXISTS', KEYS[1]) == 1 then return 'there' end return #string.rep('x', ARGV[1])" 1 k `
	for name, lines := range map[string][]string{
		"a command of the connection": {"MULTI", "PING", guessing + "1", "CLIENT GETNAME", "EXEC"},
		"the memory limit":            {guessing + "100000000"},
	} {
		t.Run(name, func(t *testing.T) {
			w := newTwins(t, "--script-memory", "8mb")
			w.same(w.clients, slices.Repeat([]string{guessing + "1"}, habit)...)
			w.same(w.clients, append([]string{"SET k 1"}, lines...)...)
		})
	}
}

func TestAnIdThatWasChosenForAnUndoneScriptIsNotKept(t *testing.T) {
	r := newRig(t)
	for i := range 3 {
		stream := "s" + strconv.Itoa(i)
		replies, err := pipeline(r.client, [][]string{
			eval("redis.call('XADD', KEYS[1], '*', 'n', 1) return pcall(function() redis.call('XADD', KEYS[1], '*', 'n', 2) end)", stream),
			eval("local id = redis.call('XADD', KEYS[1], '*', 'n', 3) for i = 1, 60000 do end return redis.call('XDEL', KEYS[1], id) + 0", stream),
		})
		if length := r.direct.Do("XLEN", stream); err != nil || length.Text() != "2" {
			t.Errorf("the stream has %s entries after the replies %q (%v)", length, replies, err)
		}
	}
}

func TestADeadlineCenturiesAwayIsKept(t *testing.T) {
	w := newTwins(t)
	w.same(w.clients, "SET k 1 EX 9999999999", `EVAL "redis.call('INCR', 'k') return redis.call('TTL', 'k') > 9e9" 0`,
		`EVAL "redis.call('SET', 'k', 1, 'EX', 9999999999) return redis.call('EXPIRETIME', 'k') > 9e9" 0`, `EVAL "return redis.call('TTL', 'k') > 9e9" 0`)
}

func TestOneScriptsFailedWriteProvesNothingToTheNext(t *testing.T) {
	w := newTwins(t)
	const first, second = `EVAL "redis.call('LPUSH', KEYS[1], 1)" 1 k`, `EVAL "redis.call('LPUSH', KEYS[1], 1) redis.call('SET', 'x', 1)" 1 k`
	w.same(w.clients, "SET k text", "MULTI", first, second, "EXEC", "EXISTS x")
}

func TestAWatchedKeyDoesNotExpireAfterItsWatchWasTested(t *testing.T) {
	r := newRig(t, testenv.Dialect70)
	testenv.Eventually(t, "a transaction that began in time", func() bool {
		replies, _ := pipeline(r.client, [][]string{
			{"SET", "k", "10", "PX", "150"}, {"WATCH", "k"}, {"MULTI"}, {"INCR", "k"},
			eval("local function now() local t = redis.call('TIME') return t[1] * 1e3 + t[2] / 1e3 end local till = now() + 200 while now() < till do end"),
			{"EXEC"},
		})
		return resp.Value(replies[5]).At(0).Text() == "11"
	})
	testenv.Eventually(t, "the key to expire", func() bool { return r.direct.Do("EXISTS", "k").Text() == "0" })
}

func TestCallsUnderPcallWriteEarlyNoMoreThanOthers(t *testing.T) {
	r := newRig(t)
	for range 30 {
		r.direct.Do("XADD", "s", "*", "f", "v")
	}
	const script = `return {pcall(function()
		redis.call('SET', 'a', 1) redis.call('XTRIM', 's', 'MAXLEN', '~', 10) redis.call('INCRBYFLOAT', 'f', 0.1) redis.call('SET', 'a', 2)
		redis.call('LPUSH', 'a', 1) redis.call('SET', 'a', 3)
	end)}`
	if reply := r.client.Do(eval(script)...); !strings.HasPrefix(reply.At(1).Text(), "WRONGTYPE") || r.figure(script, "early_writes") != 0 {
		t.Errorf("got %v, with %d early writes", reply, r.figure(script, "early_writes"))
	}
	r.direct.Want("$1\r\n2\r\n", "GET", "a")
}

func TestARefusedWriteEndsAScriptThatWouldRunForEver(t *testing.T) {
	r := newRig(t, "--busy-reply-threshold", "50ms")
	r.client.Want(ok, strings.Fields("ACL SETUSER reader on nopass ~* +@all -set")...)
	r.client.Want(ok, "AUTH", "reader", "any")
	wantError(t, r.client.Do(eval("redis.call('SET', 'k', 1) redis.log(redis.LOG_WARNING, 'stored')"+spin)...), testenv.ByVersion("can't run this command", "no permissions to run"))
	if strings.Contains(r.gate.Output(), "stored") {
		t.Error("the log has a line of the run that was undone")
	}
}
