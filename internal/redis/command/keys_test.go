package command_test

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

func lookup(line string) (*command.Command, [][]byte) {
	args, _ := resp.SplitLine([]byte(line))
	return command.Known().Lookup(args), args
}

func keysOf(line string) (keys []string, all bool) {
	cmd, args := lookup(line)
	indexes, all := cmd.KeyIndexes(nil, args)
	for _, i := range indexes {
		keys = append(keys, string(args[i]))
	}
	slices.Sort(keys)
	return keys, all
}

func TestKeysAreThoseThatRedisFinds(t *testing.T) {
	c := testenv.Dial(t, testenv.StartRedis(t).Addr)
	lines := []string{
		"ZUNIONSTORE d 2 a b WEIGHTS 1 2", "BLMPOP 0 2 a b LEFT", "SINTERCARD 1 a LIMIT 3", "EVAL s 2 a b c",
		"XREAD COUNT 1 STREAMS a b 0 0", "XREADGROUP GROUP streams streams NOACK STREAMS a >", "SORT a LIMIT 0 1 STORE d",
		"GEORADIUS a 1 2 3 km STORE d", "GEORADIUSBYMEMBER a store 3 km STOREDIST d", "OBJECT ENCODING a", "XGROUP CREATE a g $",
		"MIGRATE h 1 a 0 5", `MIGRATE h 1 "" 0 5 AUTH keys KEYS a b`,
	}
	for _, cmd := range command.Builtin().All() {
		if n := max(cmd.Arity, 2-cmd.Arity); len(cmd.Keys) > 0 && cmd.HasFixedKeys() && !cmd.Is(command.PubSub) {
			lines = append(lines, cmd.Name+" "+strings.Join(strings.Split("abcdefghijkl", "")[:n-1], " "))
		}
	}
	for _, line := range lines {
		_, args := lookup(line)
		c.SendRaw(string(resp.AppendCommand(nil, append(command.Args("COMMAND", "GETKEYS"), args...)...)))
		var want []string
		for _, key := range c.Receive().All() {
			want = append(want, key.Text())
		}
		slices.Sort(want)
		if got, _ := keysOf(line); len(want) == 0 || !slices.Equal(got, want) {
			t.Errorf("%s: got %q, Redis finds %q", line, got, want)
		}
	}
}

func TestSomeCommandsNeedEverySlot(t *testing.T) {
	for line, want := range map[string]bool{
		"KEYS *": true, "FLUSHALL": true, "CLIENT PAUSE 1": true, "SORT a BY w_*": true, "SORT_RO a GET o_*->f": true,
		"SORT a BY nosort GET #": false, "SORT a STORE b*": false, "CLIENT ID": false, "PUBLISH c m": false, "XREAD STREAMS a 0": false,
	} {
		if _, all := keysOf(line); all != want {
			t.Errorf("%s: got %v", line, all)
		}
	}
}

func TestWrongCountsFindNoKeysBeyondTheArguments(t *testing.T) {
	for _, line := range []string{"ZUNION 9 a", "ZUNION -1 a", "ZUNION x a", "ZUNION 9223372036854775807 a", "XREAD COUNT 1 STREAMS"} {
		if keys, _ := keysOf(line); len(keys) != 0 {
			t.Errorf("%s: got %q", line, keys)
		}
	}
}

func TestSlotsAreThoseOfRedisCluster(t *testing.T) {
	redis := testenv.StartRedis(t, "--cluster-enabled", "yes", "--cluster-port", strconv.Itoa(testenv.FreePort(t)))
	c := testenv.Dial(t, redis.Addr)
	for _, key := range []string{"", "k", "123456789", "{a}b", "b{a}", "{}a", "{{a}}", "a{b", "a}{b}", "{a}{b}", "\xff\x00"} {
		if want, _ := c.Do("CLUSTER", "KEYSLOT", key).Int(); int64(command.Slot([]byte(key))) != want {
			t.Errorf("%q: got %d, want %d", key, command.Slot([]byte(key)), want)
		}
	}
}

func TestUpstreamUpdatesTheTableButCannotUnsayWhatIsUnsafe(t *testing.T) {
	table := command.NewTable([]command.Spec{
		{Name: "blpop", Arity: -3},
		{Name: "subscribe", Arity: -2},
		{Name: "new.write", Arity: 2, Flags: command.Write},
		{Name: "new.get", Arity: 2, Flags: command.ReadOnly, Keys: []command.KeySpec{{Start: 1, Step: 1}}},
	})
	find := func(name string) *command.Command { return table.Lookup(command.Args(name)) }
	if blpop := find("BLPOP"); blpop.Is(command.NoScript) || !blpop.Is(command.Write) || len(blpop.Keys) == 0 {
		t.Errorf("BLPOP is %+v", blpop.Spec)
	}
	if !find("subscribe").Is(command.NoScript) {
		t.Error("a script may subscribe")
	}
	for name, want := range map[string]bool{"new.write": true, "new.get": false} {
		if _, all := find(name).KeyIndexes(nil, command.Args(name, "k")); all != want {
			t.Errorf("%s needs every slot: %v", name, all)
		}
	}
}

func TestMalformedCommandRepliesAreRefused(t *testing.T) {
	for _, reply := range []string{"+OK\r\n", "*0\r\n", "*1\r\n$3\r\nget\r\n", "*1\r\n*6\r\n$3\r\nget\r\n+x\r\n*0\r\n:1\r\n:1\r\n:1\r\n"} {
		if specs, err := command.Parse(resp.Value(reply)); err == nil {
			t.Errorf("%q gave %v", reply, specs)
		}
	}
}
