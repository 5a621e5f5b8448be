package state

import (
	"errors"
	"io/fs"
	"os"
	"sync"
	"time"

	"go.uber.org/zap"
)

const (
	// savePeriod is how long a change that nobody waits for may stay unwritten.
	savePeriod = 200 * time.Millisecond
	// The file is written anew when it is this much over twice its scripts' size.
	slack = 1 << 20
)

// scriptLog keeps a file in step with a set of scripts, from a goroutine of its own.
type scriptLog struct {
	file   file
	log    *zap.Logger
	urgent chan struct{}
	stop   func()
	// last is done when the goroutine has ended.
	last *batch

	// Only the goroutine uses these two.
	fileSize int64
	failing  bool

	mu  sync.Mutex // guards the rest, and is never held during I/O
	set scriptSet
	// rewrite means that adding to the file will not do.
	rewrite bool
	next    *batch
}

// batch is the outcome of one write.
type batch struct {
	urgent chan<- struct{}
	done   chan struct{}
	err    error
}

func (b *batch) wait() error {
	select {
	case b.urgent <- struct{}{}:
	default:
	}
	<-b.done
	return b.err
}

func (b *batch) finish(err error) {
	b.err = err
	close(b.done)
}

func (l *scriptLog) newBatch() *batch { return &batch{urgent: l.urgent, done: make(chan struct{})} }

func openScriptLog(f file, log *zap.Logger) (*scriptLog, error) {
	l := &scriptLog{file: f, log: log, urgent: make(chan struct{}, 1), set: newScriptSet()}
	if err := l.load(); err != nil {
		return nil, err
	}
	stopped := make(chan struct{})
	l.stop = sync.OnceFunc(func() { close(stopped) })
	l.next, l.last = l.newBatch(), l.newBatch()
	go l.keepSaving(stopped)
	return l, nil
}

func (l *scriptLog) load() error {
	r, err := l.file.read()
	if errors.Is(err, fs.ErrNotExist) {
		l.fileSize, err = l.file.replace(nil)
		return err
	} else if err != nil {
		return err
	}
	if err := l.set.replay(r); err != nil {
		return err
	}
	if !r.atEnd() {
		l.log.Warn("dropped a script whose saving was interrupted", zap.String("file", r.path), zap.Int("at", r.offset))
	}
	l.fileSize = int64(r.offset)
	if err := os.Truncate(r.path, l.fileSize); err != nil {
		return err
	}
	// A killed process leaves writes that were never synced, and they now count as saved.
	_, err = l.file.extend(nil)
	return err
}

// Scripts returns the saved scripts, oldest first.
func (l *scriptLog) Scripts() []*Script {
	l.mu.Lock()
	defer l.mu.Unlock()
	return oldestFirst(l.set.all())
}

// AddScript saves a script, or marks it as loaded. wait returns once that is on disk.
func (l *scriptLog) AddScript(sha, body string, loaded bool) (wait func() error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.set.add(sha, body, loaded)
	return l.next.wait
}

// RemoveScript forgets a script.
func (l *scriptLog) RemoveScript(sha string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.set.remove(sha)
}

// RemoveScripts forgets them all. wait returns once that is on disk.
func (l *scriptLog) RemoveScripts() (wait func() error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.set, l.rewrite = newScriptSet(), true
	return l.next.wait
}

func (l *scriptLog) close() error {
	l.stop()
	return l.last.wait()
}

func (l *scriptLog) keepSaving(stopped <-chan struct{}) {
	ticker := time.NewTicker(savePeriod)
	defer ticker.Stop()
	for {
		select {
		case <-l.urgent:
		case <-ticker.C:
		case <-stopped:
			refusal := l.newBatch()
			refusal.finish(errClosed)
			l.last.finish(l.save(refusal))
			return
		}
		l.report(l.save(l.newBatch()))
	}
}

// save writes the changes so far. Later ones belong to following.
func (l *scriptLog) save(following *batch) (err error) {
	l.mu.Lock()
	current, rewrite := l.next, l.rewrite || l.fileSize > 2*l.set.size+slack
	l.next, l.rewrite = following, false
	records, scripts := l.set.takeChanges()
	if rewrite {
		records, scripts = nil, l.set.all()
	}
	l.mu.Unlock()

	for _, script := range oldestFirst(scripts) {
		records = append(records, script.record())
	}
	if rewrite {
		l.fileSize, err = l.file.replace(records)
	} else if len(records) > 0 {
		var added int64
		added, err = l.file.extend(records)
		l.fileSize += added
	}
	if err != nil {
		l.mu.Lock()
		l.rewrite = true
		l.mu.Unlock()
	}
	current.finish(err)
	return err
}

// report logs the start and the end of a run of failures.
func (l *scriptLog) report(err error) {
	switch {
	case err != nil && !l.failing:
		l.log.Error("cannot save scripts, and will keep trying", zap.Error(err))
	case err == nil && l.failing:
		l.log.Info("scripts are being saved again")
	}
	l.failing = err != nil
}
