package versions

import (
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

// spin computes for some milliseconds. TIME stands still on the servers that these tests need.
const spin = "local function spin(ms) local t = os.clock() + ms / 1000 while os.clock() < t do end end "

// whileAlive repeats a script on freshly made data until it finds that alive, as a stall may come between.
func whileAlive(t *testing.T, gate *testenv.Gate, server *testenv.Redis, script string, setUp ...string) resp.Value {
	t.Helper()
	c, direct := testenv.Dial(t, gate.Addr), testenv.Dial(t, server.Addr)
	var reply resp.Value
	testenv.Eventually(t, "the script to come in time", func() bool {
		for _, line := range append([]string{"FLUSHALL"}, setUp...) {
			direct.Do(testenv.Words(t, line)...)
		}
		reply = c.Do("EVAL", spin+script, "2", "k", "other")
		return !reply.IsNull() && !strings.Contains(reply.Text(), "stalled")
	})
	return reply
}

func TestAFieldDoesNotExpireUnderAScript(t *testing.T) {
	t.Parallel()
	const (
		exists = "if redis.call('HEXISTS', KEYS[1], 'f') == 0 then return end "
		listed = "if #redis.call('HGETALL', KEYS[1]) < 4 then return end local _ = redis.call('GET', KEYS[2]) "
		early  = "local _ = redis.call('PFADD', KEYS[2], 'x') "
		raise  = "return redis.call('HINCRBY', KEYS[1], 'f', 1)"
	)
	gate, server := startWithLua(t)
	need(t, server, "HPTTL", "k", "FIELDS", "1", "f")
	need(t, server, "EVAL", "return os.clock()", "0")
	direct := testenv.Dial(t, server.Addr)
	for name, script := range map[string]string{
		"read by name":           exists + "spin(120) " + raise,
		"listed":                 listed + "spin(120) " + raise,
		"behind an early write":  exists + early + "spin(120) " + raise,
		"written early":          exists + "redis.call('HINCRBY', KEYS[1], 'f', 0) " + early + "spin(120) " + raise,
		"given a TTL in the run": exists + "local _ = redis.call('HPEXPIRE', KEYS[1], 20, 'FIELDS', 1, 'f') spin(120) " + raise,
		"listed and no more":     "if #redis.call('HKEYS', KEYS[1]) < 2 then return end spin(120) redis.call('HSET', KEYS[1], 'g', 1) return #redis.call('HKEYS', KEYS[1]) + 8",
		"given a deadline": exists + "local now = redis.call('TIME') redis.call('HPEXPIREAT', KEYS[1], now[1] * 1000 + math.floor(now[2] / 1000) + 50, 'FIELDS', 1, 'f') " +
			"redis.call('HSET', KEYS[1], 'g', 1) spin(120) " + raise,
		"renamed":           exists + "redis.call('RENAME', KEYS[1], 'new') " + early + "spin(120) redis.call('RENAME', 'new', KEYS[1]) " + raise,
		"asked for its TTL": exists + "spin(120) assert(redis.call('HPTTL', KEYS[1], 'FIELDS', 1, 'f')[1] <= 60) " + raise,
	} {
		if reply := whileAlive(t, gate, server, script, "HSET k f 10 lasting 1", "HPEXPIRE k 60 FIELDS 1 f"); reply.Text() != "11" {
			t.Errorf("%s: got %s", name, reply)
		}
		if left, _ := direct.Do("HPTTL", "k", "FIELDS", "1", "f").At(0).Int(); left == -1 || left > 110 {
			t.Errorf("%s: the field has a TTL of %d", name, left)
		}
	}
	renew := exists + "spin(120) redis.call('HPEXPIRE', KEYS[1], 600000, 'GT', 'FIELDS', 1, 'f') redis.call('INCR', KEYS[2]) return 1"
	whileAlive(t, gate, server, renew, "HSET k f 10", "HPEXPIRE k 60 FIELDS 1 f")
	if left, _ := direct.Do("HPTTL", "k", "FIELDS", "1", "f").At(0).Int(); left < 500_000 {
		t.Errorf("a renewed field has a TTL of %d", left)
	}
}

// Redis lets HPEXPIRE bring back a field that has expired and is yet to be removed.
func TestAHoldBringsNoFieldBack(t *testing.T) {
	t.Parallel()
	gate, server := startWithLua(t, "--enable-debug-command", "yes")
	need(t, server, "HPTTL", "k", "FIELDS", "1", "f")
	wantSame(t, gate, server, "DEBUG SET-ACTIVE-EXPIRE 0", "HSET k f 1 lasting 1", "HPEXPIRE k 1 FIELDS 1 f", "DEBUG SLEEP 0.01",
		`EVAL "redis.call('HSET', 'k', 'lasting', 2) return {redis.call('HTTL', 'k', 'FIELDS', 1, 'f'), redis.call('HGET', 'k', 'f')}" 0`, "HGET k f", "DEL k")
}

func TestAHeldFieldShowsItsDeadlineRoundedAsTheServerDoes(t *testing.T) {
	t.Parallel()
	gate, server := startWithLua(t)
	need(t, server, "HPTTL", "k", "FIELDS", "1", "f")
	const script = "local function left() return redis.call('HTTL', KEYS[1], 'FIELDS', 1, 'f')[1] end local before = left() " +
		"local _ = redis.call('HINCRBY', KEYS[1], 'f', 0), redis.call('PFADD', KEYS[2], 'x') " +
		"local after = left() if redis.call('HPTTL', KEYS[1], 'FIELDS', 1, 'f')[1] > 100 then return before - after end"
	if reply := whileAlive(t, gate, server, script, "HSET k f 1", "HPEXPIRE k 400 FIELDS 1 f"); reply.Text() != "0" {
		t.Errorf("the TTL has moved by %s", reply)
	}
}

func TestAUserWhoCannotHoldFieldsHasItsKeysHeld(t *testing.T) {
	t.Parallel()
	gate, server := startWithLua(t)
	need(t, server, "HPTTL", "k", "FIELDS", "1", "f")
	need(t, server, "EVAL", "return os.clock()", "0")
	const script = "if not redis.call('HGET', KEYS[1], 'f') or not redis.call('GET', KEYS[2]) then return end " +
		"local _ = redis.call('PFADD', 'early', 'x') spin(300) return redis.call('INCR', KEYS[2])"
	if reply := whileAlive(t, gate, server, script, "ACL SETUSER default +hpexpire", "HSET k f 1", "HPEXPIRE k 90 FIELDS 1 f",
		"ACL SETUSER default -hpexpire", "SET other 5 PX 250"); reply.Text() != "6" {
		t.Errorf("got %s", reply)
	}
}

func TestAFieldsDeadlineIsSetAsTheScriptHasAsked(t *testing.T) {
	t.Parallel()
	gate, server := startWithLua(t)
	need(t, server, "HPTTL", "k", "FIELDS", "1", "f")
	const script = "local now = redis.call('TIME') local at = now[1] * 1000 + math.floor(now[2] / 1000) + 90 " +
		"redis.call('HPEXPIREAT', KEYS[1], at, 'FIELDS', 1, 'f') redis.call('SET', KEYS[2], string.format('%d', at)) return 1"
	direct := testenv.Dial(t, server.Addr)
	testenv.Eventually(t, "a look at the field while it lives", func() bool {
		whileAlive(t, gate, server, script, "HSET k f 1", "ACL SETUSER default -hpexpire")
		got := direct.Do("HPEXPIRETIME", "k", "FIELDS", "1", "f").At(0).Text()
		if want := direct.Do("GET", "other").Text(); got != "-2" && got != want {
			t.Fatalf("the deadline is %s, want %s", got, want)
		}
		return got != "-2"
	})
}

func TestARenewedLockKeepsItsNewDeadline(t *testing.T) {
	t.Parallel()
	gate, server := startWithLua(t)
	need(t, server, "SET", "k", "v", "IFEQ", "v")
	direct := testenv.Dial(t, server.Addr)
	for _, ms := range []int64{2000, 30_000} {
		whileAlive(t, gate, server, "if not redis.call('GET', KEYS[1]) then return end spin(20) "+
			"return redis.call('SET', KEYS[1], 'me', 'IFEQ', 'me', 'PX', "+resp.NewInt(ms).Text()+")", "SET k me PX 90")
		if left, _ := direct.Do("PTTL", "k").Int(); left <= 90 || left > ms {
			t.Errorf("PX %d has left a TTL of %d", ms, left)
		}
	}
	wantSame(t, gate, server, "SET k me", `EVAL "redis.call('SET', 'k', 'x', 'IFEQ', 'you') return redis.call('GET', 'k')" 0`,
		`EVAL "local set = redis.call('SET', 'k', 'x', 'IFEQ', 'you') return {set, redis.call('GET', 'k')}" 0`)
}
