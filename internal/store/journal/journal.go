package journal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/upstream"
)

// Fsync says when the file is forced to the disk.
type Fsync string

// The policies are those of Redis's appendfsync.
const (
	FsyncAlways   Fsync = "always"
	FsyncEverySec Fsync = "everysec"
	FsyncNo       Fsync = "no"
)

// DefaultBacklog is what a zero Options.Backlog stands for.
const DefaultBacklog = 64 << 20

// ErrClosed is the outcome of an Append after Close.
var ErrClosed = errors.New("the journal is closed")

// Options configures a Journal. Its zero value propagates nothing.
type Options struct {
	Path    string // "" for no file
	Fsync   Fsync  // everysec if empty
	Mirrors []upstream.Endpoint
	Backlog int64 // bytes for each mirror
	Log     *zap.Logger
}

// Journal hands one stream of entries to the file and to each mirror. Any
// goroutine may call its methods.
type Journal struct {
	log     *zap.Logger
	file    *file // nil if there is none
	mirrors []*mirror

	mu        sync.Mutex // gives the file and all mirrors one order, and guards the rest
	closed    bool
	uncertain string
	doubted   map[string]bool // the commands that the log has warned of
}

// Open checks and locks the file. It does not wait for the mirrors.
func Open(options Options) (*Journal, error) {
	fsync := cmp.Or(options.Fsync, FsyncEverySec)
	if !slices.Contains([]Fsync{FsyncAlways, FsyncEverySec, FsyncNo}, fsync) {
		return nil, fmt.Errorf("the journal's fsync policy is %q: use always, everysec or no", fsync)
	}
	if options.Backlog < 0 {
		return nil, fmt.Errorf("the mirrors' backlog is %d bytes: it cannot be negative", options.Backlog)
	}
	j := &Journal{log: cmp.Or(options.Log, zap.NewNop()), doubted: map[string]bool{}}
	if options.Path != "" {
		log := j.log.With(zap.String("journal", options.Path))
		handle, size, err := openFile(options.Path, log)
		if err != nil {
			return nil, fmt.Errorf("journal %s: %w", options.Path, err)
		}
		j.file = startFile(handle, size, fsync, log)
	}
	for _, endpoint := range options.Mirrors {
		j.mirrors = append(j.mirrors, startMirror(endpoint, cmp.Or(options.Backlog, DefaultBacklog), j.log))
	}
	return j, nil
}

// Append adds an entry to the stream, and never waits for I/O. done, unless it
// is nil, runs once when the client may be answered, possibly before Append
// returns. It must not block. If it gets an error from the disk, the entry may
// not be in the file yet, but is kept and tried again.
func (j *Journal) Append(entry Entry, done func(error)) {
	if done == nil {
		done = func(error) {}
	}
	for _, effect := range entry.Effects {
		if effect.doubted != nil {
			j.doubt(effect.doubted.Name, effect.Targets)
		}
	}
	if queued, err := j.enqueue(entry, done); !queued {
		done(err)
	}
}

// enqueue reports whether the file has taken over the call of done.
func (j *Journal) enqueue(entry Entry, done func(error)) (queued bool, err error) {
	var forFile []Effect
	switch {
	case j.file == nil:
	case entry.Script != nil:
		forFile = entry.Script.asEval()
	default:
		forFile = selected(entry.Effects, goesToFile)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.closed {
		return false, ErrClosed
	}
	if len(j.mirrors) > 0 {
		j.offer(parcel{effects: selected(entry.Effects, goesToMirrors), script: entry.Script})
	}
	if len(forFile) == 0 {
		return false, nil
	}
	j.file.enqueue(forFile, done)
	return true, nil
}

// offer needs j.mu.
func (j *Journal) offer(p parcel) {
	if j.closed || len(p.effects) == 0 && p.script == nil {
		return
	}
	p.stamp()
	for _, m := range j.mirrors {
		m.offer(p)
	}
}

// ScriptLoaded passes a SCRIPT LOAD on to the mirrors that have scripting. The
// file needs none, as it holds the body of each run.
func (j *Journal) ScriptLoaded(sha, body string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.offer(parcel{effects: scriptCommand("LOAD", body), loads: sha})
}

// ScriptsFlushed passes a SCRIPT FLUSH on to the mirrors that have scripting.
func (j *Journal) ScriptsFlushed() {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.offer(parcel{effects: scriptCommand("FLUSH"), flushes: true})
}

func scriptCommand(words ...string) []Effect {
	return []Effect{{Args: request("SCRIPT", command.Args(words...)...), Targets: ToMirrors}}
}

// Refusal returns the reply for writes while the file cannot be written, and
// nil otherwise. It takes no lock. The reply is shared, and must not be changed.
func (j *Journal) Refusal() resp.Value {
	if j.file == nil {
		return nil
	}
	if failure := j.file.failure.Load(); failure != nil {
		return failure.reply
	}
	return nil
}

// Uncertain records that the upstream may have applied writes that were never
// appended. The first reason stays in the Status.
func (j *Journal) Uncertain(reason string) {
	reason = cmp.Or(reason, "the fate of some writes is unknown")
	j.log.Error("the journal and the mirrors may lack writes that the upstream applied", zap.String("reason", reason))
	j.mu.Lock()
	defer j.mu.Unlock()
	j.mark(reason, ToAll)
}

// doubt records that a write went to its targets as it came. It logs that once for each command.
func (j *Journal) doubt(name string, targets Targets) {
	reason := "luagate cannot repeat a call of " + strings.ToUpper(name) + " exactly"
	j.mu.Lock()
	j.mark(reason, targets)
	warned := j.doubted[name]
	j.doubted[name] = true
	j.mu.Unlock()
	if !warned {
		j.log.Error("the journal and the mirrors got a write as it came, and may differ from the upstream", zap.String("reason", reason))
	}
}

// mark needs j.mu.
func (j *Journal) mark(reason string, targets Targets) {
	if j.closed {
		return
	}
	if targets&ToFile != 0 {
		j.uncertain = cmp.Or(j.uncertain, reason)
	}
	if targets&ToMirrors != 0 {
		for _, m := range j.mirrors {
			m.diverge(reason, 0)
		}
	}
}

// Close writes and syncs the file, however long that takes, and drains the
// mirrors until ctx ends. Its error names whatever did not get every entry
// that was waiting. Further calls do nothing.
func (j *Journal) Close(ctx context.Context) error {
	j.mu.Lock()
	wasClosed := j.closed
	j.closed = true
	j.mu.Unlock()
	if wasClosed {
		return nil
	}
	var errs []error
	if j.file != nil {
		errs = append(errs, j.file.close())
	}
	for _, m := range j.mirrors { // all of them drain meanwhile
		errs = append(errs, m.close(ctx))
	}
	return errors.Join(errs...)
}
