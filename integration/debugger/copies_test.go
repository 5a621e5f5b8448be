package debugger

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

// anywhere is a script that stops once, for commands at the prompt.
const anywhere = "return 1"

// call runs a command at the prompt, and fails unless the answer contains want.
func (s session) call(command, want string) {
	s.t.Helper()
	s.expect(want, append([]string{"redis"}, strings.Fields(command)...)...)
}

// changes returns the upstream's count of writes.
func changes(direct *testenv.Conn) string {
	_, rest, _ := strings.Cut(direct.Do("INFO", "persistence").Text(), "rdb_changes_since_last_save:")
	return strings.Fields(rest)[0]
}

func TestYesWorksOnCopiesAndChangesNothingUpstream(t *testing.T) {
	t.Parallel()
	gate, redis := testenv.StartPair(t)
	direct, subscriber := testenv.Dial(t, redis.Addr), testenv.Dial(t, redis.Addr)
	run(t, direct, "SET a 1", "SET b 2", "SETEX mortal 1000 v", "RPUSH ids 2 1", "MSET w_1 one w_2 two", "PFADD visitors x",
		"SELECT 1", "SET a taken", "SET c taken", "SELECT 2", "SET only here", "SELECT 0")
	run(t, subscriber, "SUBSCRIBE news")
	before := changes(direct)

	s := debug(t, testenv.Dial(t, gate.Addr), "yes", anywhere)
	for _, step := range [][2]string{
		{"incr a", "<reply> 2"},
		{"expire mortal 2000 lt", "<reply> 0"},
		{"persist mortal", "<reply> 1"},
		{"pfcount visitors", "<reply> 1"},
		{"move a 1", "<reply> 0"},
		{"copy a c db 1", "<reply> 0"},
		{"del b", "<reply> 1"},
		{"sort ids get w_*", `<reply> ["one","two"]`},
		{"keys [ab]", `<reply> ["a"]`},
		{"publish news hello", "<reply> 0"},
		{"migrate 127.0.0.1 " + strconv.Itoa(redis.Port) + " a 3 100", "does not run MIGRATE"},
		{"swapdb 0 2", `"+OK"`},
		{"mget only a", `<reply> ["here",NULL]`},
		{"flushall", `"+OK"`},
		{"select 1", `"+OK"`},
		{"dbsize", "<reply> 0"},
		{"select 99", "out of range"},
	} {
		s.call(step[0], step[1])
	}
	s.finish()

	if after := changes(direct); after != before {
		t.Errorf("the upstream's count of writes went from %s to %s", before, after)
	}
	run(t, direct, "PUBLISH news first")
	contains(t, text(subscriber.Receive()), "first")
}

func TestYesHoldsNoLocksAndKeepsItsKeysAsTheyWereAtTheStart(t *testing.T) {
	t.Parallel()
	gate, _ := testenv.StartPair(t, "--busy-reply-threshold", "1ms", "--busy-scope", "server")
	other := testenv.Dial(t, gate.Addr)
	run(t, other, "SET key old")
	s := debug(t, testenv.Dial(t, gate.Addr), "yes", "return redis.call('get', KEYS[1])", "key")
	s.call("dbsize", "<reply> 1")
	run(t, other, "SET key new", "KEYS *")
	contains(t, other.Do("SCRIPT", "KILL").Text(), "NOTBUSY")
	equal(t, s.finish(), "$3\r\nold\r\n")
}

func TestYesDoesNotCopyAnotherScriptsHalfDoneWork(t *testing.T) {
	t.Parallel()
	gate, _ := testenv.StartPair(t, "--busy-reply-threshold", "50ms")
	writer := debug(t, testenv.Dial(t, gate.Addr), "sync", twoWrites, "key")
	writer.Do("step")
	s := debug(t, testenv.Dial(t, gate.Addr), "yes", anywhere)
	s.call("get key", "BUSY")
	writer.finish()
	s.call("get key", `<reply> "whole"`)
	s.finish()
}

