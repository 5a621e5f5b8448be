// Package conformance checks that luagate, in front of a Redis with no
// scripting, answers the cases in testdata as Redis 7.0.15 did: the same bytes
// in every reply, and the same data left behind.
//
// A case is a line "=== name" and its commands, split as redis-cli splits them.
// "lua: TEXT" means EVAL TEXT 0. Each case gets a new connection, after FLUSHALL,
// SCRIPT FLUSH and FUNCTION FLUSH. The cases were written by a model.
//
// After a change to the cases, record the golden files again on Debian 12:
//
//	go test ./integration/conformance -update
//
// With -v the test prints the share of cases that match.
package conformance

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

var update = flag.Bool("update", false, "record the golden files from the redis-server in PATH, which must be "+referenceVersion)

const (
	referenceVersion = "7.0.15"
	differencesPath  = "testdata/known-differences.txt"
	manualPath       = "../../docs/internals/conformance.md"
	// leastPercent of the cases must match, those of functions aside.
	leastPercent = 98
)

func TestMain(m *testing.M) { testenv.Main(m) }

// knownDifferences returns the reason for each "topic/case" that may differ.
func knownDifferences(t *testing.T) map[string]string {
	t.Helper()
	reasons := map[string]string{}
	for _, s := range testenv.ReadSections(t, differencesPath) {
		reasons[s.Name] = strings.Join(s.Lines, " ")
	}
	return reasons
}

type tally struct{ matched, played int }

func (s tally) String() string {
	return fmt.Sprintf("%d of %d cases match (%.1f%%)", s.matched, s.played, 100*float64(s.matched)/float64(max(s.played, 1)))
}

func TestCasesAreAnsweredAsRedisDid(t *testing.T) {
	if *update {
		record(t)
		return
	}
	testenv.NeedRedis70(t, "the golden files have its replies to calls: make test-servers compares with later servers")
	gate, redis := testenv.StartPair(t)
	known := knownDifferences(t)
	var scripts, functions tally
	for _, topic := range topics(t) {
		share := &scripts
		if topic == "functions" {
			share = &functions
		}
		cases, golden := testenv.ReadSections(t, topic.casesPath()), testenv.ReadSections(t, topic.goldenPath())
		if !slices.EqualFunc(cases, golden, func(a, b testenv.Section) bool { return a.Name == b.Name }) {
			t.Fatalf("%s does not have the cases of %s: run this test with -update", topic.goldenPath(), topic.casesPath())
		}
		for i, c := range cases {
			id := string(topic) + "/" + c.Name
			t.Run(id, func(t *testing.T) {
				share.played++
				got, want := play(t, c, gate.Addr, redis.Addr), golden[i].Lines
				matches := slices.Equal(got, want)
				if matches {
					share.matched++
				}
				if _, listed := known[id]; matches && listed {
					t.Errorf("it matches now: take it out of %s and %s", differencesPath, manualPath)
				} else if !matches && !listed {
					t.Errorf("\n%s\ngot:\n%s\nwant:\n%s", indent(c.Lines), indent(got), indent(want))
				}
			})
		}
	}
	t.Log("scripts:", scripts)
	t.Log("functions:", functions)
}

func indent(lines []string) string {
	return fmt.Sprintf("    %.3000s", strings.Join(lines, "\n    "))
}

func TestKnownDifferencesAreFewRealAndDocumented(t *testing.T) {
	known := knownDifferences(t)
	manual, err := os.ReadFile(manualPath)
	if err != nil {
		t.Fatal(err)
	}
	unwrapped := strings.Join(strings.Fields(string(manual)), " ")
	var scripts tally
	for _, topic := range topics(t) {
		for _, c := range testenv.ReadSections(t, topic.casesPath()) {
			id := string(topic) + "/" + c.Name
			reason, listed := known[id]
			delete(known, id)
			if listed && reason == "" {
				t.Errorf("%s gives no reason for %q", differencesPath, id)
			}
			if listed && !strings.Contains(unwrapped, c.Name) {
				t.Errorf("%s does not name the known difference %q", manualPath, c.Name)
			}
			if topic != "functions" {
				scripts.played++
				if !listed {
					scripts.matched++
				}
			}
		}
	}
	for id := range known {
		t.Errorf("%s lists %q, which is no case", differencesPath, id)
	}
	if 100*scripts.matched < leastPercent*scripts.played {
		t.Errorf("only %s, and %d%% must", scripts, leastPercent)
	}
}

// record writes the golden files. It plays each case twice, so that an outcome
// that depends on the clock or on an address is found here.
func record(t *testing.T) {
	first, second := testenv.StartRedis(t), testenv.StartRedis(t)
	if version := testenv.Dial(t, first.Addr).InfoField("server", "redis_version"); version != referenceVersion {
		t.Fatalf("the golden files are those of Redis %s, and the redis-server in PATH is %s", referenceVersion, version)
	}
	files := map[string][]byte{}
	for _, topic := range topics(t) {
		text := []byte("# Recorded from Redis " + referenceVersion + " by `go test ./integration/conformance -update`. Do not edit.\n")
		for _, c := range testenv.ReadSections(t, topic.casesPath()) {
			outcome, again := play(t, c, first.Addr, first.Addr), play(t, c, second.Addr, second.Addr)
			if !slices.Equal(outcome, again) {
				t.Fatalf("Redis does not repeat %s/%s:\n%s\nand then:\n%s", topic, c.Name, indent(outcome), indent(again))
			}
			text = fmt.Appendf(text, "\n=== %s\n%s\n", c.Name, strings.Join(outcome, "\n"))
		}
		files[topic.goldenPath()] = text
	}
	for path, text := range files {
		if err := os.WriteFile(path, text, 0o644); err != nil {
			t.Fatal(err)
		}
	}
}
