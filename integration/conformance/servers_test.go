//go:build servers

package conformance

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

// notRun begins the reason for a case that the reference answers with no valid reply. It counts as a difference.
const notRun = "Not run"

// The redis-server in PATH is both the upstream and the reference. make test-servers puts each server there in turn.
func TestCasesAreAnsweredAsByTheServersOwnLua(t *testing.T) {
	// A case that waits on TIME ends only when its script is busy.
	gate, upstream := testenv.StartPair(t, "--busy-reply-threshold", "200")
	reference := testenv.StartRedis(t, "--busy-reply-threshold", "200")
	name := gate.Info(t)["luagate_dialect"]
	known, list := knownDifferences(t), "testdata/valkey-differences.txt"
	if testenv.IsRedict() {
		list = "testdata/redict-differences.txt"
	}
	for _, s := range testenv.ReadSections(t, list) {
		known[s.Name] = strings.Join(s.Lines, " ")
	}
	var share tally
	for _, topic := range topics(t) {
		for _, c := range testenv.ReadSections(t, topic.casesPath()) {
			id := string(topic) + "/" + c.Name
			t.Run(id, func(t *testing.T) {
				share.played++
				if strings.HasPrefix(known[id], notRun) {
					return
				}
				got, want := play(t, c, gate.Addr, upstream.Addr), play(t, c, reference.Addr, reference.Addr)
				for i := range want {
					want[i] = testenv.RedictAsRedis(want[i])
				}
				if slices.Equal(got, want) {
					share.matched++
				} else if _, listed := known[id]; !listed {
					t.Errorf("\n%s\ngot:\n%s\nwant:\n%s", indent(c.Lines), indent(got), indent(want))
				}
			})
		}
	}
	t.Logf("%s: %v", name, share)
	if 100*share.matched < leastPercent*share.played {
		t.Errorf("only %v, and %d%% must", share, leastPercent)
	}
}

func TestARecordingKeepsTheDialectOfTheServersOwnLua(t *testing.T) {
	recording := filepath.Join(t.TempDir(), "recording")
	gate, _ := testenv.StartPair(t, "--record", recording)
	testenv.Dial(t, gate.Addr).Want("$3\r\n0.1\r\n", "EVAL", "return redis.call('ECHO', 0.1)", "0")
	gate.Signal(syscall.SIGTERM)
	gate.ExitCode(t)
	if output, err := testenv.Command(t, "replay", "--offline", recording).CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, output)
	}
}

func TestNumbersHaveTheTextOfTheServersOwnLua(t *testing.T) {
	gate, _ := testenv.StartPair(t)
	ours, theirs := testenv.Dial(t, gate.Addr), testenv.Dial(t, testenv.StartRedis(t).Addr)
	for _, digits := range []string{"0", "1", "-1.5", "1.2345", "1.23456789", "2^62", "2^62+1024", "1/0", "0/0"} {
		for power := -30; power <= 30; power++ {
			number := fmt.Sprintf("(%s) * 1e%d", digits, power)
			if !strings.ContainsAny(digits, "^/") {
				number = fmt.Sprintf("%se%d", digits, power)
			} else if power != 0 {
				continue
			}
			if number == "1e23" || number == "1.2345e21" {
				continue // the servers miss the shortest digits, as docs/internals/conformance.md says
			}
			script := "local n = " + number + " return {redis.call('ECHO', n), {double = n}, {double = -n}}"
			if got, want := ours.Do("EVAL", script, "0").String(), theirs.Do("EVAL", script, "0").String(); got != want {
				t.Errorf("%s: got %s, want %s", number, got, want)
			}
		}
	}
}
