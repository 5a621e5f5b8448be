package propagation

import (
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestAnUpstreamThatBlocksCOMMANDGetsTheTableOfItsVersion(t *testing.T) {
	t.Parallel()
	upstream, path := testenv.StartRedis(t, testenv.NoScripting(testenv.Without("COMMAND")...)...), journalPath(t)
	direct := testenv.Dial(t, upstream.Addr)
	if direct.Do("ZRANK", "z", "m", "WITHSCORE").IsError() {
		t.Skip("this redis-server has nothing that Redis 7.0 lacks")
	}
	c := testenv.Dial(t, testenv.StartGate(t, "--upstream", upstream.Addr, "--journal", path).Addr)
	c.Want("*2\r\n:0\r\n$1\r\n5\r\n", "EVAL", "redis.call('ZADD', 'z', 5, 'm') return redis.call('ZRANK', 'z', 'm', 'WITHSCORE')", "0")
	if direct.Do("HTTL", "h", "FIELDS", "1", "f").IsError() {
		return
	}
	c.Want("*1\r\n:1\r\n", "EVAL", "redis.call('HSET', 'h', 'f', 1) return redis.call('HEXPIRE', 'h', 900, 'FIELDS', 1, 'f')", "0")
	if deadline := direct.Do("HPEXPIRETIME", "h", "FIELDS", "1", "f").At(0).Text(); !strings.Contains(read(t, path), deadline) {
		t.Errorf("the journal lacks the deadline %s: %q", deadline, read(t, path))
	}
}
