package replay_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/internal/tools/replay/report"
	"github.com/luagate/luagate/luavm"
)

func TestMonitorTextReplaysToTheSameData(t *testing.T) {
	t.Parallel()
	s := &session{t: t, redis: testenv.StartRedis(t)}
	dial := func() *testenv.Conn { return testenv.Dial(t, s.redis.Addr) }
	monitor, c, first, second := dial(), dial(), dial(), dial()
	const preloaded = "redis.call('SELECT', 2) return redis.call('INCR', KEYS[1])"
	c.Do("SCRIPT", "LOAD", preloaded)
	text := monitor.Do("MONITOR").Text() + "\n"
	awaitLine := func(word string) {
		for line := ""; !strings.Contains(line, word); text += line {
			line = monitor.Receive().Text() + "\n"
		}
	}

	c.Do("SET", "bytes", "a \"b\" \\ \x00\xff\r\n\a'é")
	run(t, c, "SET a 10", "LPUSH a wrongtype", "SELECT 1", "MULTI", "INCR n", "INCR n", "EXEC", "SELECT 0", "AUTH secret")
	run(t, c, "WATCH a", "INCR a", "MULTI", "SET aborted 1", "EXEC")
	c.Do("EVAL", transfer, "2", "a", "b", "3")
	c.Do("EVALSHA", luavm.SHA([]byte(transfer)), "2", "a", "b", "3")
	c.Do("EVALSHA", luavm.SHA([]byte(preloaded)), "1", "runs")
	c.Do("EVALSHA", strings.Repeat("0", 40), "0")
	c.Do("EVAL", raffle, "0")
	first.Send("BLMOVE", "jobs", "taken", "LEFT", "LEFT", "0")
	awaitLine("BLMOVE")
	second.Send("BRPOP", "taken", "0")
	awaitLine("BRPOP")
	run(t, c, "RPUSH jobs 1 2", "BLPOP late 0.001", "RPUSH late 1", "ECHO end")
	awaitLine("ECHO")
	s.file = writeFile(t, "monitor.txt", text)

	r := s.onBothEngines()
	if r.Format != "monitor" || r.Errors != 1 || r.ByCalls != 2 || skipped(r, report.Credentials, "auth") != 1 {
		t.Errorf("%s", r.Text())
	}
	prepared := testenv.StartRedis(t)
	testenv.Dial(t, prepared.Addr).Do("SCRIPT", "LOAD", preloaded)
	if r := replay(t, 0, s.file, "--target", prepared.Addr); r.ByCalls != 1 {
		t.Errorf("a script that the target holds did not run there:\n%s", r.Text())
	}
	testenv.SameData(t, data(t, prepared), data(t, s.redis))
}

func TestJournalsReplayToTheSameData(t *testing.T) {
	t.Parallel()
	for _, determinism := range []string{"effects", "strict"} {
		s := &session{t: t, file: filepath.Join(t.TempDir(), "journal.aof")}
		s.gate, s.redis = testenv.StartPair(t, "--journal", s.file, "--determinism", determinism)
		c := s.dial()
		run(t, c, "SET a 10 EX 1000", "SELECT 3", "SADD s 1 2 3", "SPOP s", "SET a 9", "MULTI", "INCR n", "MOVE n 1", "EXEC")
		c.Do("EVAL", transfer, "2", "a", "b", "3")
		c.Do("EVAL", transfer, "2", "a", "b", "3")
		s.stop()
		if r := s.onBothEngines(); r.Format != "aof" || (len(r.ByScript) > 0) != (determinism == "strict") {
			t.Errorf("%s:\n%s", determinism, r.Text())
		}
	}
}

func commands(lines ...string) string {
	var wire []byte
	for _, line := range lines {
		args, _ := resp.SplitLine([]byte(line))
		wire = resp.AppendCommand(wire, args...)
	}
	return string(wire)
}

func TestAnOldAOFRunsItsScriptsButNotItsTornTail(t *testing.T) {
	t.Parallel()
	const count = "return redis.call('INCR', KEYS[1])"
	file := writeFile(t, "old.aof", "#TS:1700000000\r\n"+commands(
		"SELECT 0", `SCRIPT LOAD "`+count+`"`, "EVALSHA "+luavm.SHA([]byte(count))+" 1 n", `EVAL "`+count+`" 1 n`,
		`EVAL "redis.call('flushdb')" 0`, "LPUSH n wrongtype", "MULTI", "INCR n")+"*1\r\n$4\r\nEX")
	target := testenv.StartRedis(t, testenv.NoScripting()...)
	luagate(t, "replay", file, "--target", target.Addr).want(1, "cut off", "1 eval", "WRONGTYPE", "1 difference.")
	testenv.Dial(t, target.Addr).Want("$1\r\n2\r\n", "GET", "n")
}

func TestUnusableInputExitsWith2AndSaysWhy(t *testing.T) {
	t.Parallel()
	target := testenv.StartRedis(t, testenv.NoScripting()...)
	aof := writeFile(t, "plain.aof", commands("SET k v"))
	guarded := testenv.StartRedis(t, "--requirepass", "right-password")
	for want, args := range map[string][]string{
		"RDB format version 99":            {writeFile(t, "dump.rdb", "REDIS0099\xff"), "--target", target.Addr},
		"line 1 is not a line of an AOF's": {writeFile(t, "a.manifest", "file ../a seq 1 type b\n"), "--target", target.Addr},
		"a directory with no AOF":          {t.TempDir(), "--target", target.Addr},
		"of different kinds":               {aof, writeFile(t, "monitor.txt", "OK\n"), "--target", target.Addr},
		"names the target itself":          {aof, "--target", target.Addr, "--compare-data", target.Addr},
		"--compare-data: cannot use":       {aof, "--target", target.Addr, "--compare-data", guarded.Addr},
		"is an input":                      {aof, "--target", target.Addr, "--html", aof},
		"no such file":                     {"missing", "--target", target.Addr},
		"not a luagate recording":          {writeFile(t, "notes.txt", "dear reader\n"), "--target", target.Addr},
		"--offline needs a record":         {aof, "--offline"},
		"--target URL":                     {aof},
		"is not OLD=FILE":                  {aof, "--target", target.Addr, "--replace", "a"},
		"is not a speed":                   {aof, "--target", target.Addr, "--speed", "0"},
		"leave out --scripts target":       {aof, "--target", target.Addr, "--scripts", "target"},
		"wants a password":                 {aof, "--target", guarded.Addr},
		"refused the password":             {aof, "--target", "redis://:wrong-password@" + guarded.Addr},
		"cannot use the target":            {aof, "--target", "unix://" + filepath.Join(guarded.Dir, "none")},
	} {
		if r := luagate(t, append([]string{"replay"}, args...)...).want(2, want); strings.Contains(r.stderr, "wrong-password") {
			t.Errorf("the password is in %q", r.stderr)
		}
	}
	testenv.Dial(t, target.Addr).Want(":0\r\n", "DBSIZE")
}
