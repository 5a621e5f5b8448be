package atomicity

import (
	"fmt"
	"maps"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

// blockingForms has each blocking command on the key k. The verb stands for its timeout.
var blockingForms = []struct{ command, fill string }{
	{"BLPOP k %s", "RPUSH k 1 2 3"},
	{"BRPOP none k %s", "RPUSH k 1 2 3"},
	{"BRPOPLPUSH k target %s", "RPUSH k 1 2 3"},
	{"BLMOVE k target LEFT RIGHT %s", "RPUSH k 1 2 3"},
	{"BLMPOP %s 2 none k RIGHT COUNT 2", "RPUSH k 1 2 3"},
	{"BZPOPMIN none k %s", "ZADD k 1.5 x 2 y 3 z"},
	{"BZPOPMAX k %s", "ZADD k 1.5 x 2 y 3 z"},
	{"BZMPOP %s 2 none k MIN COUNT 2", "ZADD k 1.5 x 2 y 3 z"},
	{"XREAD BLOCK %s STREAMS none k 0 0", "XADD k 1-1 f v"},
}

// scenariosOfEveryForm covers a key that has data, gets it later, never gets it, or is of another type.
func scenariosOfEveryForm() map[string][]string {
	scenarios := map[string][]string{}
	for _, form := range blockingForms {
		name, brief := words(form.command)[0], "0.01"
		if name == "XREAD" {
			brief = "10"
		}
		with := func(timeout string) string { return fmt.Sprintf(form.command, timeout) }
		scenarios[name] = []string{
			form.fill, with("0"), "DEL k",
			"a waits " + with("0"), "b waits " + with("100000"), form.fill, "a reads", "b reads", "DEL k",
			with("-1"), with("soon"), "SET k word", with("0"), "DEL k",
			"a waits " + with("0"), "SET k word", "DEL k", form.fill, "a reads", "DEL k",
			"a waits " + with("0"), "CLIENT UNBLOCK @a", "a reads",
			with(brief),
		}
	}
	return scenarios
}

var listScenarios = map[string][]string{
	"arrival order": {
		"a waits BLPOP q 0", "b waits BRPOP q 0", "c waits BLMPOP 0 1 q LEFT", "d waits BLPOP q 0",
		"RPUSH q 1", "a reads", "a waits BLPOP q 0", "RPUSH q 2 3 4", "b reads", "c reads", "d reads",
	},
	"waiters come before the next command": {"a waits BLPOP q 0", "RPUSH q 1", "LPOP q", "a reads"},
	"the first key with data":              {"RPUSH q 1", "RPUSH r 2", "BLPOP p q r 0", "BLPOP p q r 0"},
	"the first key that is pushed to": {
		"a waits BLPOP p q 0", `EVAL "redis.call('RPUSH', 'q', 1) redis.call('RPUSH', 'p', 2)" 0`, "a reads",
	},
	"one write to the keys of several waiters": {
		"a waits BLPOP q 0", "b waits BLMPOP 0 2 p q LEFT", "c waits BLPOP p 0",
		`EVAL "redis.call('RPUSH', 'q', 1, 2) redis.call('RPUSH', 'p', 3, 4)" 0`, "a reads", "b reads", "c reads",
		"DEL p q", "a waits BLPOP q 0", "c waits BLPOP p 0", "b waits BLPOP p q 0",
		`EVAL "redis.call('RPUSH', 'q', 1) redis.call('RPUSH', 'p', 2)" 0`, "a reads", "c reads", "RPUSH q 5", "b reads",
	},
	"a key named twice":        {"a waits BLPOP q q 0", "b waits BLPOP p q 0", "RPUSH q 1 2 3", "a reads", "b reads"},
	"served once for two keys": {"a waits BLPOP p q 0", "b waits BLPOP q 0", "RPUSH p 1", "RPUSH q 2", "a reads", "b reads"},
	"two types on one key":     {"a waits BZPOPMIN k 0", "b waits BLPOP k 0", "RPUSH k 1", "b reads", "ZADD k 1 x", "a reads"},
	"a chain of moves": {
		"c waits BLPOP r 0", "b waits BLMOVE q r LEFT LEFT 0", "a waits BLMOVE p q LEFT LEFT 0",
		"RPUSH p 1", "LLEN p", "LLEN q", "LLEN r", "a reads", "b reads", "c reads",
	},
	"a ring of moves":           {"a waits BRPOPLPUSH p q 0", "b waits BRPOPLPUSH q p 0", "RPUSH p 1", "a reads", "b reads"},
	"a move onto itself":        {"a waits BRPOPLPUSH q q 0", "b waits BLPOP q 0", "RPUSH q 1", "a reads", "b reads"},
	"a move that need not wait": {"a waits BLPOP q 0", "RPUSH p 1", "BRPOPLPUSH p q 0", "LLEN q", "a reads"},
	"the target of a move, read at once": {
		"a waits BLMOVE p q LEFT LEFT 0", "RPUSH p 1", "LLEN q", "a reads",
	},
	"a target of another type": {
		"SET t word", "a waits BRPOPLPUSH q t 0", "b waits BLPOP q 0", "RPUSH q 1", "a reads", "b reads",
	},
	"a target of another type, for a user without TYPE": {
		"ACL SETUSER mover on nopass ~* +@list +@transaction +@connection", "a: AUTH mover any", "a: SELECT 1", "b: SELECT 1", "SELECT 1",
		"SET t word", "a waits BLMOVE q t LEFT LEFT 0", "b waits BLPOP q 0", "SET q word", "DEL q", "RPUSH q 1", "a reads", "b reads",
	},
	"a push that is taken back": {
		"a waits BLPOP q 0", `EVAL "return {redis.call('RPUSH', 'q', 1), redis.call('LPOP', 'q')}" 0`,
		"MULTI", "RPUSH q 2", "DEL q", "EXEC", "RPUSH q 3", "a reads",
	},
	"after the whole transaction": {
		"a waits BLPOP q 0", "MULTI", "RPUSH q 1", `EVAL "return redis.call('LPUSH', KEYS[1], 2)" 1 q`, "LLEN q", "EXEC", "a reads",
	},
	"other ways to make a list": {
		"a waits BLPOP q 0", "RPUSH p 1", "RENAME p q", "a reads",
		"a waits BLPOP q 0", "SADD s 2", "SORT s STORE q", "a reads",
		"a waits BLPOP q 0", "RPUSH p 3", "COPY p q", "a reads",
	},
	"other databases": {
		"a: SELECT 1", "a waits BLPOP q 0", "RPUSH q 1", "LLEN q", "MOVE q 1", "a reads",
		"a waits BLPOP q 0", "RPUSH q 2", "SWAPDB 0 1", "a reads",
		"a waits BLPOP q 0", `EVAL "redis.call('SELECT', 1) redis.call('RPUSH', 'q', 3)" 0`, "a reads",
	},
	"a flush ends no wait": {"a waits BLPOP q 0", "FLUSHALL", "RPUSH q 1", "a reads"},
	"a waiter that has left": {
		"a waits BLPOP q 0", "b waits BLMOVE q p LEFT LEFT 0", "c waits BLPOP q 0", "a leaves", "b leaves", "RPUSH q 1 2", "c reads",
	},
	"commands behind a waiter": {
		"a waits BLPOP q 0", "a sends INCR n", "a sends BLPOP q 0", "GET n", "RPUSH q 1 2", "a reads", "a reads", "a reads",
	},
	"unblocking": {
		"a waits BLPOP q 0", "CLIENT UNBLOCK @a SOON", "CLIENT UNBLOCK @a ERROR", "a reads", "CLIENT UNBLOCK @a",
		"a waits BLPOP q 0", "CLIENT UNBLOCK @a TIMEOUT", "a reads", "RPUSH q 1",
	},
	"no waiting in a script": {
		`EVAL "return {redis.pcall('BLPOP', 'q', 0), redis.pcall('BLMPOP', 0, 1, 'q', 'LEFT'), redis.pcall('BZMPOP', 0, 1, 'z', 'MIN')}" 0`,
	},
	"wrong arguments": {
		"BLPOP q", "BLMPOP 0 0 q LEFT", "BLMPOP 0 2 q LEFT", "BLMPOP 0 1 q UP", "BLMOVE p q UP DOWN 0", "BZMPOP 0 1 z MIN COUNT 0",
	},
	"timeouts out of range": {
		"RPUSH q 1 2 3 4 5 6", "BLPOP q 1e15", "BLPOP q 9223372036854775", "BLPOP q 1e17", "BLPOP q inf", "BLPOP q -inf", "BLPOP q -0.0001",
		"XADD s 1-1 f v", "XREAD BLOCK 9223372036854775807 STREAMS s 0",
	},
	"timeouts in C's notation": {
		"BLPOP q 1e-13", "BLPOP q 1e-400", "BLPOP q 0X.01", "BLPOP q 0x1p-8", "RPUSH q 1 2 3 4 5 6 7 8 9", "BLPOP q 0x1", "BLPOP q 0_0.1",
		"BLPOP q 0b1", "BLPOP q 1p1", "BLPOP q 1e400", "BLPOP q 1e5000", "BLPOP q 1e-5000", "BLPOP q Infinity", "BLPOP q nan", "BLPOP q 010",
	},
	"a full upstream": {
		"RPUSH q 1", "b waits BLPOP p 0", "CONFIG SET maxmemory 1", "BLPOP q 0", "BLPOP q 0.01", "BLMOVE q p LEFT LEFT 0",
		"a waits BLPOP q 0", "RPUSH q 2", "CONFIG SET maxmemory 0", "RPUSH q 3", "a reads",
	},
}

var streamScenarios = map[string][]string{
	"new entries only": {
		"XADD s 1-1 f old", "a waits XREAD BLOCK 0 STREAMS s $", "XADD s 2-1 f new", "a reads",
		"a waits XREAD BLOCK 0 STREAMS none s $ $", "XADD none 1-1 f v", "a reads",
	},
	"the last entry was deleted": {
		"XADD s 1-1 f v", "XADD s 2-1 f v", "XDEL s 2-1", "a waits XREAD BLOCK 0 STREAMS s $", "XADD s 3-1 f v", "a reads",
	},
	"every reader is served": {
		"a waits XREAD BLOCK 0 STREAMS s 5-0", "b waits XREAD COUNT 1 BLOCK 0 STREAMS s $", "c waits XREAD BLOCK 0 STREAMS s 0",
		`EVAL "redis.call('XADD', 's', '1-1', 'f', 1) redis.call('XADD', 's', '2-1', 'f', 2)" 0`, "b reads", "c reads", "XADD s 6-1 f 3", "a reads",
	},
	"one write to two streams": {
		"a waits XREAD BLOCK 0 STREAMS s t $ $", `EVAL "redis.call('XADD', 't', 1, 'f', 1) redis.call('XADD', 's', 1, 'f', 2)" 0`, "a reads",
	},
	"many entries at once": {
		"a waits XREAD BLOCK 0 STREAMS s $", `EVAL "for i = 1, 1003 do redis.call('XADD', 's', i, 'f', 1) end" 0`, "a reads",
	},
	"consumers take turns": {
		"XGROUP CREATE s g $ MKSTREAM", "XGROUP CREATE s h $",
		"a waits XREADGROUP GROUP g a BLOCK 0 STREAMS s >", "b waits XREADGROUP GROUP g b BLOCK 0 NOACK STREAMS s >",
		"c waits XREADGROUP GROUP h c BLOCK 0 STREAMS s >", "XADD s 1-1 f 1", "a reads", "c reads", "XADD s 2-1 f 2", "b reads",
		"XREADGROUP GROUP g a BLOCK 0 STREAMS s 0", "XREADGROUP GROUP g b BLOCK 0 STREAMS s 0", "XREADGROUP GROUP g a BLOCK 10 STREAMS s >",
	},
	"a group is destroyed": {
		"XGROUP CREATE s g $ MKSTREAM", "a waits XREADGROUP GROUP g a BLOCK 0 STREAMS s >", "b waits XREAD BLOCK 0 STREAMS s $",
		"XGROUP DESTROY s g", "a reads",
	},
	"a stream is deleted": {
		"XGROUP CREATE s g $ MKSTREAM", "a waits XREADGROUP GROUP g a BLOCK 0 STREAMS s >", "b waits XREAD BLOCK 0 STREAMS s $",
		"DEL s", "a reads", "XADD s 1-1 f v", "b reads",
		"XGROUP CREATE s g $", "a waits XREADGROUP GROUP g a BLOCK 0 STREAMS s >", "SET s word", "a reads",
		"XGROUP CREATE t g $ MKSTREAM", "a waits XREADGROUP GROUP g a BLOCK 0 STREAMS t >", "FLUSHALL", "a reads",
	},
	"wrong arguments for streams": {
		"XREADGROUP GROUP g a BLOCK 0 STREAMS s >", "XREAD BLOCK 0 STREAMS s >", "XREAD BLOCK 0 STREAMS s t 0", "XREAD BLOCK 0 STREAMS s x",
	},
}

func TestBlockingCommandsAnswerAsInRedis(t *testing.T) {
	t.Parallel()
	scenarios := scenariosOfEveryForm()
	maps.Copy(scenarios, listScenarios)
	maps.Copy(scenarios, streamScenarios)
	for name, c := range map[string]struct{ mode, rights string }{
		"shared":        {shared, "+@all"},
		"own":           {own, "+@all"},
		"without MULTI": {shared, "-multi"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, oracle := newRig(t, c.mode), testenv.StartRedis(t)
			for _, admin := range []*testenv.Conn{r.client, testenv.Dial(t, oracle.Addr)} {
				want(t, admin.Do("ACL", "SETUSER", "default", c.rights), "OK")
			}
			compareWithRedis(t, r, oracle, scenarios)
		})
	}
}
