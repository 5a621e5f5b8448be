package propagation

import (
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

const writeRefused = "Write commands not allowed after non deterministic commands. " +
	"Call redis.replicate_commands() at the start of your script in order to switch to single commands replication mode."

func dialStrict(t *testing.T) *testenv.Conn {
	gate, _ := testenv.StartPair(t, "--determinism", "strict")
	return testenv.Dial(t, gate.Addr)
}

func TestOnlyStrictRulesRefuseAWriteAfterARandomCommand(t *testing.T) {
	t.Parallel()
	gate, _ := testenv.StartPair(t)
	strict, effects := dialStrict(t), testenv.Dial(t, gate.Addr)
	for _, call := range []string{
		"'SPOP', 's'", "'SRANDMEMBER', 's'", "'SCAN', 0", "'SSCAN', 's', 0", "'HSCAN', 'h', 0", "'ZSCAN', 'z', 0", "'RANDOMKEY'",
		"'LASTSAVE'", "'PUBSUB', 'NUMPAT'", "'TIME'", "'HRANDFIELD', 'h'", "'ZRANDMEMBER', 'z'",
	} {
		script := "redis.call(" + call + ") redis.call('GET', 'k') return redis.call('SET', 'k', 1)"
		if reply := strict.Do("EVAL", script, "0"); !reply.IsError() || !strings.Contains(reply.Text(), writeRefused) {
			t.Errorf("after %s: got %v", call, reply)
		}
		strict.Want(":0\r\n", "EXISTS", "k")
		strict.Want("+OK\r\n", "EVAL", "redis.replicate_commands() "+script, "0")
		strict.Do("DEL", "k")
		effects.Want("+OK\r\n", "EVAL", script, "0")
	}
}

func TestStrictRulesSortUnorderedReplies(t *testing.T) {
	t.Parallel()
	c := dialStrict(t)
	c.Do("SADD", "s", "10", "9", "-1", "100") // a set of integers, which Redis keeps by value
	c.Do("HSET", "h", "b", "1", "c", "0", "a", "2")
	members := resp.AppendCommand(nil, "-1", "10", "100", "9")
	for call, want := range map[string][]byte{
		"'SMEMBERS', 's'": members, "'SINTER', 's', 's'": members, "'SUNION', 's'": members, "'SDIFF', 's', 'none'": members,
		"'HKEYS', 'h'":   resp.AppendCommand(nil, "a", "b", "c"),
		"'HVALS', 'h'":   resp.AppendCommand(nil, "0", "1", "2"),
		"'HGETALL', 'h'": resp.AppendCommand(nil, "a", "2", "b", "1", "c", "0"),
		"'KEYS', '*'":    resp.AppendCommand(nil, "h", "s"),
	} {
		c.Want(string(want), "EVAL", "return redis.call("+call+")", "0")
	}
	c.Want(string(resp.AppendCommand(nil, "b", "c", "a")), "EVAL", "redis.replicate_commands() return redis.call('HKEYS', 'h')", "0")
}

func TestStrictRunsSeeNothingOfTheOutside(t *testing.T) {
	t.Parallel()
	const script = "return {math.random(1e9), math.random(1e9), tostring({}), tostring(type), collectgarbage('count')}"
	one, other := dialStrict(t), dialStrict(t)
	first := one.Do("EVAL", script, "0")
	if first.IsError() {
		t.Fatal(first)
	}
	one.Do("EVAL", "math.randomseed(7) return tostring({})", "0")
	one.Want(string(first), "EVAL", script, "0")
	other.Want(string(first), "EVAL", script, "0")
	one.Want(string(first.At(0)), "EVAL", "math.randomseed(0) return math.random(1e9)", "0")

	gate, _ := testenv.StartPair(t)
	effects := testenv.Dial(t, gate.Addr)
	if a, b := effects.Do("EVAL", script, "0"), effects.Do("EVAL", script, "0"); string(a) == string(b) {
		t.Errorf("two runs under effects rules drew the same numbers: %v", a)
	}
}

func TestReplicateCommandsSwitchesOneRunBeforeItsFirstWrite(t *testing.T) {
	t.Parallel()
	c := dialStrict(t)
	c.Want(":1\r\n", "EVAL", "return redis.replicate_commands()", "0")
	c.Want("$-1\r\n", "EVAL", "redis.call('SET', 'k', 1) return redis.replicate_commands()", "0")
	for _, script := range []string{
		"redis.call('TIME') redis.call('SET', 'k', 2)",
		"redis.call('SET', 'k', 1) redis.replicate_commands() redis.call('TIME') redis.call('SET', 'k', 2)",
	} {
		if reply := c.Do("EVAL", script, "0"); !strings.Contains(reply.Text(), writeRefused) {
			t.Errorf("%s: got %v", script, reply)
		}
	}
	if reply := c.Do("EVAL", "redis.set_repl(redis.REPL_NONE)", "0"); !strings.Contains(reply.Text(), "only after turning on") {
		t.Errorf("set_repl before replicate_commands: got %v", reply)
	}
	c.Want(":1\r\n", "EVAL", "redis.replicate_commands() redis.set_repl(redis.REPL_NONE) return 1", "0")
}
