package backends

import (
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/luagate/luagate/internal/testenv"
)

func TestSidecarsThatWatchShareTheirNodes(t *testing.T) {
	t.Parallel()
	c := startCluster(t, primaries, func(ports []int) ([]string, []int) {
		flags, sidecars := byOffset(ports)
		return append(flags, "--isolation", "watch"), sidecars
	})
	t.Run("with direct clients", func(t *testing.T) {
		key, script := keyOn(1, keyOn(1)), redis.NewScript(increment)
		clients := []redis.Scripter{c.client(t, c[0]), newClient(t, c[1].Addr)}
		concurrently(t, 4, 100, func(worker int) error { return script.Run(t.Context(), clients[worker%2], []string{key}).Err() })
		c[1].direct.Want(bulk("400"), "GET", key)
		c[1].direct.Want(":1\r\n", "DEL", key)
	})
	t.Run("while slots move", c.reshardUnderLoad)
}

func TestInstancesThatWatchFollowASentinelFailover(t *testing.T) {
	t.Parallel()
	primary, replica := startReplicated(t)
	sentinel := startSentinel(t, primary, "sentinel auth-pass main data")
	var gates []*testenv.Gate
	for range 2 {
		gates = append(gates, testenv.StartGate(t, "--upstream", "redis+sentinel://:data@"+sentinel+"/main", "--isolation", "watch"))
	}
	incrementOnBoth := func() {
		clients := []*testenv.Conn{logIn(t, gates[0].Addr), logIn(t, gates[1].Addr)}
		concurrently(t, 2, 50, func(worker int) error {
			_, err := clients[worker].TryDo(eval(increment, "n")...)
			return err
		})
		for _, c := range clients {
			c.Want(":1\r\n", "WAIT", "1", "0")
		}
	}
	incrementOnBoth()
	deciding := testenv.Dial(t, sentinel)
	testenv.Eventually(t, "the failover to begin", func() bool { return !deciding.Do("SENTINEL", "FAILOVER", "main").IsError() })
	for _, gate := range gates {
		testenv.Eventually(t, "luagate to serve from the new primary", func() bool {
			return strings.Contains(gate.Output(), "serving\t"+`{"upstream": "`+replica.Addr)
		})
	}
	incrementOnBoth()
	logIn(t, replica.Addr).Want(bulk("200"), "GET", "n")
}
