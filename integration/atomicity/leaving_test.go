package atomicity

import (
	"slices"
	"strconv"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

// These are clients that close their connections without waiting for a reply.

func (r *rig) awaitClients(n int) {
	r.t.Helper()
	testenv.Eventually(r.t, strconv.Itoa(n)+" clients", func() bool { return r.figure("luagate_clients") == n })
}

func TestAPipelineRunsWholeAfterItsClientHasLeft(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	for i := range 5 {
		c := r.dial()
		sendAll(c, append(slices.Repeat([][]string{words("SELECT 0"), words("PUBLISH c m"), words("INCR n")}, 5), words("INCR done"))...)
		c.Close()
		testenv.Eventually(t, "the last command", func() bool { return r.direct.Do("GET", "done").Text() == strconv.Itoa(i+1) })
	}
}

func TestAWriteIsDroppedIfItsClientLeavesDuringAPause(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	testenv.Eventually(t, "a pause that outlasts its clients", func() bool {
		pipeline(r.client, words("FLUSHALL"), words("RPUSH q job"), words("CLIENT PAUSE 600000 WRITE"))
		for _, commands := range [][][]string{
			{words("BLPOP q 0")}, {words("INCR n")}, transaction(words("INCR n")),
			{eval("redis.call('INCR', 'n')"), eval("redis.call('INCR', 'n')")}, {eval("#!lua\nredis.call('INCR', 'n')")},
		} {
			c := r.dial()
			sendAll(c, append([][]string{{"PING"}}, commands...)...)
			c.Receive()
			c.Close()
		}
		r.client.Do("CLIENT", "UNPAUSE")
		r.awaitClients(1)
		return r.direct.Do("KEYS", "*").Len() == 1 && r.direct.Do("LLEN", "q").Text() == "1"
	})
}

func TestAClientThatLeavesInAnEndlessWaitIsForgotten(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	c := r.dial()
	c.Do("WATCH", "k")
	sendAll(c, words("WAIT 1 0"), words("MULTI"), words("DISCARD"))
	c.Close()
	r.awaitClients(1)
}
