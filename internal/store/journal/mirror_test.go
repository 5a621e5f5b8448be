package journal

import (
	"context"
	"crypto/sha1"
	"errors"
	"fmt"
	"strings"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/upstream"
)

// mirrored is a journal with one real mirror.
type mirrored struct {
	*Journal
	t      *testing.T
	server *testenv.Redis
	admin  *testenv.Conn
	logs   *observer.ObservedLogs
}

func startMirrored(t *testing.T, backlog int64, serverArgs ...string) *mirrored {
	t.Helper()
	t.Parallel()
	core, logs := observer.New(zap.InfoLevel)
	m := &mirrored{t: t, server: testenv.StartRedis(t, serverArgs...), logs: logs}
	m.admin = testenv.Dial(t, m.server.Addr)
	m.Journal = open(t, Options{Mirrors: endpoints(m.server), Backlog: backlog, Log: zap.New(core)})
	m.awaitConnected(true)
	m.admin.Do("CONFIG", "RESETSTAT")
	return m
}

func (m *mirrored) status() MirrorStatus { return m.Status().Mirrors[0] }

func (m *mirrored) awaitConnected(want bool) {
	m.t.Helper()
	testenv.Eventually(m.t, fmt.Sprint("connected to be ", want), func() bool { return m.status().Connected == want })
}

// send waits for each entry to be answered, so that it is a batch of its own.
func (m *mirrored) send(entries ...Entry) {
	m.t.Helper()
	for _, entry := range entries {
		mustAppend(m.t, m.Journal, entry)
		awaitDrained(m.t, m.Journal)
	}
}

func (m *mirrored) kill() {
	m.t.Helper()
	m.server.Kill()
	m.awaitConnected(false)
}

func (m *mirrored) restart() {
	m.t.Helper()
	m.server.Restart(m.t)
	m.admin = testenv.Dial(m.t, m.server.Addr)
}

// stall leaves the mirror sitting on an entry, until CLIENT UNPAUSE.
func (m *mirrored) stall(entry Entry) {
	m.t.Helper()
	m.admin.Want("+OK\r\n", "CLIENT", "PAUSE", "600000", "WRITE")
	mustAppend(m.t, m.Journal, entry)
	testenv.Eventually(m.t, "the write to arrive", func() bool {
		return wire.InfoField(m.admin.Do("INFO", "clients").Text(), "blocked_clients") == "1"
	})
}

func (m *mirrored) wantList(items ...string) {
	m.t.Helper()
	m.admin.Want(onWire(strings.Join(items, " ")), "LRANGE", "list", "0", "-1")
}

func (m *mirrored) wantCalls(name string, want int) {
	m.t.Helper()
	stats := wire.InfoField(m.admin.Do("INFO", "commandstats").Text(), "cmdstat_"+name)
	if !strings.HasPrefix(stats, fmt.Sprintf("calls=%d,", want)) && (want > 0 || stats != "") {
		m.t.Errorf("%s: got %q, want %d calls", name, stats, want)
	}
}

func (m *mirrored) wantInStep() {
	m.t.Helper()
	if status := m.status(); status.Diverged || status.Lost > 0 {
		m.t.Errorf("the mirror has diverged: %+v", status)
	}
}

func (m *mirrored) wantDiverged(reason string, lost int64) {
	m.t.Helper()
	if status := m.status(); !status.Diverged || !strings.Contains(status.Reason, reason) || status.Lost != lost {
		m.t.Errorf("got %+v, want %q and %d lost", status, reason, lost)
	}
	testenv.Eventually(m.t, "one line in the log", func() bool { return m.logs.FilterMessage("a mirror has diverged").Len() == 1 })
}

func push(item string) Entry { return entryOf("RPUSH list " + item) }

const pushBody = "return redis.call('RPUSH', KEYS[1], ARGV[1])"

var pushSHA = fmt.Sprintf("%x", sha1.Sum([]byte(pushBody)))

func scriptedPush(item string, before ...string) Entry {
	return Entry{
		Effects: effectsIn(0, append(before, "RPUSH list "+item)...),
		Script:  &Script{SHA: pushSHA, Body: pushBody, Keys: words("list"), Args: words(item), Before: effectsIn(0, before...)},
	}
}

func TestAMirrorOfAnotherDialectGetsEffects(t *testing.T) {
	m := startMirrored(t, 0)
	entry := scriptedPush("a")
	entry.Script.Dialect = "another"
	m.send(entry)
	m.wantList("a")
	m.wantCalls("eval", 0)
}

