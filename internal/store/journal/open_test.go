package journal

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"testing/iotest"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

// version1 must open in every later release. Never make it anew.
const version1 = "testdata/version1.aof"

func TestAJournalOfVersion1IsContinued(t *testing.T) {
	t.Parallel()
	path, old := tempPath(t), readFile(t, version1)
	writeFile(t, path, old)
	j := open(t, Options{Path: path})
	mustAppend(t, j, entryOf("INCR counter"))
	mustClose(t, j)
	wantFile(t, path, old+onWire("SELECT 0", "INCR counter"))
	checkAOF(t, path)
	testenv.SameData(t, loadedData(t, path), map[string]string{
		"0/counter": `string deadline=-1 "3"`,
		"0/session": `string deadline=4000000000000 "\r\n\x00"`,
		"2/jobs":    `list deadline=-1 ["a" "b"]`,
	})
}

func TestEveryTornTailIsCutOff(t *testing.T) {
	t.Parallel()
	lookalike := string(resp.AppendCommand(nil, "SET", "k", onWire("EXEC")))
	path, whole := tempPath(t), ""
	for _, entry := range []string{
		onWire("SELECT 1"), lookalike, "#TS:1700000000\r\n", onWire("multi", "DEL k") + lookalike + onWire("exec"),
	} {
		for cut := range len(entry) {
			writeFile(t, path, whole+entry[:cut])
			core, logs := observer.New(zap.WarnLevel)
			j := open(t, Options{Path: path, Log: zap.New(core)})
			wantFile(t, path, whole)
			if warned := logs.Len() == 1; warned != (cut > 0) {
				t.Fatalf("%q: logged %v", entry[:cut], logs.All())
			}
			mustAppend(t, j, entryOf("SET next 1"))
			mustClose(t, j)
			wantFile(t, path, whole+onWire("SELECT 0", "SET next 1"))
		}
		whole += entry
	}
}

func TestDamageIsRefusedAndLeftUntouched(t *testing.T) {
	good := onWire("SET k v")
	for _, test := range []struct{ data, want string }{
		{"REDIS0010\xfa", "RDB preamble"},
		{"file appendonly.aof.1.base.rdb seq 1 type b\n", "not an append-only file"},
		{"# notes", "not an append-only file"},
		{"* a list", "not an append-only file"},
		{good + "x", "damaged at byte 27"},
		{good + "\x00\x00\x00\x00", "damaged at byte 27"},
		{good + "*0\r\n" + good, "damaged at byte 28"},
		{good + "*1\r\n$-1\r\n" + good, "damaged at byte 32"},
		{good + "*1\r\n$99999999999999999999\r\n" + good, "damaged at byte 32"},
		{good + "*1\r\n$2\r\nPING\r\n" + good, "damaged at byte 37"},
		{good + "*2\r\n$4\r\nPING\r\n" + good, "damaged at byte 41"},
		{good + onWire("EXEC") + good, "EXEC without MULTI"},
		{onWire("MULTI", "DEL k", "MULTI", "DEL k", "EXEC"), "MULTI inside a transaction"},
	} {
		path := tempPath(t)
		writeFile(t, path, test.data)
		if _, err := Open(Options{Path: path}); err == nil || !strings.Contains(err.Error(), test.want) || !strings.Contains(err.Error(), path) {
			t.Errorf("%q: got %v, want %q", test.data, err, test.want)
		}
		wantFile(t, path, test.data)
	}
}

func TestUnusableOptionsAreExplained(t *testing.T) {
	taken, pipe := tempPath(t), tempPath(t)
	first := open(t, Options{Path: taken})
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	for want, options := range map[string]Options{
		"another process":        {Path: taken},
		"not a regular file":     {Path: pipe},
		"no such file":           {Path: filepath.Join(t.TempDir(), "missing", "journal.aof")},
		"always, everysec or no": {Fsync: "sometimes"},
		"negative":               {Backlog: -1},
	} {
		if _, err := Open(options); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	mustClose(t, first)
	mustClose(t, open(t, Options{Path: taken}))
}

func TestAReadErrorIsNoTornTail(t *testing.T) {
	data := onWire("MULTI", "SET k v", "EXEC")
	for cut := range len(data) {
		source := io.MultiReader(strings.NewReader(data[:cut]), iotest.ErrReader(os.ErrInvalid))
		if _, err := scan(source); !errors.Is(err, os.ErrInvalid) {
			t.Fatalf("after %d bytes: got %v", cut, err)
		}
	}
}

func TestScanningStreams(t *testing.T) {
	data := []byte(onWire("SET k "+strings.Repeat("x", 8<<20)) + strings.Repeat(onWire("INCR k"), 50_000))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	size, err := scan(bytes.NewReader(data))
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; err != nil || size != int64(len(data)) || allocated > 1<<20 {
		t.Errorf("got %d, %v, and allocated %d bytes", size, err, allocated)
	}
}

func FuzzScan(f *testing.F) {
	f.Add([]byte(readFile(f, version1)))
	f.Add([]byte("#TS:1\r\n" + onWire("MULTI", "DEL k")))
	f.Fuzz(func(t *testing.T, data []byte) {
		size, err := scan(bytes.NewReader(data))
		if slowSize, slowErr := scan(iotest.OneByteReader(bytes.NewReader(data))); slowSize != size || (slowErr == nil) != (err == nil) {
			t.Fatalf("got %d, %v, but byte by byte %d, %v", size, err, slowSize, slowErr)
		}
		if err != nil {
			return
		}
		continued := string(data[:size]) + onWire("MULTI", "DEL k", "EXEC")
		if again, err := scan(strings.NewReader(continued)); err != nil || again != int64(len(continued)) {
			t.Fatalf("the first %d bytes cannot be continued: %d, %v", size, again, err)
		}
		if shorter, err := scan(bytes.NewReader(data[:len(data)/2])); err != nil || shorter > size {
			t.Fatalf("its first half gives %d, %v", shorter, err)
		}
	})
}
