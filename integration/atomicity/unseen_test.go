package atomicity

import (
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

// These are changes that --isolation watch could miss, as they come at one exact moment.

// interfere sends commands, and has others go straight to the upstream just before one command of luagate's. It returns the last reply.
func (r *rig) interfere(commands [][]string, before string, others ...[]string) resp.Value {
	r.t.Helper()
	r.relay.trapCommand(words(before)...)
	sendAll(r.client, commands...)
	stopped := r.relay.await()
	pipeline(r.direct, others...)
	stopped.resume()
	return receive(r.client, len(commands))[len(commands)-1]
}

func TestAClientsWatchCoversASingleRead(t *testing.T) {
	t.Parallel()
	r := newRelayedRig(t, watching)
	r.client.Do("WATCH", "k")
	want(t, r.interfere(transaction(eval("return {redis.call('GET', KEYS[1])}", "k")), "GET k", words("SET k new")), "nil")
}

func TestAClientsWatchCoversAKeyInAnotherDatabase(t *testing.T) {
	t.Parallel()
	r := newRelayedRig(t, watching)
	pipeline(r.client, words("WATCH w"), words("SELECT 1"))
	want(t, r.interfere(transaction(eval("redis.call('SET', KEYS[1], redis.call('GET', KEYS[1]) or 0)", "k")), "GET k", words("SET w new")), "nil")
	want(t, r.client.Do("EXISTS", "k"), "0")
}

func TestAKeyThatExpiresUnderAClientsWatchEndsItsTransaction(t *testing.T) {
	t.Parallel()
	r := newRig(t, watching, testenv.Dialect70)
	for _, writes := range []string{"redis.call('INCR', 'n')", "for i = 1, 3 do redis.call('HSET', 'h' .. i, 'f', 1) end"} {
		var reply resp.Value
		unlessStalled(t, func() bool {
			r.client.Do("WATCH", "w")
			r.setMortal(50)
			reply = pipeline(r.client, transaction(eval(outlast+"if not redis.call('GET', 'k') then return 'too late' end wait(60) "+writes))...)[2]
			return show(reply) != list("too late")
		})
		want(t, reply, "nil")
		want(t, r.direct.Do("EXISTS", "n", "h1"), "0")
	}
}

func TestATransactionThatFailsWholeLeavesItsClientInItsDatabase(t *testing.T) {
	t.Parallel()
	r := newRelayedRig(t, watching)
	script := eval("redis.call('SET', KEYS[1], redis.call('GET', KEYS[1]) or 0)", "k")
	wantError(t, pipeline(r.client, transaction(words("SELECT 1"), script, words("SELECT 0"))...)[4], "no write was applied")
	r.client.Do("WATCH", "w")
	want(t, r.interfere(transaction(words("SELECT 1"), script), "GET k", words("SET w new")), "nil")
	want(t, r.client.Do("GET", "w"), "new")
}

func TestAScriptThatRunsAgainOnOldReadsIsNotLeftInALoop(t *testing.T) {
	t.Parallel()
	r := newRelayedRig(t, watching)
	script := eval("local a = redis.call('GET', KEYS[1])\nlocal b = redis.call('GET', 'b' .. ARGV[1])\n"+
		"while (a == 'on') ~= (b == 'on') do end return a", "a")
	r.direct.Do("SET", "a", "off")
	for i := range 6 { // so that b is guessed to be missing
		want(t, r.client.Do(append(slices.Clip(script), strconv.Itoa(i))...), "off")
	}
	want(t, r.interfere([][]string{append(script, "X")}, "WATCH bX", words("MSET a on bX on")), "on")
}

func TestTimeIsNotEarlierThanWhatOthersHaveWrittenToADeclaredKey(t *testing.T) {
	t.Parallel()
	r := newRelayedRig(t, watching)
	r.relay.trapCommand("WATCH", "stamp")
	c := r.send(eval(outlast+"local time = now() return time - redis.call('GET', KEYS[1])", "stamp")...)
	stopped := r.relay.await()
	r.awaitClock(r.clock() + 2)
	r.direct.Do("SET", "stamp", strconv.FormatInt(r.clock(), 10))
	stopped.resume()
	if reply := c.Receive(); reply.IsError() || reply.Text()[0] == '-' {
		t.Errorf("the stamp is %s ms old", reply)
	}
}

func TestAClientsScriptsKeepTheirOrderWhenAnotherClientCommitsThem(t *testing.T) {
	t.Parallel()
	r := newRelayedRig(t, watching)
	held := r.hold(pause, "shared", "latch")
	r.relay.trapCommand("SET", "k", "first")
	c := r.dial()
	sendAll(c, eval("return redis.call('SET', KEYS[1], 'first')", "k"),
		eval("redis.call('SET', KEYS[1], 'second') redis.call('SET', KEYS[2], 1)", "k", "shared"))
	first := r.relay.await()
	r.gate.AwaitInfo(t, "luagate_locks_awaited", "1")
	guest := r.queue(eval("return {redis.call('HGET', KEYS[2], 'f')}", "shared", "{shared}other")...)
	held.open()
	time.Sleep(200 * time.Millisecond) // for the second to overtake the first, if it can
	first.resume()
	receive(c, 2)
	guest.Receive()
	want(t, r.direct.Do("GET", "k"), "second")
}

func TestAUserWithoutPexpireatCanSetANearDeadline(t *testing.T) {
	t.Parallel()
	r := newSharedRig(t, watching)
	pipeline(r.client, words("ACL SETUSER app on nopass ~* +@all -pexpireat"), words("AUTH app any"))
	want(t, r.client.Do(append(eval("redis.call('SET', KEYS[1], 1, 'PXAT', ARGV[1]) return 1", "k"), strconv.FormatInt(r.clock()+90, 10))...), "1")
	wantAfterlife(t, r.direct, "k", "gone")
}