func TestYesRespectsTheUsersACL(t *testing.T) {
	t.Parallel()
	gate, redis := testenv.StartPair(t, testenv.Dialect70)
	run(t, testenv.Dial(t, redis.Addr), "MSET app:a 1 shared:a 2 secret 3",
		"ACL SETUSER app on >pw ~app:* %R~shared:* resetchannels +@all -del",
		"ACL SETUSER nodump on >pw ~* +@all -dump")
	as := func(user string) session {
		c := testenv.Dial(t, gate.Addr)
		run(t, c, "AUTH "+user+" pw")
		return debug(t, c, "yes", anywhere)
	}
	s := as("app")
	s.call("incr app:a", "<reply> 2")
	s.call("del app:a", "<error> The user executing the script can't run this command")
	s.call("get secret", "<error> The user executing the script can't access at least one of the keys")
	s.call("get shared:a", `<reply> "2"`)
	s.call("incr shared:a", "<error> The user executing the script can't access at least one of the keys")
	s.call("publish news hello", "<error> The user executing the script can't publish")
	s.finish()

	s = as("nodump")
	s.call("get secret", `<reply> "3"`)
	s.call("incr secret", `cannot run INCR without copies of the keys: the upstream answers DUMP "secret" with: NOPERM`)
	s.finish()
}

func TestYesReadsALargeKeyspaceOnlyUntilItsFirstWrite(t *testing.T) {
	t.Parallel()
	gate, redis := testenv.StartPair(t)
	fill := []string{"MSET"}
	for i := range 1001 {
		fill = append(fill, "key"+strconv.Itoa(i), "1")
	}
	testenv.Dial(t, redis.Addr).Want("+OK\r\n", fill...)
	s := debug(t, testenv.Dial(t, gate.Addr), "yes", anywhere)
	s.call("dbsize", "<reply> 1001")
	s.call("del key1", "<reply> 1")
	s.call("dbsize", "it needs all of database 0, which has more than 1000 keys")
	s.call("flushdb", `"+OK"`)
	s.call("dbsize", "<reply> 0")
	s.finish()
}

func TestYesRefusesWritesWithoutARedisServer(t *testing.T) {
	t.Parallel()
	redis := testenv.StartRedis(t, testenv.NoScripting()...)
	run(t, testenv.Dial(t, redis.Addr), "SET key 1")
	cmd := testenv.Command(t, "--listen", "127.0.0.1:0", "--upstream", redis.Addr)
	cmd.Env = append(cmd.Env, "PATH="+t.TempDir())
	gate := testenv.LaunchGateCommand(t, cmd)
	gate.AwaitServing(t)
	s := debug(t, testenv.Dial(t, gate.Addr), "yes", "return redis.call('incr', KEYS[1])", "key")
	s.call("get key", `<reply> "1"`)
	contains(t, s.finish().Text(), "cannot run INCR without copies of the keys: there is no redis-server in PATH")
}

func TestPrivateServersAreBoundedAndEndWithTheirSessions(t *testing.T) {
	t.Parallel()
	redis := testenv.StartRedis(t, testenv.NoScripting()...)
	gate, servers := startGateThatShowsItsServers(t, redis)
	var sessions []session
	for range 5 {
		sessions = append(sessions, debug(t, testenv.Dial(t, gate.Addr), "yes", anywhere))
	}
	for _, s := range sessions[:4] {
		s.call("incr key", "<reply> 1")
	}
	sessions[4].call("incr key", "all 4 private servers are in use")
	if n := servers(); n != 4 {
		t.Fatalf("there are %d private servers", n)
	}
	sessions[0].finish()
	s := debug(t, testenv.Dial(t, gate.Addr), "yes", anywhere)
	s.call("incr key", "<reply> 1")
	for _, s := range append(sessions, s) {
		s.Close()
	}
	testenv.Eventually(t, "the private servers to end", func() bool { return servers() == 0 })
}

// startGateThatShowsItsServers counts private servers by their directories, which go when they have exited.
func startGateThatShowsItsServers(t *testing.T, redis *testenv.Redis) (gate *testenv.Gate, servers func() int) {
	dir, err := os.MkdirTemp("", "ldb") //nolint:usetesting // t.TempDir is too long for a socket's path
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	cmd := testenv.Command(t, "--listen", "127.0.0.1:0", "--upstream", redis.Addr)
	cmd.Env = append(cmd.Env, "TMPDIR="+dir)
	gate = testenv.LaunchGateCommand(t, cmd)
	gate.AwaitServing(t)
	return gate, func() int {
		found, _ := filepath.Glob(filepath.Join(dir, "*")) // the pattern is valid
		return len(found)
	}
}
