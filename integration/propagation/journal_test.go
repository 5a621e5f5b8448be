package propagation

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/function/dump"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/internal/testenv/workload"
)

func journalPath(t *testing.T) string { return filepath.Join(t.TempDir(), "appendonly.aof") }

func stop(t *testing.T, gate *testenv.Gate) {
	t.Helper()
	gate.Signal(syscall.SIGTERM)
	if code := gate.ExitCode(t); code != 0 {
		t.Fatalf("exit code %d", code)
	}
}

// load starts a Redis on a copy of a journal.
func load(t *testing.T, path string) *testenv.Redis {
	t.Helper()
	if output, err := exec.Command("redis-check-aof", path).CombinedOutput(); err != nil {
		t.Fatalf("redis-check-aof: %v\n%s", err, output)
	}
	dir := t.TempDir()
	if err := os.WriteFile(filepath.Join(dir, "appendonly.aof"), []byte(read(t, path)), 0o600); err != nil {
		t.Fatal(err)
	}
	return testenv.StartRedis(t, "--dir", dir, "--appendonly", "yes")
}

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func wantSameData(t *testing.T, what string, got, want map[string]string) {
	t.Helper()
	all := maps.Clone(got)
	maps.Copy(all, want)
	for key := range all {
		if got[key] != want[key] {
			t.Errorf("%s, key %s:\n got %q\nwant %q", what, key, got[key], want[key])
		}
	}
}

// asScript makes commands into an EVAL that goes on after errors.
func asScript(random *rand.Rand, commands [][]string) []string {
	var body strings.Builder
	var args []string
	for _, words := range commands {
		form := []string{"redis.pcall(unpack(ARGV, %d, %d))\n", "local _ = redis.pcall(unpack(ARGV, %d, %d))\n"}[random.IntN(2)]
		fmt.Fprintf(&body, form, len(args)+1, len(args)+len(words))
		args = append(args, words...)
	}
	return append([]string{"EVAL", body.String(), "0"}, args...)
}

// drive sends writes of every kind: alone, pipelined, in scripts and in transactions.
func drive(t *testing.T, addr string, seed uint64) {
	var clients sync.WaitGroup
	for client := range uint64(4) {
		c := testenv.Dial(t, addr)
		c.Do("HELLO", strconv.Itoa(int(2+client%2)))
		writes, random := workload.New(seed*10+client), rand.New(rand.NewPCG(seed, client))
		clients.Go(func() {
			for range 150 {
				batch := [][]string{writes.Next(), writes.Next(), writes.Next()}
				switch random.IntN(4) {
				case 0:
					batch = [][]string{asScript(random, batch)}
				case 1:
					batch = [][]string{{"MULTI"}, batch[0], asScript(random, batch[1:2]), batch[2], {"EXEC"}}
				}
				var wire []byte
				for _, words := range batch {
					wire = resp.AppendCommand(wire, words...)
				}
				_, err := c.Write(wire)
				for i := 0; i < len(batch) && err == nil; i++ {
					_, err = c.TryReceive()
				}
				if err != nil {
					t.Errorf("%q: %v", batch, err)
					return
				}
			}
		})
	}
	clients.Wait()
}

func TestJournalAndMirrorsHoldTheUpstreamsData(t *testing.T) {
	for seed, determinism := range []string{"effects", "strict"} {
		t.Run(determinism, func(t *testing.T) {
			t.Parallel()
			path, scripting, plain := journalPath(t), testenv.StartRedis(t), testenv.StartRedis(t, testenv.NoScripting()...)
			gate, upstream := testenv.StartPair(t, "--determinism", determinism, "--journal", path,
				"--mirror", scripting.Addr, "--mirror", plain.Addr)
			drive(t, gate.Addr, uint64(seed+1))
			stop(t, gate)
			time.Sleep(2 * workload.LongestBriefTTL) // for the last brief TTLs to run out

			want := testenv.Dataset(t, upstream.Addr)
			if len(want) < 20 {
				t.Fatalf("the workload left only %d keys", len(want))
			}
			wantSameData(t, "journal", testenv.Dataset(t, load(t, path).Addr), want)
			for _, mirror := range []*testenv.Redis{scripting, plain} {
				wantSameData(t, "mirror", workload.Steady(testenv.Dataset(t, mirror.Addr)), workload.Steady(want))
			}
			if whole := strings.Contains(read(t, path), "\r\nEVAL\r\n"); whole != (determinism == "strict") {
				t.Errorf("the journal has whole scripts: %v", whole)
			}
		})
	}
}

