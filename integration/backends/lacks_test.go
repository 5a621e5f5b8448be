package backends

import (
	"slices"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/upstream"
)

func TestDoctorShowsANameForEachTrial(t *testing.T) {
	t.Parallel()
	report := runDoctor(t, 0, nil, "--upstream", testenv.StartRedis(t).Addr)
	for ability := upstream.Ability(1); ability <= upstream.Echo; ability <<= 1 {
		name := lanes.NameOf(ability)
		if named, err := lanes.AbilitiesNamed([]string{name}); named != ability {
			t.Errorf("%b is called %q: %v", ability, name, err)
		}
		wantReport(t, report, "["+name+"]")
	}
}

func TestWhatTheUpstreamLacksIsNeverSent(t *testing.T) {
	t.Parallel()
	for lacks, harmful := range map[string]string{
		"command,hello,echo,info,time,client,config,pubsub,acl,cluster,select,watch,pexpire,pexpiretime": "" +
			"COMMAND HELLO ECHO INFO TIME CLIENT CONFIG PUBSUB SUBSCRIBE ACL CLUSTER SELECT WATCH UNWATCH PEXPIRE PEXPIREAT PEXPIRETIME",
		"multi,pttl,pubsub": "MULTI EXEC WATCH PTTL",
		"type,resp3,pubsub": "TYPE",
	} {
		t.Run(lacks, func(t *testing.T) {
			b := imitate(t, func() quirks {
				return func(args []string, ask func(...string) resp.Value) resp.Value {
					if slices.Contains(words(harmful), args[0]) || strings.Contains(lacks, "resp3") && slices.Equal(args, words("HELLO 3")) {
						t.Errorf("it has got %q", args)
					}
					return ask(args...)
				}
			})
			wantReport(t, runDoctor(t, 0, nil, "--upstream", b.addr, "--upstream-lacks", lacks, "--scratch-key"), "skipped")
			gate := testenv.StartGate(t, "--upstream", b.addr, "--upstream-lacks", lacks)
			for _, check := range []func(*testing.T, *testenv.Gate){
				checkOwnReplies, checkFailedCall, checkTransactions, checkBlockingPop, checkDeadlines, checkTime, checkInfo, checkDiscovery, checkEcho,
			} {
				check(t, gate)
			}
			c := testenv.Dial(t, gate.Addr)
			c.Do("COMMAND", "DOCS") // as redis-cli does unasked
			// A short TTL would be held, and pushing onto a list takes the key's type.
			c.Want(":1\r\n", eval(`redis.call('SET', KEYS[1], 1, 'PX', 50) redis.pcall('XDEL', KEYS[1], '1-1')
				redis.call('RPUSH', KEYS[2], 'a') redis.call('SET', KEYS[3], 1) return redis.call('LLEN', KEYS[2])`, "brief", "list", "after")...)
			// To choose between two keys that one write fills, later servers' rules take a type too.
			waiter := testenv.Dial(t, gate.Addr)
			waiter.Send("BLPOP", "p", "q", "0")
			gate.AwaitInfo(t, "luagate_blocked_clients", "1")
			c.Want(":1\r\n", eval("redis.call('RPUSH', KEYS[1], 'x') return redis.call('RPUSH', KEYS[2], 'x')", "q", "p")...)
			if got := waiter.Receive(); got.At(1).Text() != "x" {
				t.Errorf("the waiter got %s", got)
			}
		})
	}
}
