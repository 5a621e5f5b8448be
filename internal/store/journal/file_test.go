package journal

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/testenv"
)

func TestTheFileIsAPlainAOF(t *testing.T) {
	path := tempPath(t)
	j := open(t, Options{Path: path})
	forMirrors := Effect{Args: words("PUBLISH c m"), Targets: ToMirrors}
	mustAppend(t, j,
		entryOf("SET a 1"),
		Entry{},
		Entry{Effects: append(effectsIn(0, "SET b 2"), forMirrors)},
		Entry{Effects: append(effectsIn(1, "DEL a"), effectsIn(0, "MOVE a 1")...)},
		Entry{Effects: effectsIn(0, "SET n 1"), Script: &Script{
			SHA: "sha", Body: "body", Keys: words("n"), Args: words("x y"), Before: effectsIn(0, "DEL n"),
		}},
	)
	j.ScriptLoaded("sha", "body")
	want := onWire("SELECT 0", "SET a 1", "SET b 2", "SELECT 1", "MULTI", "DEL a", "SELECT 0", "MOVE a 1", "EXEC",
		"SELECT 0", "MULTI", "DEL n", "EVAL body 1 n x y", "EXEC")
	wantFile(t, path, want)
	if got := j.Status().File; got != (FileStatus{Enabled: true, Size: int64(len(want))}) {
		t.Errorf("status: %+v", got)
	}
	if info, err := os.Stat(path); err != nil || info.Mode() != 0o600 {
		t.Errorf("mode: %v, %v", info, err)
	}
}

