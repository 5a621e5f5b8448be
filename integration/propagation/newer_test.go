package propagation

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/testenv"
)

const (
	hash    = "HSET @ a 1 b 2 c 3; "
	pending = "XADD @ 1-1 f v; XADD @ 1-2 f v; XADD @ 1-3 f v; XGROUP CREATE @ g 0; XREADGROUP GROUP g c COUNT 2 STREAMS @ >; "
	// outlive is a step that waits until the TTLs of brief have run out.
	outlive = "OUTLIVE"
	brief   = 40 * time.Millisecond
)

// newerWrites has a case to a line, in which @ is its own key. A mirror may
// be too late for a BRIEF TTL, so only the journal is judged on those.
var newerWrites = []string{
	"SET @ me; SET @ v IFEQ me PX 900000; SET @ w IFEQ me GET EX 5; SET @ x IFEQ v GET KEEPTTL",
	"SET @ v IFNE w GET EX 900; SET @ w IFNE v GET; SET @2 v IFDNE 0123456789abcdef EX 900",
	"SET @ v PX BRIEF; OUTLIVE; SET @ w IFNE v KEEPTTL",
	"MSET @ v @2 v; DELEX @ IFEQ v; DELEX @2 IFNE v",
	"MSET @ v @2 v; DELIFEQ @ v; DELIFEQ @2 w",
	"MSETEX 2 @ 1 @2 2 NX EX 900; MSETEX 2 @ 3 @3 4 XX; MSETEX 2 @2 5 @3 6 KEEPTTL; MSETEX 1 @4 7 PXAT 1",
	"MSETEX 2 @ 1 @2 2 PX BRIEF; OUTLIVE; MSETEX 1 @ 3 KEEPTTL",
	"MSET @ abc @2 abd; BITOP DIFF @3 @ @2; BITOP DIFF1 @4 @ @2; BITOP ANDOR @5 @ @2; BITOP ONE @6 @ @2",

	hash + "HEXPIRE @ 900 FIELDS 2 a x; HPEXPIRE @ 800000 NX FIELDS 2 a b; HEXPIRE @ 0 FIELDS 1 c",
	hash + "HEXPIREAT @ 4000000000 FIELDS 2 a b; HPERSIST @ FIELDS 2 b c; HPEXPIREAT @ 1 FIELDS 1 c",
	hash + "HEXPIRE @ 900 FIELDS 2 a b; HINCRBYFLOAT @ a 0.1; HINCRBY @ b 1; HINCRBYFLOAT @ c 0.1",
	hash + "HPEXPIRE @ BRIEF FIELDS 1 a",
	hash + "HPEXPIRE @ BRIEF FIELDS 2 a b; HINCRBY @ a 5; HPERSIST @ FIELDS 1 a; HEXPIRE @ 900 FIELDS 1 b",
	"HSET @ a 1 b 2 c 3 d 4; HPEXPIRE @ BRIEF FIELDS 3 a b c; OUTLIVE; HINCRBY @ a 5; HSETNX @ b 6; HINCRBYFLOAT @ c 7",
	"HSET @ a 1; EXPIRE @ 900; HPEXPIRE @ BRIEF FIELDS 1 a; OUTLIVE; HINCRBY @ a 5",
	"HSETEX @ EX 900 FIELDS 2 a 1 b 2; HSETEX @ FNX FIELDS 1 a 3; HSETEX @ KEEPTTL FIELDS 2 b 4 c 5; HSETEX @ PX 0 FIELDS 1 d 6",
	hash + "HSETEX @ PX BRIEF FIELDS 2 a 4 b 5; OUTLIVE; HSETEX @ FNX KEEPTTL FIELDS 1 a 6",
	hash + "HGETEX @ EX 900 FIELDS 3 x a b; HGETEX @ PERSIST FIELDS 1 b; HGETEX @ EXAT 1 FIELDS 1 c",
	hash + "HGETEX @ PX BRIEF FIELDS 2 a b; HGETEX @ PERSIST FIELDS 1 b",
	hash + "HGETDEL @ FIELDS 2 a x",

	pending + "XADD @ KEEPREF MAXLEN 3 * f v; XADD @ MAXLEN ~ 1 DELREF * f v",
	pending + "XACK @ g 1-2; XTRIM @ MAXLEN 0 ACKED; XTRIM @ MINID 1-2 DELREF",
	pending + "XDEL @ 1-1; XDELEX @ DELREF IDS 1 1-1; XACKDEL @ g ACKED IDS 2 1-2 1-3",
	pending + "XREADGROUP GROUP g d CLAIM 0 STREAMS @ >; XREADGROUP GROUP g e NOACK COUNT 1 CLAIM 0 STREAMS @ >",
	// Inside MULTI the entry is idle for 0 ms, so that it looks like a new one.
	pending + "XREADGROUP GROUP g c COUNT 1 CLAIM 0 STREAMS @ >; " +
		"MULTI; XCLAIM @ g c 0 1-1 1-2 RETRYCOUNT 0; XREADGROUP GROUP g d NOACK CLAIM 0 STREAMS @ >; EXEC",
	pending + "XREADGROUP GROUP g c COUNT 1 CLAIM 0 STREAMS @ >; XGROUP SETID @ g 0; " +
		"MULTI; XCLAIM @ g c 0 1-2 RETRYCOUNT 0; XREADGROUP GROUP g d NOACK CLAIM 0 STREAMS @ >; EXEC",
}

