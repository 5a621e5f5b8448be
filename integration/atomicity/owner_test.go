package atomicity

import (
	"strings"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

const claimChannel = "__luagate__:owner"

// ping uses a new connection, since luagate closes its clients when service ends.
func ping(t *testing.T, gate *testenv.Gate) resp.Value {
	c := testenv.Dial(t, gate.Addr)
	defer c.Close()
	reply, _ := c.TryDo("PING") // no reply is neither PONG nor LOADING
	return reply
}

func awaitLoading(t *testing.T, gate *testenv.Gate) {
	t.Helper()
	testenv.Eventually(t, "LOADING", func() bool { return ping(t, gate).HasCode("LOADING") })
}

func awaitService(t *testing.T, gate *testenv.Gate) {
	t.Helper()
	testenv.Eventually(t, "PONG", func() bool { return ping(t, gate).IsStatus("PONG") })
}

func (r *rig) standby() *testenv.Gate {
	second := testenv.LaunchGate(r.t, "--upstream", r.redis.Addr)
	testenv.Eventually(r.t, "the second instance to stand by", func() bool {
		return strings.Contains(ping(r.t, second).Text(), "standing by")
	})
	return second
}

func TestASecondInstanceStandsByUntilTheFirstHasDied(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	second := r.standby()
	for _, args := range [][]string{words("SET k 1"), eval("return redis.call('SET', 'k', 1)")} {
		wantError(t, testenv.Dial(t, second.Addr).Do(args...), "LOADING")
	}
	want(t, r.client.Do("DBSIZE"), "0") // nor is the claim a key

	killed := time.Now()
	r.gate.Kill()
	looks := r.upstreamCalls("pubsub|numsub")
	awaitService(t, second)
	if waited := time.Since(killed); waited < time.Second {
		t.Errorf("it took over after %v, while the first might still have been ending its scripts", waited)
	}
	// It looks every 50 to 100 ms. Counting those bounds its delay whatever the machine's load.
	if looks = r.upstreamCalls("pubsub|numsub") - looks; looks > 25 {
		t.Errorf("it took over only after %d looks at a vacant upstream", looks)
	}
	want(t, testenv.Dial(t, second.Addr).Do(eval("return redis.call('INCR', 'k')")...), "1")
}

func TestAnOwnerGetsADroppedClaimBack(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	want(t, r.direct.Do("CLIENT", "KILL", "TYPE", "pubsub"), "1")
	testenv.Eventually(t, "a new claim", func() bool { return r.direct.Do("PUBSUB", "NUMSUB", claimChannel).At(1).Text() == "1" })
	awaitService(t, r.gate)
	r.standby()
}

func TestAnOwnerThatLosesItsClaimEndsItsScripts(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode string) {
		r := newRig(t, mode)
		running := r.hold("redis.call('SET', KEYS[1], 'half')"+early+halfway, "k", "latch")
		queued := r.queue(eval("return redis.call('SET', KEYS[1], 'queued')", "k")...)

		_, claim, _ := strings.Cut(r.direct.Do("CLIENT", "LIST", "TYPE", "pubsub").Text(), "id=")
		rival := testenv.Dial(t, r.redis.Addr)
		rival.Do("SUBSCRIBE", claimChannel)
		want(t, r.direct.Do("CLIENT", "KILL", "ID", words(claim)[0]), "1")

		wantError(t, running.Receive(), "writes may have been applied")
		wantError(t, queued.Receive(), "no write was applied")
		want(t, r.direct.Do("GET", "k"), "half")
		awaitLoading(t, r.gate)
		rival.Close()
		awaitService(t, r.gate)
	})
}

func TestAllowSharedUpstreamServesBesideAnOwnerWithAWarning(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	second := testenv.StartGate(t, "--upstream", r.redis.Addr, "--allow-shared-upstream")
	increment := eval("return redis.call('INCR', KEYS[1])", "k")
	want(t, testenv.Dial(t, second.Addr).Do(increment...), "1")
	want(t, r.client.Do(increment...), "2")
	if !strings.Contains(second.Output(), "not isolated") {
		t.Errorf("there is no warning in:\n%s", second.Output())
	}
}