func TestStrictRunIsJournaledWholeUnlessClockOrChanceHasASay(t *testing.T) {
	t.Parallel()
	path := journalPath(t)
	gate, _ := testenv.StartPair(t, "--determinism", "strict", "--journal", path)
	c := testenv.Dial(t, gate.Addr)
	c.Do("SADD", "set", "a", "b", "c")
	c.Do("SET", "mortal", "1", "EX", "1000")
	for script, whole := range map[string]bool{
		"redis.call('INCR', 'n') redis.call('RPUSH', 'l', redis.call('GET', 'n'))": true,
		"redis.call('SET', 'k', 1, 'EX', 100)":                                     false,
		"redis.call('SET', 'k', redis.call('GET', 'mortal'))":                      false,
		"redis.call('XADD', 'x', '*', 'f', 'v')":                                   false,
		"redis.call('SPOP', 'set')":                                                false,
		"redis.call('SET', 'k', math.random(9))":                                   false,
		"redis.call('SET', 'k', redis.call('SMEMBERS', 'set')[1])":                 false,
		"redis.replicate_commands() redis.call('INCR', 'n')":                       false,
		"redis.call('SET', 'k', cjson.encode{a = tostring(true)})":                 true,
		"cjson.encode_number_precision(3) redis.call('INCR', 'n')":                 false,
		"redis.call('SET', 'k', collectgarbage('count'))":                          false,
		"redis.call('SET', 'k', gcinfo())":                                         false,
		"redis.call('SET', 'k', tostring({}))":                                     false,
		"redis.call('SET', 'k', next{[{}] = 1, [type] = 2} == type and 1 or 2)":    false,
	} {
		c.Do("DEL", "k")
		before := len(read(t, path))
		if reply := c.Do("EVAL", script, "0"); reply.IsError() {
			t.Fatalf("%s: %v", script, reply)
		}
		if entry := read(t, path)[before:]; entry == "" || strings.Contains(entry, script) != whole {
			t.Errorf("%s: journaled as %q", script, entry)
		}
	}
}

func TestStrictRunInAnotherDialectIsCopiedAsItsEffects(t *testing.T) {
	t.Parallel()
	path := journalPath(t)
	gate, upstream := testenv.StartPair(t, "--determinism", "strict", "--dialect", "valkey-8", "--journal", path)
	if strings.Contains(testenv.Dial(t, upstream.Addr).Do("INFO", "server").Text(), "valkey_version") {
		t.Skip("that is this server's own dialect")
	}
	testenv.Dial(t, gate.Addr).Want(":1\r\n", "EVAL", "return server.call('INCR', KEYS[1])", "1", "n")
	testenv.Dial(t, load(t, path).Addr).Want("$1\r\n1\r\n", "GET", "n")
}

func TestScriptsEffectsAreOneTransactionWithTrueDeadlines(t *testing.T) {
	t.Parallel()
	path := journalPath(t)
	gate, _ := testenv.StartPair(t, "--journal", path)
	// The TTL is short enough for luagate to hold the key while the script runs.
	deadline, _ := testenv.Dial(t, gate.Addr).Do("EVAL",
		"redis.call('SET', 'k', 1, 'PX', 50) redis.call('INCR', 'k') return {redis.call('PEXPIRETIME', 'k')}", "0").At(0).Int()
	var want []byte
	for _, line := range []string{"MULTI", fmt.Sprint("SET k 1 PXAT ", deadline), "INCR k", "EXEC"} {
		want = resp.AppendCommand(want, strings.Fields(line)...)
	}
	selectFirst := string(resp.AppendCommand(nil, "SELECT", "0"))
	if got := strings.Replace(read(t, path), selectFirst, "", 1); got != string(want) {
		t.Errorf("got %q\nwant %q", got, want)
	}
}

