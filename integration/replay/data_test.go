package replay_test

import (
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/internal/tools/replay/report"
	"github.com/luagate/luagate/luavm"
)

const counters = "#!lua name=counters\nredis.register_function('bump', function(keys) return redis.call('INCR', keys[1]) end)"

// fill writes keys of every type, in two databases, and some of many pages.
func fill(t *testing.T, c *testenv.Conn) {
	t.Helper()
	var items, pairs []string
	for i := range 700 {
		items, pairs = append(items, "item"+strconv.Itoa(i)), append(pairs, fmt.Sprint(i, ".1"), "item"+strconv.Itoa(i))
	}
	c.Do("SET", "long", strings.Repeat("0123456789abcde\xff", 16<<10))
	c.Do(append([]string{"RPUSH", "list"}, items...)...)
	c.Do(append([]string{"SADD", "set"}, items...)...)
	c.Do(append([]string{"HSET", "hash"}, pairs...)...)
	c.Do(append([]string{"ZADD", "zset", "-inf", "least"}, pairs...)...)
	c.Do(append([]string{"MSET"}, pairs...)...)
	for i := range 100 {
		c.Do("XADD", "stream", strconv.Itoa(i+1), "n", "v")
	}
	run(t, c, "XGROUP CREATE stream a 0", "XGROUP CREATE stream b 40", "XGROUP CREATECONSUMER stream b idle",
		"XREADGROUP GROUP a ann COUNT 70 STREAMS stream >", "XREADGROUP GROUP b bob COUNT 50 STREAMS stream >",
		"XCLAIM stream a cy 0 9 45", "XACK stream a 20", "XTRIM stream MINID 5", "XDEL stream 45 100",
		"XADD drained 7 n v", "XDEL drained 7", "XGROUP CREATE unused g $ MKSTREAM",
		`SET empty ""`, "PFADD visitors a b", "SET lasting 1 EX 5000", "SELECT 5", "HSET h a 1", "EXPIRE h 5000", "SELECT 0")
}