func TestWithNoFileAppendIsDoneAtOnce(t *testing.T) {
	j := open(t, Options{})
	if done := startAppend(j, entryOf("SET a 1")); len(done) != 1 || <-done != nil || j.Refusal() != nil {
		t.Error("Append did not succeed before it returned")
	}
	mustClose(t, j)
	if err := receive(t, startAppend(j, entryOf("SET a 1"))); !errors.Is(err, ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestConcurrentAppendsHaveOneOrderEverywhere(t *testing.T) {
	t.Parallel()
	for _, policy := range []Fsync{FsyncAlways, FsyncEverySec, FsyncNo} {
		path, mirror := tempPath(t), testenv.StartRedis(t)
		j := open(t, Options{Path: path, Fsync: policy, Mirrors: endpoints(mirror)})
		var writers, answers sync.WaitGroup
		for writer := range 8 {
			answers.Add(100)
			writers.Go(func() {
				for i := range 100 {
					j.Append(entryOf(fmt.Sprintf("RPUSH order %d.%d", writer, i), "INCR n"), func(err error) {
						if err != nil {
							t.Error(err)
						}
						answers.Done()
					})
				}
			})
		}
		writers.Wait()
		mustClose(t, j)
		answers.Wait()
		testenv.Dial(t, mirror.Addr).Want("$3\r\n800\r\n", "GET", "n")
		testenv.SameData(t, loadedData(t, path), testenv.Dataset(t, mirror.Addr))
	}
}

// limitFileSize makes the kernel cut writes short and then refuse them, as on
// a full disk. It affects the whole process, so the test must not be parallel.
func limitFileSize(t *testing.T, size int) (lift func()) {
	t.Helper()
	var old syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_FSIZE, &old); err != nil {
		t.Fatal(err)
	}
	set := func(limit syscall.Rlimit) {
		if err := syscall.Setrlimit(syscall.RLIMIT_FSIZE, &limit); err != nil {
			t.Fatal(err)
		}
	}
	set(syscall.Rlimit{Cur: uint64(size), Max: old.Max})
	lift = func() { set(old) }
	t.Cleanup(lift)
	return lift
}

// ballast keeps the size limit above the other files that the test binary writes.
var ballast = "SET ballast " + strings.Repeat("x", 2<<20)

func TestAFullDiskRefusesWritesAndLosesNone(t *testing.T) {
	for _, policy := range []Fsync{FsyncAlways, FsyncEverySec, FsyncNo} {
		path := tempPath(t)
		j := open(t, Options{Path: path, Fsync: policy})
		mustAppend(t, j, entryOf(ballast))
		whole := readFile(t, path)
		lift := limitFileSize(t, len(whole)+20)

		for _, entry := range []Entry{entryOf("SET a 1", "SET b 2"), entryOf("DEL a")} {
			if err := receive(t, startAppend(j, entry)); !errors.Is(err, syscall.EFBIG) {
				t.Fatalf("%s: got %v", policy, err)
			}
		}
		refusal, status := j.Refusal(), j.Status().File
		if !refusal.HasCode("MISCONF") || strings.Contains(refusal.Text(), path) || status.LastError != syscall.EFBIG.Error() {
			t.Errorf("%s: got %s and %+v", policy, refusal, status)
		}
		testenv.Eventually(t, "the half entry to be cut off", func() bool { return readFile(t, path) == whole })

		lift()
		testenv.Eventually(t, "the retry", func() bool { return j.Refusal() == nil })
		mustAppend(t, j, entryOf("SET c 3"))
		wantFile(t, path, whole+onWire("MULTI", "SET a 1", "SET b 2", "EXEC", "DEL a", "SET c 3"))
	}
}

func TestCloseReportsEntriesThatNeverFitted(t *testing.T) {
	path := tempPath(t)
	j := open(t, Options{Path: path})
	mustAppend(t, j, entryOf(ballast))
	whole := readFile(t, path)
	limitFileSize(t, len(whole)+5)
	j.Append(entryOf("SET a 1"), nil)
	if err := j.Close(t.Context()); !errors.Is(err, syscall.EFBIG) {
		t.Errorf("got %v", err)
	}
	wantFile(t, path, whole)
}

// steppedDisk lets a test decide when and how each fsync ends. Like Linux, it
// forgets the dirty pages of one that fails.
type steppedDisk struct {
	lockedFile
	syncs   chan chan error
	durable int64
}

func (d *steppedDisk) Sync() error {
	info, err := d.Stat()
	if err != nil {
		return err
	}
	outcome := make(chan error)
	d.syncs <- outcome
	if err := <-outcome; err != nil {
		_, zeroErr := d.WriteAt(make([]byte, info.Size()-d.durable), d.durable)
		return errors.Join(err, zeroErr)
	}
	d.durable = info.Size()
	return nil
}

func openStepped(t *testing.T, policy Fsync) (*Journal, *steppedDisk) {
	t.Helper()
	handle, _, err := openFile(tempPath(t), zap.NewNop())
	if err != nil {
		t.Fatal(err)
	}
	d := &steppedDisk{lockedFile: handle, syncs: make(chan chan error)}
	return &Journal{log: zap.NewNop(), file: startFile(d, 0, policy, zap.NewNop())}, d
}

// closeStepped expects the one fsync that Close makes.
func closeStepped(t *testing.T, j *Journal, d *steppedDisk) {
	t.Helper()
	closed := make(chan error)
	go func() { closed <- j.Close(t.Context()) }()
	receive(t, d.syncs) <- nil
	if err := receive(t, closed); err != nil {
		t.Fatal(err)
	}
}

func TestAlwaysAnswersAGroupAfterItsFsync(t *testing.T) {
	j, d := openStepped(t, FsyncAlways)
	first := startAppend(j, entryOf("SET a 1"))
	running := receive(t, d.syncs)
	second, third := startAppend(j, entryOf("SET b 2")), startAppend(j, entryOf("SET c 3"))
	if len(first) > 0 {
		t.Error("an answer came before its fsync")
	}
	running <- nil
	running = receive(t, d.syncs)
	if len(second)+len(third) > 0 {
		t.Error("an answer came after an fsync that did not cover it")
	}
	running <- nil
	if err := errors.Join(receive(t, first), receive(t, second), receive(t, third)); err != nil {
		t.Error(err)
	}
	closeStepped(t, j, d)
}

func TestAlwaysWritesAgainWhatAFailedFsyncLost(t *testing.T) {
	j, d := openStepped(t, FsyncAlways)
	done := startAppend(j, entryOf("SET a 1"))
	receive(t, d.syncs) <- syscall.EIO
	if err := receive(t, done); !errors.Is(err, syscall.EIO) || j.Refusal() == nil {
		t.Errorf("got %v and the refusal %s", err, j.Refusal())
	}
	receive(t, d.syncs) <- nil
	testenv.Eventually(t, "writes to be accepted", func() bool { return j.Refusal() == nil })
	closeStepped(t, j, d)
	wantFile(t, d.Name(), onWire("SELECT 0", "SET a 1"))
}

func TestEverySecAnswersDuringAnFsyncAndSurvivesItsFailure(t *testing.T) {
	t.Parallel()
	j, d := openStepped(t, FsyncEverySec)
	mustAppend(t, j, entryOf("SET a 1"))
	running := receive(t, d.syncs)
	mustAppend(t, j, entryOf("SET b 2"))
	running <- syscall.EIO
	running = receive(t, d.syncs)
	if !j.Refusal().HasCode("MISCONF") {
		t.Error("writes are accepted before an fsync has succeeded")
	}
	running <- nil
	testenv.Eventually(t, "writes to be accepted", func() bool { return j.Refusal() == nil })
	closeStepped(t, j, d)
	wantFile(t, d.Name(), onWire("SELECT 0", "SET a 1", "SET b 2"))
}

func TestNoSyncsOnlyAtClose(t *testing.T) {
	j, d := openStepped(t, FsyncNo)
	mustAppend(t, j, entryOf("SET a 1"))
	wantFile(t, d.Name(), onWire("SELECT 0", "SET a 1"))
	closeStepped(t, j, d)
}
