package state_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/store/state"
)

// What testdata/version1 holds. Every later release must read it.
var (
	version1Scripts   = []saved{{"return 'cached'", false}, {"return 'promoted'", true}, {"return 'last\x00\xff'\n", true}}
	version1Libraries = []string{
		"#!lua name=greeting\nredis.register_function('hello', function() return 'hello' end)",
		"#!lua name=counter\nlocal n = 0\nredis.register_function('count', function() n = n + 1 return n end)\n",
	}
)

func read(t *testing.T, dir, name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(dir, name))
	must(t, err)
	return string(data)
}

func write(t *testing.T, dir, name, data string) {
	t.Helper()
	must(t, os.WriteFile(filepath.Join(dir, name), []byte(data), 0o600))
}

func version1(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("testdata/version1")))
	return dir
}

func TestVersion1Opens(t *testing.T) {
	dir := version1(t)
	write(t, dir, "functions.tmp", "left by a crash")
	scripts, libraries := contents(t, dir)
	if !slices.Equal(scripts, version1Scripts) || !slices.Equal(libraries, version1Libraries) {
		t.Errorf("got %v and %q", scripts, libraries)
	}
}

func TestATornLastWriteIsDropped(t *testing.T) {
	dir := version1(t)
	whole := read(t, dir, "scripts")
	want := []saved{version1Scripts[0], version1Scripts[1], {"next", true}}
	for cut := strings.LastIndex(whole, "L 0000"); cut < len(whole); cut++ {
		for _, zeros := range []int{0, 100} {
			write(t, dir, "scripts", whole[:cut]+strings.Repeat("\x00", zeros))
			store := open(t, dir)
			add(store, "next", true)
			must(t, store.Close())
			if got, _ := contents(t, dir); !slices.Equal(got, want) {
				t.Fatalf("cut at %d with %d zeros: got %v", cut, zeros, got)
			}
		}
	}
}

func wantRefusal(t *testing.T, dir, name, data, complaint string) {
	t.Helper()
	write(t, dir, name, data)
	store, err := state.Open(dir, zap.NewNop())
	if err == nil {
		store.Close()
		t.Fatalf("opened %q", data)
	}
	if !strings.Contains(err.Error(), filepath.Join(dir, name)+complaint) {
		t.Fatalf("%q: %v", data, err)
	}
	if read(t, dir, name) != data {
		t.Fatalf("%q was overwritten", data)
	}
}

func TestEveryChangedByteIsReportedAndLeftAlone(t *testing.T) {
	for _, name := range []string{"scripts", "functions"} {
		dir := version1(t)
		whole := read(t, dir, name)
		for i := range len(whole) {
			for _, bit := range []byte{0x01, 0x20} {
				changed := []byte(whole)
				changed[i] ^= bit
				wantRefusal(t, dir, name, string(changed), " is damaged at byte ")
			}
		}
	}
}

func TestAPartOfTheLibrariesIsDamage(t *testing.T) {
	dir := version1(t)
	whole := read(t, dir, "functions")
	for cut := range len(whole) {
		wantRefusal(t, dir, "functions", whole[:cut], " is damaged at byte ")
	}
}

func TestRecordsOfTheOtherFileAreDamage(t *testing.T) {
	for name, other := range map[string]string{"scripts": "functions", "functions": "scripts"} {
		dir := version1(t)
		wantRefusal(t, dir, name, strings.Replace(read(t, dir, other), other, name, 1), " is damaged at byte ")
	}
}

func TestANewerVersionIsNamedAndLeftAlone(t *testing.T) {
	for _, name := range []string{"scripts", "functions"} {
		wantRefusal(t, version1(t), name, "luagate "+name+" 2\nanything", " has format version 2")
	}
}