func TestStartingDataIsConsistentWithTheTrafficAroundIt(t *testing.T) {
	t.Parallel()
	s := recordOnDemand(t)
	admin, worker, queuer := s.dial(), s.dial(), s.dial()
	fill(t, admin)
	admin.Do("FUNCTION", "LOAD", counters)
	admin.Do("SCRIPT", "LOAD", transfer)
	admin.Do("SCRIPT", "LOAD", "return 'never run'")
	admin.Do("SCRIPT", "LOAD", "return redis.call('MIGRATE', 'h', 1, 'k', 0, 1, 'AUTH', 'hunter22')")
	worker.Send("BLPOP", "awaited", "0")
	s.gate.AwaitInfo(t, "luagate_blocked_clients", "1")
	run(t, queuer, "MULTI", "INCR straddling")

	var clients, begun sync.WaitGroup
	var started atomic.Bool
	for i := range uint64(4) {
		c := s.dial()
		c.Do("SELECT", strconv.Itoa(int(i/3)))
		begun.Add(1)
		clients.Go(func() {
			for round, last := uint64(0), false; !last; round++ {
				last = started.Load()
				err := contend(c, 4*round+i, 10)
				if err == nil { // a large key is copied apart from the others
					_, err = c.TryDo("APPEND", "long", "x")
				}
				if round == 0 {
					begun.Done()
				}
				if err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	begun.Wait()
	admin.Want("+OK\r\n", "LUAGATE", "RECORD", "START", "traffic", "DATA")
	started.Store(true)
	clients.Wait()
	run(t, queuer, "EXEC", "RPUSH awaited 1 2", "LLEN awaited", "FCALL bump 1 lasting", "XREADGROUP GROUP a ann COUNT 2 STREAMS stream >")
	worker.Receive()
	admin.Want("+OK\r\n", "LUAGATE", "RECORD", "STOP")

	target := testenv.StartRedis(t)
	r := replay(t, 0, s.file, "--target", target.Addr, "--compare-data", s.redis.Addr)
	testenv.SameData(t, data(t, target), data(t, s.redis))
	if r.Compared < 40 || r.FinalData.Compared < 700 || len(r.Warnings) > 0 || skipped(r, report.Credentials, "script|load") != 1 {
		t.Errorf("%s%q", r.Text(), r.Warnings)
	}
	testenv.Dial(t, target.Addr).Want("*1\r\n:1\r\n", "SCRIPT", "EXISTS", luavm.SHA([]byte("return 'never run'")))
	if shown := luagate(t, "inspect", s.file, "--json", "--command", "script").want(0, "never run").stdout; strings.Contains(shown, "hunter22") {
		t.Error("a script's password is in the starting data")
	}
}

func TestKeysOfTheStartingDataExpireByTheRecordingsClock(t *testing.T) {
	t.Parallel()
	redis := testenv.StartRedis(t, testenv.NoScripting()...)
	direct, file := testenv.Dial(t, redis.Addr), filepath.Join(t.TempDir(), "traffic.rec")
	run(t, direct, "SET brief 5 PX 1500", "SET unused 5 PX 1500")
	s := &session{t: t, redis: redis, file: file, gate: testenv.StartGate(t, "--upstream", redis.Addr, "--record", file, "--record-data")}
	s.gate.AwaitInfo(t, "luagate_recording", "1")
	c := s.dial()
	run(t, c, "GET brief")
	testenv.Eventually(t, "the keys to expire", func() bool { return direct.Do("EXISTS", "brief", "unused").Text() == "0" })
	c.Want(":1\r\n", "INCR", "brief")
	s.stop()
	s.wantSameDataOn(testenv.NoScripting())
}

func TestARecordingOfVersion2KeepsItsTTLsRelative(t *testing.T) {
	t.Parallel()
	file, err := filepath.Abs("../../internal/store/capture/testdata/version2.rec")
	if err != nil {
		t.Fatal(err)
	}
	for _, flags := range [][]string{nil, {"--speed", "max"}} {
		target := testenv.StartRedis(t)
		replay(t, 0, file, append(flags, "--target", target.Addr)...)
		c := testenv.Dial(t, target.Addr)
		if ttl, _ := c.Do("TTL", "n").Int(); ttl <= 0 || ttl > 100 || c.Do("GET", "n").Text() != "6" {
			t.Errorf("%q: n has %d seconds left of 100", flags, ttl)
		}
	}
	lacking := testenv.StartRedis(t, testenv.Without("RPUSH")...)
	luagate(t, "replay", file, "--target", lacking.Addr).want(1, "did not take all of the starting data: 1", "unknown command")
}

func TestStartingDataThatCannotBeReadEndsTheRecording(t *testing.T) {
	t.Parallel()
	state, redis := t.TempDir(), testenv.StartRedis(t, testenv.Without("SCAN")...)
	gate := testenv.StartGate(t, "--upstream", redis.Addr, "--state-dir", state)
	c := testenv.Dial(t, gate.Addr)
	if reply := run(t, c, "LUAGATE RECORD START traffic DATA"); !strings.Contains(reply.Text(), "answers SCAN with") {
		t.Errorf("got %s", reply)
	}
	c.Want("+OK\r\n", "SET", "k", "v")
	luagate(t, "inspect", filepath.Join(state, "recordings", "traffic")).want(0, "starting data is not complete", "answers SCAN with")
}

func TestWhatRedisLeavesOnDiskIsReplayedWhole(t *testing.T) {
	t.Parallel()
	for _, preamble := range []string{"yes", "no"} {
		t.Run("preamble "+preamble, func(t *testing.T) {
			t.Parallel()
			redis := testenv.StartRedis(t, "--appendonly", "yes", "--appendfsync", "always", "--aof-use-rdb-preamble", preamble)
			c, dir := testenv.Dial(t, redis.Addr), filepath.Join(redis.Dir, "appendonlydir")
			fill(t, c)
			c.Do("FUNCTION", "LOAD", counters)
			run(t, c, "SET renewed 1 PX 700", "SET ending 1 PX 700", "BGREWRITEAOF", "EXPIRE renewed 5000", "INCR ending",
				"PEXPIRE ending 1 NX", "RPUSH list last")
			testenv.Eventually(t, "the rewrite and the deadline", func() bool {
				return c.InfoField("persistence", "aof_rewrite_in_progress") == "0" && c.Do("EXISTS", "ending").Text() == "0"
			})
			c.Want("+OK\r\n", "SAVE")
			parts, _ := filepath.Glob(filepath.Join(dir, "*.2.*"))
			joined := writeFile(t, "old.aof", readFile(t, parts[0])+readFile(t, parts[1])+"*2\r\n$3\r\nDE")
			inputs := [][]string{{dir}, parts}
			if preamble == "yes" {
				inputs = [][]string{{filepath.Join(dir, "appendonly.aof.manifest")}, {joined}, {filepath.Join(redis.Dir, "dump.rdb")}}
			}
			redis.Restart(t) // to hold what Redis itself makes of the files
			want := testenv.Dataset(t, redis.Addr)
			for _, files := range inputs {
				target := testenv.StartRedis(t)
				r := luagate(t, slices.Concat([]string{"replay", "--target", target.Addr}, files)...).want(0, "Nothing was compared.")
				if strings.Contains(r.stderr, "cut off") != (files[0] == joined) || strings.Contains(r.stderr, "only a part") {
					t.Errorf("%s: %s", files, r.stderr)
				}
				testenv.SameData(t, testenv.Dataset(t, target.Addr), want)
				testenv.Dial(t, target.Addr).Want(":1\r\n", "FCALL", "bump", "1", "new")
			}
			luagate(t, "inspect", parts[1]).want(0, "only a part of a larger AOF")
		})
	}
}

func TestFinalDataIsComparedKeyByKey(t *testing.T) {
	t.Parallel()
	reference, target := testenv.StartRedis(t), testenv.StartRedis(t, "--hash-max-listpack-entries", "1000")
	fill(t, testenv.Dial(t, reference.Addr))
	c := testenv.Dial(t, target.Addr)
	fill(t, c)
	args := []string{"replay", writeFile(t, "empty.aof", ""), "--target", target.Addr, "--compare-data", reference.Addr}
	luagate(t, args...).want(0, "No differences in the 712 keys compared.")

	run(t, c, "LSET list 699 other", "SREM set item5", "HSET hash 5.1 other", "ZINCRBY zset 1 item5", "SETRANGE long 200000 x", "XACK stream b 60",
		"DEL empty", "SET further 1", "SET fleeting 1 EX 5000", "SELECT 5", "PERSIST h")
	luagate(t, args...).want(1, "9 differences.", "another value: 6", "lacks the key: 1", "only the target has the key: 1",
		"expires on only one server: 1", "db 5, key h", "1 skipped that only the target has")
}

func TestFieldsKeepTheirDeadlines(t *testing.T) {
	t.Parallel()
	source := testenv.StartRedis(t)
	c, soon := testenv.Dial(t, source.Addr), time.Now().Add(time.Hour).UnixMilli()
	if run(t, c, "HSET h lasting 1 kept 1", fmt.Sprint("HPEXPIREAT h ", soon, " FIELDS 1 lasting")).IsError() {
		t.Skip("fields expire since Redis 7.4")
	}
	run(t, c, "SAVE")
	journal := commands("HSET h lasting 1 kept 1 gone 1", fmt.Sprint("HPEXPIREAT h ", soon, " FIELDS 1 lasting"),
		fmt.Sprint("HPEXPIREAT h ", time.Now().Add(-time.Hour).UnixMilli(), " FIELDS 1 gone"), "HINCRBY h gone 1")
	for _, file := range []string{source.Dir, writeFile(t, "journal.aof", journal)} {
		target := testenv.StartRedis(t)
		replay(t, 0, file, "--target", target.Addr, "--compare-data", source.Addr)
		onTarget := testenv.Dial(t, target.Addr)
		onTarget.Want(fmt.Sprintf("*3\r\n:%d\r\n:-1\r\n:-2\r\n", soon), "HPEXPIRETIME", "h", "FIELDS", "3", "lasting", "kept", "gone")
		run(t, onTarget, "HPERSIST h FIELDS 1 lasting")
		replay(t, 1, writeFile(t, "empty.aof", ""), "--target", target.Addr, "--compare-data", source.Addr)
	}
}
