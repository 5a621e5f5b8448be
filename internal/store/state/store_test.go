package state_test

import (
	"bufio"
	"crypto/sha1"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"go.uber.org/goleak"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
	"pgregory.net/rapid"

	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/store/state"
	"github.com/luagate/luagate/internal/testenv"
)

var _ script.Store = (*state.Store)(nil)

const writerDir = "STATE_TEST_WRITER_DIR"

func TestMain(m *testing.M) {
	if dir := os.Getenv(writerDir); dir != "" {
		writeUntilKilled(dir)
	}
	goleak.VerifyTestMain(m)
}

type failer interface {
	Helper()
	Fatal(args ...any)
}

func must(t failer, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t failer, dir string) *state.Store {
	t.Helper()
	store, err := state.Open(dir, zap.NewNop())
	must(t, err)
	return store
}

func shaOf(body string) string { return fmt.Sprintf("%x", sha1.Sum([]byte(body))) }

func add(store *state.Store, body string, loaded bool) func() error {
	return store.AddScript(shaOf(body), body, loaded)
}

type saved struct {
	body   string
	loaded bool
}

// contents opens a directory and closes it again.
func contents(t failer, dir string) (scripts []saved, libraries []string) {
	t.Helper()
	store := open(t, dir)
	for _, s := range store.Scripts() {
		if s.SHA != shaOf(s.Body) {
			t.Fatal("wrong SHA for", s.Body)
		}
		scripts = append(scripts, saved{s.Body, s.Loaded})
	}
	must(t, store.Close())
	return scripts, store.Libraries()
}

func TestReopeningGivesWhatAnySeriesOfChangesLeft(t *testing.T) {
	bodies := rapid.SampledFrom([]string{"", "a", "b\n", "c\x00", "return 1", strings.Repeat("long", 20_000)})
	newDir := t.TempDir
	rapid.Check(t, func(t *rapid.T) {
		dir := newDir()
		store := open(t, dir)
		var want []saved
		for range rapid.IntRange(0, 30).Draw(t, "changes") {
			body, loaded := bodies.Draw(t, "body"), rapid.Bool().Draw(t, "loaded")
			isBody := func(s saved) bool { return s.body == body }
			switch action := rapid.IntRange(0, 20).Draw(t, "action"); {
			case action < 12:
				if wait := add(store, body, loaded); action < 3 {
					must(t, wait())
				}
				if i := slices.IndexFunc(want, isBody); i < 0 || loaded && !want[i].loaded {
					want = append(slices.DeleteFunc(want, isBody), saved{body, loaded})
				}
			case action < 20:
				store.RemoveScript(shaOf(body))
				want = slices.DeleteFunc(want, isBody)
			default:
				store.RemoveScripts()
				want = nil
			}
		}
		must(t, store.Close())
		if got, _ := contents(t, dir); !slices.Equal(got, want) {
			t.Fatalf("got %.20v, want %.20v", got, want)
		}
	})
}

func TestScriptsAreSavedThoughNobodyWaits(t *testing.T) {
	dir := t.TempDir()
	store := open(t, dir)
	defer store.Close()
	add(store, "return 'unhurried'", false)
	testenv.Eventually(t, "the script to be written", func() bool {
		return strings.Contains(read(t, dir, "scripts"), "unhurried")
	})
}

func TestTheFileStaysBoundedWhileScriptsComeAndGo(t *testing.T) {
	dir := t.TempDir()
	store := open(t, dir)
	body := func(i int) string { return strconv.Itoa(i) + strings.Repeat(" ", 50_000) }
	for i := range 200 {
		must(t, add(store, body(i), false)())
		store.RemoveScript(shaOf(body(i - 2)))
		if info, err := os.Stat(filepath.Join(dir, "scripts")); err != nil || info.Size() > 2<<20 {
			t.Fatalf("after %d scripts: %v, %v", i, info, err)
		}
	}
	must(t, store.Close())
	if got, _ := contents(t, dir); !slices.Equal(got, []saved{{body(198), false}, {body(199), false}}) {
		t.Errorf("got %.9v", got)
	}
}

func TestAFailedWriteIsReportedAndMadeUpFor(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "state")
	must(t, os.Mkdir(dir, 0o700))
	core, logs := observer.New(zap.InfoLevel)
	store, err := state.Open(dir, zap.New(core))
	must(t, err)
	must(t, store.SaveLibraries([]string{"old"}))

	must(t, os.Rename(dir, dir+".away"))
	for range 2 { // the second time, the script is already known
		if add(store, "first", true)() == nil || store.SaveLibraries([]string{"new"}) == nil {
			t.Fatal("saving into a missing directory succeeded")
		}
	}
	must(t, os.Rename(dir+".away", dir))
	must(t, add(store, "second", true)())
	must(t, store.Close())

	scripts, libraries := contents(t, dir)
	if !slices.Equal(scripts, []saved{{"first", true}, {"second", true}}) || !slices.Equal(libraries, []string{"old"}) {
		t.Errorf("got %v and %v", scripts, libraries)
	}
	if n := logs.FilterMessageSnippet("cannot save scripts").Len(); n != 1 {
		t.Errorf("the failure was logged %d times", n)
	}
}

func TestAClosedStoreRefusesChanges(t *testing.T) {
	store := open(t, t.TempDir())
	must(t, store.Close())
	if add(store, "late", true)() == nil || store.RemoveScripts()() == nil || store.SaveLibraries(nil) == nil {
		t.Error("a change was acknowledged after Close")
	}
	must(t, store.Close())
}

// writeUntilKilled prints the number of each round once it is acknowledged.
// Large passing scripts make it rewrite the file often.
func writeUntilKilled(dir string) {
	check := func(err error) {
		if err != nil {
			panic(err)
		}
	}
	store, err := state.Open(dir, zap.NewNop())
	check(err)
	for round := len(store.Libraries()); round < 10_000; round++ {
		passing := strings.Repeat(strconv.Itoa(round), 200_000)
		add(store, passing, false)
		check(add(store, strconv.Itoa(round), true)())
		store.RemoveScript(shaOf(passing))
		check(store.SaveLibraries(append(store.Libraries(), strconv.Itoa(round))))
		fmt.Println(round)
	}
	os.Exit(1)
}

func TestKillingTheProcessLosesNothingThatWasAcknowledged(t *testing.T) {
	dir := t.TempDir()
	for rounds := range 8 {
		writer := exec.Command(os.Args[0])
		writer.Env = append(os.Environ(), writerDir+"="+dir)
		output, err := writer.StdoutPipe()
		must(t, err)
		must(t, writer.Start())
		var acknowledged []string
		for lines := bufio.NewScanner(output); lines.Scan(); {
			if acknowledged = append(acknowledged, lines.Text()); len(acknowledged) == rounds+1 {
				must(t, writer.Process.Kill())
			}
		}
		if err := writer.Wait(); len(acknowledged) <= rounds {
			t.Fatalf("the writer ended early: %v", err)
		}
		scripts, libraries := contents(t, dir)
		for _, round := range acknowledged {
			if !slices.Contains(scripts, saved{round, true}) || !slices.Contains(libraries, round) {
				t.Fatalf("round %s is lost", round)
			}
		}
	}
}
