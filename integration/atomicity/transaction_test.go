package atomicity

import (
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestTransactionsWithScriptsAnswerAsInRedis(t *testing.T) {
	const bump = `EVAL "return redis.call('INCR', KEYS[1])" 1 k`
	const roam = `EVAL "return redis.call('INCR', 'k')" 0`
	inBothModes(t, func(t *testing.T, mode string) {
		compareWithRedis(t, newRig(t, mode), testenv.StartRedis(t), map[string][]string{
			"commands and scripts in turn": {"MULTI", "SET k 1", bump, "GET k", roam, "INCR k", "EXEC"},
			"a script that fails":          {"MULTI", "SET k word", bump, "SET k 1", roam, "EVALSHA 0 0", "EVAL ( 0", "EXEC"},
			"another database":             {"MULTI", bump, "SELECT 1", roam, roam, "EXEC", "GET k", "SELECT 0"},
			"discard":                      {"MULTI", bump, "DISCARD", "GET k", "EXEC"},
			"an unknown command":           {"MULTI", bump, "NOSUCHCOMMAND", "EXEC", "GET k"},
			"a wrong arity":                {"MULTI", "INCR k", "EVAL return", "GET", "EXEC", "GET k"},
			"nesting":                      {"MULTI", bump, "MULTI", "WATCH k", "EXEC"},
			"a blocking command":           {"MULTI", bump, "BLPOP q 0", "BLMOVE q p LEFT LEFT 0", "RPUSH q x", "BLPOP q 0", "EXEC"},
			"watch, untouched":             {"WATCH k", "b: SET other 1", `b: EVAL "return redis.call('GET', 'k')" 0`, "MULTI", bump, "EXEC"},
			"watch, a plain write":         {"WATCH k", "b: SET k 5", "MULTI", bump, "EXEC", "MULTI", bump, "EXEC"},
			"watch, a script's write":      {"WATCH k", "b: " + roam, "MULTI", "INCR k", "EXEC"},
			"watch, a write after MULTI":   {"WATCH w", "MULTI", roam, "b: SET w 1", "EXEC"},
			"watch, its own script":        {"WATCH k", bump, "MULTI", bump, "EXEC"},
			"watch outlasts a batch":       {"WATCH w", `EVAL "redis.call('SET', 'a', 1) redis.call('SET', 'b', 1)" 0`, "b: SET w 1", "MULTI", bump, "EXEC"},
			"watch outlasts a pop":         {"RPUSH q x", "WATCH w", "BLPOP q 0", "b: SET w 1", "MULTI", bump, "EXEC"},
			"discard ends a watch":         {"WATCH k", "b: SET k 5", "MULTI", "DISCARD", "MULTI", bump, "EXEC"},
			"an abort ends a watch":        {"WATCH k", "MULTI", bump, "GET", "EXEC", "b: SET k 5", "MULTI", bump, "EXEC"},
			"unwatch":                      {"WATCH k", "b: SET k 5", "UNWATCH", "MULTI", bump, "EXEC"},
		})
	})
}

func TestATransactionHoldsAllItsKeysWhileOneOfItsScriptsRuns(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode string) {
		r := newRig(t, mode)
		c := r.dial()
		c.Do("WATCH", "watched")
		sendAll(c, transaction(words("SET first half"), eval(pause, "latch"), words("MSET first done last done"))...)
		held := r.awaitPause(c, "latch")
		first, last, watched := r.queue("GET", "first"), r.queue("GET", "last"), r.queue("SET", "watched", "1")
		held.open()
		want(t, receive(c, 5)[4], "[OK nil OK]")
		want(t, first.Receive(), "done")
		want(t, last.Receive(), "done")
		want(t, watched.Receive(), "OK")
	})
}

func TestExecWaitsForAScriptThatMayYetWriteAWatchedKey(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode string) {
		r := newRig(t, mode)
		for _, queued := range [][]string{words("INCR n"), eval("return redis.call('INCR', KEYS[1])", "n")} {
			r.direct.Do("DEL", "latch")
			c := r.dial()
			c.Do("WATCH", "k")
			held := r.hold(pause+"return redis.call('SET', KEYS[1], 1)", "k", "latch")
			sendAll(c, transaction(queued)...)
			r.gate.AwaitInfo(t, "luagate_locks_awaited", "1")
			held.finish()
			want(t, receive(c, 3)[2], "nil")
		}
	})
}
