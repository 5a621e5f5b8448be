package tools

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestClientListShowsWhatRedisShows(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, gate *testenv.Gate, _ *testenv.Redis) {
		wantSame(t, gate, func(addr string) string {
			admin, names := testenv.Dial(t, addr), []string{addr, "server"}
			admin.Do("PING")
			for i, lines := range [][]string{
				{"SELECT 3", "GET k"}, {`EVAL "return redis.call('GET', 'k')" 0`}, {"MULTI", "SET k 1", "GET k"}, {"SUBSCRIBE news"}, {"CLIENT SETNAME waiter"},
			} {
				c := testenv.Dial(t, addr)
				names = append(names, c.LocalAddr().String(), fmt.Sprint("client", i))
				if run(t, c, lines...); i == 4 {
					c.Send("BLPOP", "q", "0")
				}
			}
			testenv.Eventually(t, "a client to block", func() bool { return admin.InfoField("clients", "blocked_clients") == "1" })
			text := admin.Do("CLIENT", "LIST").Text() + admin.Do("CLIENT", "INFO").Text()
			text = strings.NewReplacer(append(names, admin.LocalAddr().String(), "admin")...).Replace(text)
			var lines []string
			for line := range strings.Lines(text) {
				lines = append(lines, matches(` (l?addr|name|flags|db|multi|cmd)=\S*`, line))
			}
			slices.Sort(lines) // a client's place depends on when its own connection was opened
			return strings.Join(lines, "\n")
		})
	})
}

func TestClientKillTakesTheClientsOwnAddress(t *testing.T) {
	onBothNetworks(t, func(t *testing.T, gate *testenv.Gate, _ *testenv.Redis) {
		wantSame(t, gate, func(addr string) (replies string) {
			admin, victims := testenv.Dial(t, addr), []*testenv.Conn{}
			for range 4 {
				c := testenv.Dial(t, addr)
				c.Do("SET", "k", "1")
				victims = append(victims, c)
			}
			for _, line := range []string{
				victims[0].LocalAddr().String(), victims[0].LocalAddr().String(), "ADDR " + victims[1].LocalAddr().String() + " TYPE pubsub",
				"ADDR " + victims[1].LocalAddr().String(), "ADDR " + admin.LocalAddr().String(), "LADDR " + addr + " SKIPME", "LADDR " + addr,
			} {
				replies += admin.Do(strings.Fields("CLIENT KILL "+line)...).String() + "\n"
			}
			replies += admin.Do("CLIENT", "KILL", admin.LocalAddr().String()).String()
			for _, c := range append(victims, admin) {
				if reply, err := c.TryReceive(); err == nil || strings.Contains(err.Error(), "timeout") {
					t.Errorf("a client is still there: %s, %v", reply, err)
				}
			}
			return replies
		})
	})
}

func TestTrackingInfoShowsAPendingCaching(t *testing.T) {
	t.Parallel()
	gate, _ := testenv.StartPair(t)
	wantSame(t, gate, func(addr string) (replies string) {
		c := testenv.Dial(t, addr)
		for _, line := range []string{
			"CLIENT TRACKING ON OPTIN NOLOOP", "CLIENT CACHING YES", "CLIENT ID", "GET k", "CLIENT TRACKING OFF",
			"HELLO 3", "CLIENT TRACKING ON OPTOUT", "CLIENT CACHING NO", "CLIENT TRACKING OFF", "CLIENT TRACKING ON OPTIN",
		} {
			run(t, c, line)
			replies += c.Do("CLIENT", "TRACKINGINFO").String() + "\n"
		}
		return replies
	})
}