func stepsOf(line, key string) (steps [][]string) {
	line = strings.NewReplacer("@", key, "BRIEF", fmt.Sprint(brief.Milliseconds())).Replace(line)
	for step := range strings.SplitSeq(line, "; ") {
		steps = append(steps, strings.Fields(step))
	}
	return steps
}

// supported returns the cases in which a server refuses no command.
func supported(c *testenv.Conn) []string {
	defer c.Do("FLUSHALL")
	return slices.DeleteFunc(slices.Clone(newerWrites), func(line string) bool {
		c.Do("FLUSHALL")
		return slices.ContainsFunc(stepsOf(line, "k"), func(step []string) bool { return step[0] != outlive && c.Do(step...).IsError() })
	})
}

func outliveBriefTTLs(t *testing.T) {
	last := time.Now().Add(brief).UnixMilli()
	testenv.Eventually(t, "brief TTLs to run out", func() bool { return time.Now().UnixMilli() > last+1 })
}

// withFieldDeadlines returns a server's data, with the deadline of each hash's fields.
func withFieldDeadlines(t *testing.T, addr string) map[string]string {
	c, data := testenv.Dial(t, addr), testenv.Dataset(t, addr)
	for name, text := range data {
		if key := strings.TrimPrefix(name, "0/"); strings.HasPrefix(text, "hash") {
			data[name] += c.Do("HPEXPIRETIME", key, "FIELDS", "4", "a", "b", "c", "d").String()
		}
	}
	return data
}

func TestNewerWritesReachTheJournalAndMirrors(t *testing.T) {
	t.Parallel()
	upstream := testenv.StartRedis(t, testenv.NoScripting("--enable-debug-command", "yes")...)
	direct := testenv.Dial(t, upstream.Addr)
	cases := supported(direct)
	if len(cases) == 0 {
		t.Skip("this redis-server has none of the commands")
	}
	t.Logf("this redis-server has the commands of %d cases out of %d", len(cases), len(newerWrites))
	direct.Do("DEBUG", "SET-ACTIVE-EXPIRE", "0") // so that writes meet what has expired
	path, mirror := journalPath(t), testenv.StartRedis(t)
	gate := testenv.StartGate(t, "--upstream", upstream.Addr, "--journal", path, "--mirror", mirror.Addr)

	c, random := testenv.Dial(t, gate.Addr), rand.New(rand.NewPCG(1, 1))
	for _, way := range []string{"2", "3", "script"} {
		for _, line := range cases {
			key := way + "-" + strconv.Itoa(slices.Index(newerWrites, line)) + "-"
			if strings.Contains(line, "BRIEF") {
				key = "brief-" + key
			}
			for i, part := range strings.Split(line, "; "+outlive+"; ") {
				if i > 0 {
					outliveBriefTTLs(t)
				}
				steps := append([][]string{{"HELLO", way}}, stepsOf(part, key)...)
				if way == "script" {
					steps = [][]string{asScript(random, steps[1:])}
				}
				for _, step := range steps {
					if reply := c.Do(step...); reply.IsError() {
						t.Fatalf("%q: %s", step, reply)
					}
				}
			}
		}
	}
	if gate.Info(t)["luagate_journal_uncertain"] != "0" {
		t.Errorf("the journal is uncertain:\n%s", gate.Output())
	}
	stop(t, gate)
	outliveBriefTTLs(t)

	want, mirrored := withFieldDeadlines(t, upstream.Addr), withFieldDeadlines(t, mirror.Addr)
	wantSameData(t, "journal", withFieldDeadlines(t, load(t, path).Addr), want)
	for _, data := range []map[string]string{want, mirrored} {
		maps.DeleteFunc(data, func(name, _ string) bool { return strings.HasPrefix(name, "0/brief") })
	}
	wantSameData(t, "mirror", mirrored, want)
}