func TestSetReplChoosesAmongJournalAndMirrors(t *testing.T) {
	t.Parallel()
	path, mirror := journalPath(t), testenv.StartRedis(t)
	gate, upstream := testenv.StartPair(t, "--journal", path, "--mirror", mirror.Addr)
	testenv.Dial(t, gate.Addr).Want("$-1\r\n", "EVAL", `
		for _, name in ipairs{'ALL', 'AOF', 'REPLICA', 'SLAVE', 'NONE'} do
			redis.set_repl(redis['REPL_' .. name])
			redis.call('APPEND', 'got', name .. ' ')
		end`, "0")
	stop(t, gate)
	for addr, want := range map[string]string{
		upstream.Addr: "ALL AOF REPLICA SLAVE NONE ", load(t, path).Addr: "ALL AOF ", mirror.Addr: "ALL REPLICA SLAVE ",
	} {
		if got := testenv.Dial(t, addr).Do("GET", "got").Text(); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestAcknowledgedWritesSurviveKillUnderFsyncAlways(t *testing.T) {
	t.Parallel()
	path := journalPath(t)
	gate, upstream := testenv.StartPair(t, "--journal", path, "--journal-fsync", "always")
	var acknowledged [4]atomic.Int64
	var clients sync.WaitGroup
	for i := range acknowledged {
		c, key := testenv.Dial(t, gate.Addr), strconv.Itoa(i)
		words := [][]string{{"INCR", key}, {"EVAL", "redis.call('SET', 'x', 1) return redis.call('INCR', KEYS[1])", "1", key}}[i%2]
		clients.Go(func() {
			for range 100_000 {
				reply, err := c.TryDo(words...)
				if n, ok := reply.Int(); err == nil && ok {
					acknowledged[i].Store(n)
				} else {
					return
				}
			}
		})
	}
	testenv.Eventually(t, "writes", func() bool { return acknowledged[0].Load() > 30 && acknowledged[1].Load() > 30 })
	gate.Kill()
	clients.Wait()

	torn, err := os.OpenFile(path, os.O_APPEND|os.O_WRONLY, 0)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := torn.WriteString("*3\r\n$3\r\nSET\r\n$1"); err != nil {
		t.Fatal(err)
	}
	torn.Close()
	restarted := testenv.StartGate(t, "--upstream", upstream.Addr, "--journal", path)
	if !strings.Contains(restarted.Output(), "warn") {
		t.Error("the torn tail was cut without a warning")
	}
	stop(t, restarted)
	loaded := testenv.Dial(t, load(t, path).Addr)
	for i := range acknowledged {
		if got, _ := resp.ParseInt(loaded.Do("GET", strconv.Itoa(i)).Bytes()); got < acknowledged[i].Load() {
			t.Errorf("counter %d is %d in the journal, and %d was acknowledged", i, got, acknowledged[i].Load())
		}
	}
}

func TestFullDiskRefusesWritesAndServesReads(t *testing.T) {
	t.Parallel()
	redis := testenv.StartRedis(t, testenv.NoScripting()...)
	cmd := testenv.Command(t, "--listen", "127.0.0.1:0", "--upstream", redis.Addr, "--journal", journalPath(t))
	// A limit on the size of files fails writes as a full disk does.
	cmd.Path, cmd.Args = "/bin/sh", append([]string{"sh", "-c", `ulimit -f 8 && exec "$@"`, "sh"}, cmd.Args...)
	gate := testenv.LaunchGateCommand(t, cmd)
	gate.AwaitServing(t)
	c := testenv.Dial(t, gate.Addr)
	c.Want("+OK\r\n", "SET", "k", "v")
	for _, words := range [][]string{
		{"SET", "big", strings.Repeat("x", 20_000)}, {"SET", "k", "new"}, {"BLPOP", "l", "0"},
		{"EVAL", "return redis.call('SET', 'k', 'new')", "0"},
	} {
		if reply := c.Do(words...); !reply.HasCode("MISCONF") {
			t.Errorf("%.20q: got %v", words, reply)
		}
	}
	c.Want("$1\r\nv\r\n", "GET", "k")
	c.Want("$1\r\nv\r\n", "EVAL", "return redis.call('GET', 'k')", "0")
}

func TestFullUpstreamStillTakesDeletesUnderTheJournal(t *testing.T) {
	t.Parallel()
	path := journalPath(t)
	gate, upstream := testenv.StartPair(t, "--journal", path)
	c := testenv.Dial(t, gate.Addr)
	c.Do("RPUSH", "l", "a", "b", "c")
	c.Do("CONFIG", "SET", "maxmemory", "1")
	c.Want("$1\r\na\r\n", "LPOP", "l")
	c.Want("*2\r\n$1\r\nl\r\n$1\r\nb\r\n", "BLPOP", "l", "0")
	if reply := c.Do("RPUSH", "l", "d"); !reply.HasCode("OOM") {
		t.Errorf("got %v", reply)
	}
	stop(t, gate)
	wantSameData(t, "journal", testenv.Dataset(t, load(t, path).Addr), testenv.Dataset(t, upstream.Addr))
}

func TestABlockingWriteThatIsNotUnderstoodBlocksNoMirror(t *testing.T) {
	t.Parallel()
	path, full, bare := journalPath(t), testenv.StartRedis(t), testenv.StartRedis(t, testenv.Without("MULTI")...)
	gate, upstream := testenv.StartPair(t, "--journal", path, "--mirror", full.Addr, "--mirror", bare.Addr)
	c := testenv.Dial(t, gate.Addr)
	c.Do("XGROUP", "CREATE", "s", "g", "$", "MKSTREAM")
	c.Do("MULTI")
	// Redis reads an option up to a zero byte, so this is one that only luagate does not know.
	c.Do("XREADGROUP", "GROUP", "g", "c", "NOACK\x00", "BLOCK", "0", "STREAMS", "s", ">")
	c.Want("*1\r\n*-1\r\n", "EXEC")
	c.Do("SET", "after", "1")
	for _, mirror := range []*testenv.Redis{full, bare} {
		direct := testenv.Dial(t, mirror.Addr)
		testenv.Eventually(t, "the next write", func() bool { return direct.Do("GET", "after").Text() == "1" })
	}
	wantSameData(t, "journal", testenv.Dataset(t, load(t, path).Addr), testenv.Dataset(t, upstream.Addr))
}

func TestStalledMirrorDivergesAndClientsGoOn(t *testing.T) {
	t.Parallel()
	mirror := testenv.StartRedis(t)
	gate, _ := testenv.StartPair(t, "--mirror", mirror.Addr, "--mirror-backlog", "64kb")
	testenv.Eventually(t, "the mirror", func() bool { return strings.Contains(gate.Info(t)["luagate_mirror0"], "connected=1,diverged=0") })
	mirror.Signal(syscall.SIGSTOP)
	c := testenv.Dial(t, gate.Addr)
	for range 200 {
		c.Want("+OK\r\n", "SET", "k", strings.Repeat("x", 1000))
	}
	testenv.Eventually(t, "the report", func() bool {
		return strings.Contains(gate.Info(t)["luagate_mirror0"], "diverged=1") && strings.Contains(gate.Output(), "diverged")
	})
}

func TestStrictRulesPropagateScriptLoadAndFlush(t *testing.T) {
	t.Parallel()
	mirror := testenv.StartRedis(t)
	gate, _ := testenv.StartPair(t, "--mirror", mirror.Addr, "--determinism", "strict")
	c, direct := testenv.Dial(t, gate.Addr), testenv.Dial(t, mirror.Addr)
	sha := c.Do("SCRIPT", "LOAD", "return redis.call('INCR', 'n')").Text()
	known := func() bool { n, _ := direct.Do("SCRIPT", "EXISTS", sha).At(0).Int(); return n == 1 }
	testenv.Eventually(t, "the script to reach the mirror", known)
	direct.Do("SCRIPT", "FLUSH") // behind luagate's back
	c.Want(":1\r\n", "EVALSHA", sha, "0")
	c.Want(":2\r\n", "EVALSHA", sha, "0")
	testenv.Eventually(t, "both runs to reach the mirror", func() bool { return direct.Do("GET", "n").Text() == "2" })
	c.Do("SCRIPT", "FLUSH")
	testenv.Eventually(t, "the flush to reach the mirror", func() bool { return !known() })
}

func TestALibraryReplacesTheOneThatOnlyTheCopiesRemember(t *testing.T) {
	t.Parallel()
	path, mirror, upstream := journalPath(t), testenv.StartRedis(t), testenv.StartRedis(t)
	library := func(name, version string) string {
		return fmt.Sprintf("#!lua name=%s\nredis.register_function('%[1]s', function() return %s end)", name, version)
	}
	for _, version := range []string{"1", "2"} {
		gate := testenv.StartGate(t, "--upstream", upstream.Addr, "--journal", path, "--mirror", mirror.Addr)
		c := testenv.Dial(t, gate.Addr)
		c.Do("FUNCTION", "LOAD", library("a", version))
		c.Do("FUNCTION", "RESTORE", string(dump.Encode([]string{library("b", version)})))
		c.Do("FUNCTION", "RESTORE", string(dump.Encode([]string{library("c", version)})), "append")
		stop(t, gate)
	}
	for _, addr := range []string{mirror.Addr, load(t, path).Addr} {
		for _, name := range []string{"a", "b", "c"} {
			testenv.Dial(t, addr).Want(":2\r\n", "FCALL", name, "0")
		}
	}
}