func TestAMirrorThatWasDownCatchesUp(t *testing.T) {
	m := startMirrored(t, 0, "--appendonly", "yes", "--appendfsync", "always")
	m.send(scriptedPush("a"), Entry{Effects: effectsIn(1, "SET elsewhere 1")})
	m.kill()
	mustAppend(t, m.Journal, Entry{Effects: effectsIn(1, "INCR elsewhere")}, push("b"), scriptedPush("c"))
	if status := m.status(); status.BacklogEntries != 3 || status.BacklogBytes == 0 || status.Lag <= 0 {
		t.Errorf("while down: %+v", status)
	}
	m.restart()
	awaitDrained(t, m.Journal)
	m.wantList("a", "b", "c")
	m.wantCalls("evalsha", 1) // the test for scripting, and no run
	m.admin.Do("SELECT", "1")
	m.admin.Want("$1\r\n2\r\n", "GET", "elsewhere")
	if status := m.status(); status != (MirrorStatus{Address: m.server.Addr, Connected: true}) {
		t.Errorf("afterwards: %+v", status)
	}
}

func TestASlowMirrorLosesWhatItsBacklogCannotHold(t *testing.T) {
	m := startMirrored(t, 3*effectsSize(push("a").Effects))
	m.stall(push("a"))
	mustAppend(t, m.Journal, push("b"), push("c"))
	m.wantInStep()
	mustAppend(t, m.Journal, push("d"), push("e"))
	m.wantDiverged("backlog was full", 2)
	m.admin.Do("CLIENT", "UNPAUSE")
	awaitDrained(t, m.Journal)
	m.send(push("f"))
	m.wantList("a", "b", "c", "f")
}

func TestAnEmptyBacklogTakesAnEntryOfAnySize(t *testing.T) {
	m := startMirrored(t, 1)
	m.send(push("a"))
	m.wantList("a")
	m.wantInStep()
}

func TestAWriteOfUnknownFateIsNotSentAgain(t *testing.T) {
	m := startMirrored(t, 0)
	m.stall(push("a"))
	mustAppend(t, m.Journal, push("b"))
	m.restart()
	awaitDrained(t, m.Journal)
	m.wantList("b")
	m.wantDiverged("in flight", 1)
}

func TestRefusedWritesAreADivergence(t *testing.T) {
	m := startMirrored(t, 0)
	m.admin.Do("SET", "text", "x")
	m.send(entryOf("RPUSH list a", "INCR text"))
	m.wantDiverged("not an integer", 1)
	m.send(entryOf("INCR text"), push("b"))
	m.wantDiverged("not an integer", 2)
	m.wantList("a", "b")
}

func TestWritesNeverLandInAnotherDatabase(t *testing.T) {
	m := startMirrored(t, 0, "--databases", "2")
	m.stall(push("a"))
	aborted := append(effectsIn(0, "UNHEARD-OF"), effectsIn(1, "SET k 1")...)
	mustAppend(t, m.Journal, Entry{Effects: effectsIn(5, "RPUSH list x")}, Entry{Effects: aborted},
		Entry{Effects: effectsIn(1, "RPUSH list y")}, push("b"))
	m.admin.Do("CLIENT", "UNPAUSE")
	awaitDrained(t, m.Journal)
	m.wantDiverged("no database 5", 2)
	testenv.SameData(t, testenv.Dataset(t, m.server.Addr), map[string]string{
		"0/list": `list deadline=-1 ["a" "b"]`, "1/list": `list deadline=-1 ["y"]`,
	})
}

func TestEVALSHAIsForScriptsThatTheMirrorHas(t *testing.T) {
	m := startMirrored(t, 0)
	m.send(scriptedPush("a"), scriptedPush("b"))
	m.wantCalls("eval", 1)
	m.wantCalls("evalsha", 1)

	m.ScriptsFlushed()
	m.send(scriptedPush("c"))
	m.wantCalls("script|flush", 1)
	m.wantCalls("eval", 2)

	m.ScriptsFlushed()
	m.ScriptLoaded(pushSHA, pushBody)
	m.send(scriptedPush("d"))
	m.wantCalls("evalsha", 2)
	m.wantList("a", "b", "c", "d")
	m.wantInStep()
}

