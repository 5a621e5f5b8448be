package replay_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/luavm"
)

func TestADeadlineThatHasPassedLeavesNoKeyWithoutItsTTL(t *testing.T) {
	t.Parallel()
	then, soon := time.Now().Add(-time.Hour).UnixMilli(), time.Now().Add(time.Hour).UnixMilli()
	writes := []string{
		"INCR c", fmt.Sprint("PEXPIREAT c ", then), "INCR c",
		fmt.Sprint("SET old 1 PXAT ", then), "RENAME old renamed", "INCR renamed",
		fmt.Sprint("SET renewed 1 EXAT ", then/1000), "INCR renewed", fmt.Sprint("PEXPIREAT renewed ", soon),
		fmt.Sprint("SET kept 1 PXAT ", then), "PERSIST kept",
	}
	var monitor string
	line := func(at int64, client, request string) {
		monitor += fmt.Sprintf("%d.0 [0 %s] \"%s\"\n", at/1000, client, strings.ReplaceAll(request, " ", `" "`))
	}
	for _, request := range writes {
		line(then-5000, "c", request)
	}
	line(then-5000, "c", "EVAL redis.call('set','scripted',1,'pxat',ARGV[1]) 0 "+fmt.Sprint(then))
	line(then-5000, "lua", fmt.Sprint("set scripted 1 pxat ", then))
	line(then-5000, "c", "INCR scripted")
	line(then-5000, "c", fmt.Sprint("SET anew 7 PXAT ", then))
	line(then+5000, "c", "INCR anew")

	for _, file := range []string{writeFile(t, "journal.aof", commands(append(writes, "INCR anew")...)), writeFile(t, "monitor.txt", monitor)} {
		target := testenv.StartRedis(t)
		replay(t, 0, file, "--target", target.Addr)
		c := testenv.Dial(t, target.Addr)
		c.Want(":0\r\n", "EXISTS", "c", "renamed", "scripted")
		c.Want("*3\r\n$1\r\n2\r\n$1\r\n1\r\n$1\r\n1\r\n", "MGET", "renewed", "kept", "anew")
		c.Want(fmt.Sprintf(":%d\r\n", soon), "PEXPIRETIME", "renewed")
	}
}

func TestTheVerdictClaimsOnlyWhatWasCompared(t *testing.T) {
	t.Parallel()
	s := record(t)
	run(t, s.dial(), "SET k v", "INCR k")
	recording := s.stop()
	for _, test := range []struct {
		args    []string
		verdict string
		more    []string
	}{
		{[]string{recording}, "No differences in the 2 requests compared.\n", []string{"incr: 1", "not an integer"}},
		{[]string{recording, "--offline"}, "Nothing was compared.\n", []string{"2 skipped", "running no script"}},
		{[]string{writeFile(t, "appendonly.aof.2.incr.aof", "")}, "Nothing was compared.\n", []string{"none in the input", "only a part"}},
		{[]string{writeFile(t, "monitor.txt", "OK\n")}, "Nothing was compared.\n", []string{"none in the input"}},
		{
			[]string{writeFile(t, "1.txt", `1.0 [0 c] "SET" "k" "v"`+"\n"), writeFile(t, "2.txt", `2.0 [0 lua] "LPUSH" "k" "v"`+"\n")},
			"Nothing was compared. The target answered with 1 error", []string{"0 compared, 2 only sent", "WRONGTYPE", "lua lines"},
		},
	} {
		if test.args[len(test.args)-1] != "--offline" {
			test.args = append(test.args, "--target", testenv.StartRedis(t).Addr)
		}
		r := luagate(t, append([]string{"replay"}, test.args...)...).want(0, test.more...)
		if !strings.HasPrefix(r.stdout, test.verdict) || strings.Contains(r.stdout, "Latency") || strings.Contains(r.stderr, "not empty") {
			t.Errorf("%q:\n%s%s", test.args, r.stdout, r.stderr)
		}
	}
}

func TestReplacementsRunOnATargetUnderAnyOfTheirNames(t *testing.T) {
	t.Parallel()
	const count = "-- counts visits\nreturn redis.call('INCR', KEYS[1])"
	s, sha := record(t), luavm.SHA([]byte(count))
	c := s.dial()
	c.Do("FUNCTION", "LOAD", counters)
	c.Do("EVAL", count, "1", "a")
	run(t, c, "EVALSHA "+sha+" 1 a", "FCALL bump 1 b")
	s.stop()
	changed := func(code string) string { return writeFile(t, "new.lua", strings.Replace(code, "INCR", "DECR", 1)) }

	for old, redisArgs := range map[string][]string{sha[:6]: withScripting, writeFile(t, "old.lua", count+"\n"): testenv.NoScripting()} {
		target := testenv.StartRedis(t, redisArgs...)
		luagate(t, "replay", s.file, "--target", target.Addr, "--replace", old+"="+changed(count), "--replace", "counters="+changed(counters)).
			want(1, "The replacement acts otherwise: 3", sha+` "counts visits": 2 of 2`, " bump: 1 of 1", "3 run")
		testenv.Dial(t, target.Addr).Want("*2\r\n$2\r\n-2\r\n$2\r\n-1\r\n", "MGET", "a", "b")
	}
	for want, pair := range map[string]string{
		"byte-order mark":           sha + "=" + writeFile(t, "marked.lua", "\ufeff"+count),
		"cannot replace each other": "counters=" + changed(count),
		"no such file":              "missing.lua=" + changed(count),
	} {
		luagate(t, "replay", s.file, "--offline", "--replace", pair).want(2, want)
	}
}
