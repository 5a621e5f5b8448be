package atomicity

import (
	"fmt"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

// The keys of a script are alive together, or gone together.
func TestAScriptSeesItsKeysAtOneInstant(t *testing.T) {
	const hit = "if redis.call('EXISTS', KEYS[1]) == 0 then return 0 end %s return redis.call('HINCRBY', %s, 'hits', 1)"
	for name, c := range map[string]struct {
		script       string
		first, other int64 // their TTLs
		runs         int
	}{
		"with one deadline":                   {fmt.Sprintf(hit, "", "KEYS[2]"), 3, 3, 150},
		"when one is found after a long time": {fmt.Sprintf(hit, "wait(150)", "KEYS[1] .. ':d'"), 60, 100, 3},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, testenv.Dialect70)
			for range c.runs {
				now := r.clock()
				pipeline(r.direct, transaction(words("SET s 1"), words("HSET s:d hits 10"),
					words(fmt.Sprint("PEXPIREAT s ", now+c.first)), words(fmt.Sprint("PEXPIREAT s:d ", now+c.other)))...)
				for reply := resp.OK; show(reply) != "0" && !stalled(reply); {
					reply = r.client.Do(eval(outlast+c.script, "s", "s:d")...)
					if hits, _ := reply.Int(); hits > 0 && hits <= 10 || reply.IsError() && !stalled(reply) {
						t.Fatalf("the script saw one key without the other: %v", reply)
					}
				}
				wantAfterlife(t, r.direct, "s:d", "gone")
			}
		})
	}
}

func TestADeadlineThatAScriptSetsDoesNotPassBetweenItsWrites(t *testing.T) {
	t.Parallel()
	r := newRig(t, testenv.Dialect70)
	for _, between := range []string{"", early} {
		unlessStalled(t, func() bool {
			r.direct.Do("DEL", "h")
			reply := r.client.Do(eval(outlast+"redis.call('HSET', KEYS[1], 'a', 1) redis.call('PEXPIREAT', KEYS[1], now() + 30)"+between+
				" if redis.call('EXISTS', KEYS[1]) == 0 then return 'too late' end wait(100) redis.call('HSET', KEYS[1], 'b', 2)", "h", "other")...)
			return !stalled(reply)
		})
		wantAfterlife(t, r.direct, "h", "gone")
	}
}

func TestATransactionIsNotHalfAppliedWhenItsKeyExpires(t *testing.T) {
	t.Parallel()
	r := newRig(t, testenv.Dialect70)
	for range 30 {
		r.setMortal(2)
		before, _ := resp.ParseInt(r.direct.Do("GET", "first").Bytes())
		reply := pipeline(r.client, transaction(words("INCR first"), eval(outlast+alive+"wait(3)", "k"), words("APPEND k 1"), words("INCR last"))...)[5]
		if reply.IsError() && !stalled(reply) {
			t.Fatal(reply)
		}
		want(t, r.direct.Do("MGET", "first", "last"), list(fmt.Sprint(before+1), fmt.Sprint(before+1)))
	}
}