func TestNOSCRIPTIsRepairedInOrder(t *testing.T) {
	m := startMirrored(t, 0)
	m.send(scriptedPush("stale"))
	m.admin.Do("SCRIPT", "FLUSH")
	m.send(scriptedPush("a", "DEL list"))
	m.admin.Do("SCRIPT", "FLUSH")
	m.stall(scriptedPush("b"))
	mustAppend(t, m.Journal, push("c"), scriptedPush("d"))
	m.admin.Do("CLIENT", "UNPAUSE")
	awaitDrained(t, m.Journal)

	m.admin.Do("SCRIPT", "FLUSH")
	m.stall(push("e"))
	mustAppend(t, m.Journal, scriptedPush("f"), push("g"))
	m.admin.Do("CLIENT", "UNPAUSE")
	awaitDrained(t, m.Journal)
	m.wantList("a", "b", "c", "d", "e", "f", "g")
	m.wantInStep()
}

var loadLibrary = Entry{Effects: []Effect{{
	Args:    command.Args("FUNCTION", "LOAD", "#!lua name=lib\nredis.register_function('one', function() return 1 end)"),
	Targets: ToAll,
}}}

func TestAMirrorWithoutScriptingGetsEffects(t *testing.T) {
	m := startMirrored(t, 0, testenv.NoScripting()...)
	m.ScriptLoaded(pushSHA, pushBody)
	m.ScriptsFlushed()
	m.send(push("stale"), scriptedPush("a", "DEL list"), loadLibrary, scriptedPush("b"))
	m.wantList("a", "b")
	m.wantInStep()
}

func TestAMirrorGetsFunctionsAndMessagesButNotWhatIsForTheFile(t *testing.T) {
	m := startMirrored(t, 0)
	m.send(loadLibrary, Entry{Effects: []Effect{
		{Args: words("SET k v"), Targets: ToFile}, {Args: words("PUBLISH c m"), Targets: ToMirrors},
	}})
	m.admin.Want(":1\r\n", "FCALL", "one", "0")
	m.wantCalls("publish", 1)
	m.wantCalls("set", 0)
}

func TestAMirrorsUserMayLackMULTI(t *testing.T) {
	m := startMirrored(t, 0, "--user", "default", "on", "nopass", "~*", "+@all", "-multi")
	m.send(entryOf("RPUSH list a", "RPUSH list b"))
	m.wantList("a", "b")
	m.wantInStep()
}

func TestCloseDrainsTheBacklog(t *testing.T) {
	m := startMirrored(t, 0)
	m.kill()
	const entries = 2*maxBatchEntries + 1
	for range entries {
		m.Append(entryOf("INCR n"), nil)
	}
	m.restart()
	mustClose(t, m.Journal)
	m.wantCalls("incr", entries)
}

func TestCloseGivesUpOnAStalledMirror(t *testing.T) {
	m := startMirrored(t, 0)
	m.stall(push("a"))
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := m.Close(ctx); !errors.Is(err, context.Canceled) || !strings.Contains(err.Error(), m.server.Addr) {
		t.Errorf("got %v", err)
	}
	m.wantDiverged("stopped before", 1)
}

func TestCloseDoesNotWaitForADeadMirrorThatLacksNothing(t *testing.T) {
	m := startMirrored(t, 0)
	m.kill()
	mustClose(t, m.Journal)
	m.wantInStep()
}

func TestUncertaintyShowsInTheStatus(t *testing.T) {
	m := startMirrored(t, 0)
	m.Uncertain("the upstream was lost")
	m.Uncertain("and again")
	m.wantDiverged("the upstream was lost", 0)
	if got := m.Status().File.Uncertain; got != "the upstream was lost" {
		t.Errorf("got %q", got)
	}
}

func TestAMirrorsPasswordIsUsedAndNeverShown(t *testing.T) {
	t.Parallel()
	password := strings.Repeat("secret", 30) // longer than what Redis repeats of it
	mirrors := endpoints(testenv.StartRedis(t, "--requirepass", password), testenv.StartRedis(t, testenv.Without("AUTH")...))
	for i := range mirrors {
		mirrors[i].Credentials = upstream.Credentials{Password: password, Given: true}
	}
	core, logs := observer.New(zap.InfoLevel)
	j := open(t, Options{Mirrors: mirrors, Log: zap.New(core)})
	mustAppend(t, j, push("a"))
	testenv.Eventually(t, "one mirror to accept and one to refuse", func() bool {
		return j.Status().Mirrors[0].BacklogEntries == 0 && logs.FilterMessageSnippet("is down").Len() == 1
	})
	if status := j.Status().Mirrors[0]; status.Diverged {
		t.Error(status.Reason)
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	shown := fmt.Sprint(j.Close(ctx), j.Status())
	for _, line := range logs.All() {
		shown += fmt.Sprint(line.Message, line.ContextMap())
	}
	if strings.Contains(shown, "secret") {
		t.Error(shown)
	}
}
