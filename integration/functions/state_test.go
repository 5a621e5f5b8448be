package functions

import (
	"bytes"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/luavm"
)

// site is an upstream and a state directory, which luagates use one after another.
type site struct {
	t     *testing.T
	dir   string
	flags []string
}

func newSite(t *testing.T) *site {
	dir := filepath.Join(t.TempDir(), "state")
	return &site{t, dir, []string{"--upstream", testenv.StartRedis(t, testenv.NoScripting()...).Addr, "--state-dir", dir}}
}

func (s *site) start(flags ...string) (*testenv.Gate, *testenv.Conn) {
	gate := testenv.StartGate(s.t, append(flags, s.flags...)...)
	return gate, testenv.Dial(s.t, gate.Addr)
}

func (s *site) stop(gate *testenv.Gate) {
	s.t.Helper()
	gate.Signal(syscall.SIGTERM)
	if code := gate.ExitCode(s.t); code != 0 {
		s.t.Fatalf("exit code %d", code)
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// cached returns a 1 or a 0 for each script.
func cached(c *testenv.Conn, bodies ...string) (flags string) {
	for _, body := range bodies {
		flags += c.Do("SCRIPT", "EXISTS", luavm.SHA([]byte(body))).At(0).Text()
	}
	return flags
}

func wantCached(t *testing.T, c *testenv.Conn, want string, bodies ...string) {
	t.Helper()
	if got := cached(c, bodies...); got != want {
		t.Fatalf("cached: %s, want %s", got, want)
	}
}

func TestWhatWasAcknowledgedSurvivesAKill(t *testing.T) {
	s := newSite(t)
	gate, c := s.start()
	withLibraries(t, gate.Addr, tools, counter).Want(":1\r\n", "FCALL", "count", "0")
	sha := c.Do("SCRIPT", "LOAD", "return 'loaded'").Text()
	gate.Kill()
	if strings.Contains(gate.Output(), "survive a restart") {
		t.Error("it warned that libraries would be lost")
	}

	gate, c = s.start()
	c.Want(bulk("loaded"), "EVALSHA", sha, "0")
	c.Want(":1\r\n", "FCALL", "count", "0")
	c.Want(ok, "FUNCTION", "DELETE", "counter")
	c.Want(ok, "SCRIPT", "FLUSH")
	gate.Kill()

	_, c = s.start()
	wantError(t, c.Do("EVALSHA", sha, "0"), "NOSCRIPT")
	wantError(t, c.Do("FCALL", "count", "0"), "Function not found")
	c.Want(":1\r\n", "FCALL", "incr", "1", "k")
}

func TestScriptsThatCameByEvalSurviveToo(t *testing.T) {
	s := newSite(t)
	gate, c := s.start()
	c.Want(":1\r\n", "EVAL", "return 1", "0")
	testenv.Eventually(t, "the script to be saved", func() bool {
		saved, _ := os.ReadFile(filepath.Join(s.dir, "scripts")) // it may be between two versions
		return bytes.Contains(saved, []byte("return 1\n"))
	})
	gate.Kill()

	gate, c = s.start()
	c.Want(":2\r\n", "EVAL", "return 2", "0")
	s.stop(gate)

	_, c = s.start()
	wantCached(t, c, "11", "return 1", "return 2")
}

func TestADamagedFileStopsTheStartAndIsLeftAlone(t *testing.T) {
	s := newSite(t)
	gate, c := s.start()
	withLibraries(t, gate.Addr, counter)
	c.Do("SCRIPT", "LOAD", "return 1")
	s.stop(gate)
	for _, name := range []string{"scripts", "functions"} {
		path := filepath.Join(s.dir, name)
		whole, err := os.ReadFile(path)
		must(t, err)
		damaged := bytes.Replace(whole, []byte("return"), []byte("retorn"), 1)
		must(t, os.WriteFile(path, damaged, 0o600))
		refused := testenv.Start(t, testenv.Command(t, append([]string{"--listen", "127.0.0.1:0"}, s.flags...)...))
		if refused.ExitCode(t) == 0 || !strings.Contains(refused.Output(), path+" is damaged") {
			t.Errorf("%s: %s", name, refused.Output())
		}
		if after, err := os.ReadFile(path); err != nil || !bytes.Equal(after, damaged) {
			t.Errorf("%s was changed: %v", name, err)
		}
		must(t, os.Rename(path, path+".damaged")) // as the error suggests
	}
	_, c = s.start()
	c.Want("*0\r\n", "FUNCTION", "LIST")
}

func TestALoadThatCannotBeSavedIsRefused(t *testing.T) {
	s := newSite(t)
	_, c := s.start()
	must(t, os.Rename(s.dir, s.dir+".away"))
	wantError(t, c.Do("FUNCTION", "LOAD", counter), "MISCONF")
	wantError(t, c.Do("FCALL", "count", "0"), "Function not found")
	wantError(t, c.Do("SCRIPT", "LOAD", "return 1"), "MISCONF")
	c.Want(":2\r\n", "EVAL", "return 2", "0")
	must(t, os.Rename(s.dir+".away", s.dir))
	c.Want(bulk("counter"), "FUNCTION", "LOAD", counter)
	c.Want(bulk(luavm.SHA([]byte("return 1"))), "SCRIPT", "LOAD", "return 1")
}

func TestLoadingWithoutAStateDirectoryWarns(t *testing.T) {
	gate, _ := testenv.StartPair(t)
	withLibraries(t, gate.Addr, counter)
	testenv.Eventually(t, "the warning", func() bool { return strings.Contains(gate.Output(), "survive a restart") })
}

// bulky returns scripts of which three fit into a megabyte, and four do not.
func bulky(n int) (bodies []string) {
	for i := range n {
		bodies = append(bodies, "return "+strconv.Itoa(i)+" --"+strings.Repeat("x", 300_000))
	}
	return bodies
}

func TestTheCacheEvictsTheLeastRecentlyUsedAndKeepsTheLoaded(t *testing.T) {
	s, bodies := newSite(t), bulky(5)
	gate, c := s.start("--script-cache", "1mb")
	c.Do("SCRIPT", "LOAD", bodies[0])
	for _, i := range []int{1, 2, 1, 3} {
		c.Want(":"+strconv.Itoa(i)+"\r\n", "EVAL", bodies[i], "0")
	}
	wantCached(t, c, "11010", bodies...)
	s.stop(gate)

	gate, c = s.start("--script-cache", "700kb")
	wantCached(t, c, "10010", bodies...)
	s.stop(gate)

	_, c = s.start("--script-cache", "1mb")
	wantCached(t, c, "10010", bodies...)
	c.Do("SCRIPT", "LOAD", bodies[1])
	c.Do("SCRIPT", "LOAD", bodies[2])
	wantError(t, c.Do("SCRIPT", "LOAD", bodies[4]), "--script-cache")
	c.Want(":4\r\n", "EVAL", bodies[4], "0")
	wantCached(t, c, "11100", bodies...)
	c.Want(ok, "SCRIPT", "FLUSH")
	c.Want(bulk(luavm.SHA([]byte(bodies[4]))), "SCRIPT", "LOAD", bodies[4])
}
