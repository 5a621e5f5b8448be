package journal

import (
	"cmp"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/resp"
)

const (
	syncInterval  = time.Second
	retryInterval = 100 * time.Millisecond
	// maxUnsynced bounds the memory that everysec needs: beyond it, writes wait for the disk.
	maxUnsynced = 64 << 20
	// maxIdleBuffer is the largest buffer that is kept for reuse.
	maxIdleBuffer = 1 << 20
)

// disk is what the journal needs of an open file.
type disk interface {
	WriteAt(data []byte, offset int64) (int, error)
	Truncate(size int64) error
	Sync() error
	Close() error
}

// failure is why the file cannot be written at present.
type failure struct {
	reason string
	reply  resp.Value
}

// file queues entries for one goroutine, which writes all that have gathered at once.
type file struct {
	log     *zap.Logger
	size    atomic.Int64
	failure atomic.Pointer[failure]
	wake    chan struct{}
	stop    chan struct{}
	stopped chan error

	mu      sync.Mutex // guards queue and waiters
	queue   encoder
	waiters []func(error)

	// Only the writing goroutine uses the rest.
	disk   disk
	policy Fsync
	// tail holds the end of the stream that is not known to be on the disk. A
	// failed fsync may discard the dirty pages, after which the next would
	// succeed with nothing written. So the bytes are kept, to be written again.
	tail       []byte
	tailOffset int64
	written    int        // bytes of tail that the kernel has
	syncing    int        // bytes of tail that the background fsync covers
	synced     chan error // the result of that fsync; nil if none runs
	syncFailed bool       // and none has succeeded since
}

func startFile(d disk, size int64, policy Fsync, log *zap.Logger) *file {
	f := &file{
		log: log, wake: make(chan struct{}, 1), stop: make(chan struct{}), stopped: make(chan error),
		queue: encoder{db: unknownDB}, disk: d, policy: policy, tailOffset: size,
	}
	f.size.Store(size)
	go f.run()
	return f
}

func (f *file) enqueue(effects []Effect, done func(error)) {
	f.mu.Lock()
	f.queue.add(effects)
	f.waiters = append(f.waiters, done)
	f.mu.Unlock()
	notify(f.wake)
}

// notify leaves a signal in a channel of capacity one, unless one is there.
func notify(signal chan<- struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}

func (f *file) run() {
	ticker := time.NewTicker(syncInterval)
	defer ticker.Stop()
	var retry <-chan time.Time
	for {
		select {
		case <-f.wake:
		case <-retry:
		case <-ticker.C:
			f.syncInBackground()
		case err := <-f.synced:
			if f.endSync(err) != nil {
				f.report(err)
			}
		case <-f.stop:
			f.stopped <- errors.Join(f.commit(true), f.disk.Close())
			return
		}
		if retry = nil; f.commit(false) != nil {
			retry = time.After(retryInterval)
		}
	}
}

// commit writes all that is queued, and tells those who wait for it.
func (f *file) commit(closing bool) error {
	f.mu.Lock()
	f.tail = append(f.tail, f.queue.wire...)
	f.queue.wire = emptied(f.queue.wire)
	waiters := f.waiters
	f.waiters = nil
	f.mu.Unlock()

	var err error
	if closing || f.syncFailed || len(f.tail) > maxUnsynced || f.policy == FsyncAlways && len(f.tail) > 0 {
		err = f.writeAndSync()
	} else if err = f.write(); err == nil && f.policy == FsyncNo {
		f.forget(f.written)
	}
	f.report(err)
	for _, done := range waiters {
		done(err)
	}
	return err
}

func (f *file) write() error {
	if f.written == len(f.tail) {
		return nil
	}
	if _, err := f.disk.WriteAt(f.tail[f.written:], f.tailOffset+int64(f.written)); err != nil {
		// Should this fail too, the half entry is a torn tail, and the next
		// attempt writes the same bytes over it.
		_ = f.disk.Truncate(f.size.Load())
		return err
	}
	f.written = len(f.tail)
	f.size.Store(f.tailOffset + int64(f.written))
	return nil
}

func (f *file) writeAndSync() error {
	if f.synced != nil {
		_ = f.endSync(<-f.synced) // what follows makes up for a failure
	}
	// Even if this write fails, earlier ones are owed their fsync.
	writeErr := f.write()
	f.syncing = f.written
	return cmp.Or(writeErr, f.endSync(f.disk.Sync()))
}

// syncInBackground keeps a slow fsync from delaying the replies under everysec.
func (f *file) syncInBackground() {
	if f.policy != FsyncEverySec || f.synced != nil || f.written == 0 {
		return
	}
	synced := make(chan error, 1)
	f.synced, f.syncing = synced, f.written
	go func() { synced <- f.disk.Sync() }()
}

func (f *file) endSync(err error) error {
	f.synced, f.syncFailed = nil, err != nil
	if err != nil {
		f.written = 0
		return err
	}
	f.forget(f.syncing)
	return nil
}

// forget drops the first n bytes of the tail, which are written.
func (f *file) forget(n int) {
	if n == 0 { // spares a copy for each retry on a full disk
		return
	}
	f.tail = append(emptied(f.tail), f.tail[n:]...)
	f.tailOffset += int64(n)
	f.written -= n
}

func emptied(buffer []byte) []byte {
	if cap(buffer) > maxIdleBuffer {
		return nil
	}
	return buffer[:0]
}

// report publishes the outcome of an attempt, and logs a change of health.
func (f *file) report(err error) {
	if err == nil {
		if f.failure.Swap(nil) != nil {
			f.log.Info("the journal can be written again")
		}
		return
	}
	reason := withoutPath(err).Error()
	reply := resp.NewError("MISCONF Errors writing to the journal file: " + reason)
	if f.failure.Swap(&failure{reason, reply}) == nil {
		f.log.Error("cannot write the journal: writes are refused until that succeeds", zap.Error(err))
	}
}

// close must follow the last enqueue.
func (f *file) close() error {
	close(f.stop)
	if err := <-f.stopped; err != nil {
		return fmt.Errorf("the journal may lack its last entries: %w", err)
	}
	return nil
}
