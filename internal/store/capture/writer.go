package capture

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"sync"
	"time"
)

const (
	flushInterval = 250 * time.Millisecond
	// wakeBacklog is how much may wait before the writer is woken ahead of time.
	wakeBacklog = 256 << 10
	// maxBacklog is how much may wait for the disk, the largest record aside.
	maxBacklog = 128 << 20
	// endRoom is kept free under the size limit for the last entry.
	endRoom = 256
)

var errBacklog = errors.New("the recording's disk cannot keep up with the traffic")

// Options are fixed for the life of a Writer.
type Options struct {
	Settings
	// Limit bounds the size of the file. Zero means no limit.
	Limit int64
	// LateDialect, unless it is nil, gives Dialect, or "" while that is not known. The
	// start entry waits for it, but no longer than until there is more to write.
	LateDialect func() string
}

type file interface {
	io.WriteCloser
	Sync() error
}

// Writer writes a recording, without its passwords. Any goroutine may use it.
type Writer struct {
	wake chan struct{}
	done chan struct{}

	outputTurn sync.Mutex // guards out, and comes before mu
	out        *output

	mu               sync.Mutex // guards the rest
	queue            []*Record
	backlog, largest int // bytes in queue, and in its largest record
	closed           bool
	err              error
}

// Create starts a recording in a new file that only its owner can read.
func Create(path string, options Options) (*Writer, error) {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return nil, fmt.Errorf("%s exists already, and a recording never overwrites a file", path)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot create the recording: %w", err)
	}
	w, err := newWriter(f, options)
	if err != nil {
		return nil, errors.Join(err, f.Close(), os.Remove(path))
	}
	return w, nil
}

func newWriter(f file, options Options) (*Writer, error) {
	out := &output{file: f, limit: cmp.Or(options.Limit, math.MaxInt64), unstarted: &options}
	if err := out.start(false); err != nil {
		return nil, err
	}
	w := &Writer{wake: make(chan struct{}, 1), done: make(chan struct{}), out: out}
	go w.run()
	return w, nil
}

// Append queues a record, which must not change afterwards. It waits for
// neither the disk nor compression, and does nothing once the Writer has stopped.
func (w *Writer) Append(record *Record) {
	size := record.Size()
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.closed || w.err != nil {
		return
	}
	before := w.backlog
	w.backlog, w.largest = before+size, max(w.largest, size)
	if w.backlog-w.largest > maxBacklog {
		w.err = errBacklog
		return
	}
	w.queue = append(w.queue, record)
	if before < wakeBacklog && w.backlog >= wakeBacklog {
		w.signal()
	}
}

func (w *Writer) signal() {
	select {
	case w.wake <- struct{}{}:
	default:
	}
}

// Err returns why the Writer has stopped by itself, or nil.
func (w *Writer) Err() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.err
}

// Close writes what is queued, completes the file, and returns Err.
func (w *Writer) Close() error {
	w.mu.Lock()
	w.closed = true
	w.mu.Unlock()
	w.signal()
	<-w.done
	return w.Err()
}

func (w *Writer) run() {
	defer close(w.done)
	ticker := time.NewTicker(flushInterval)
	defer ticker.Stop()
	var batch []*Record
	for last := false; !last; {
		due := false
		select {
		case <-w.wake:
		case <-ticker.C:
			due = true
		}
		batch, last = w.swapQueue(batch)
		w.outputTurn.Lock()
		err := w.out.add(batch)
		if err == nil && (due || last) {
			err = w.out.flush()
		}
		w.fail(err)
		if last = last || err != nil; last {
			w.fail(w.out.finish(w.Err()))
		}
		w.outputTurn.Unlock()
	}
}

func (w *Writer) swapQueue(used []*Record) (batch []*Record, last bool) {
	clear(used)
	w.mu.Lock()
	defer w.mu.Unlock()
	batch, w.queue, w.backlog, w.largest = w.queue, used[:0], 0, 0
	return batch, w.closed || w.err != nil
}

func (w *Writer) fail(err error) {
	if err != nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.queue, w.err = nil, cmp.Or(w.err, err)
	}
}

// output is the part of a Writer that may wait for the disk.
type output struct {
	file        file
	size, limit int64
	unstarted   *Options // until the start entry is written
	// torn means that a write has failed, so that nothing behind it could be read.
	torn     bool
	redactor redactor
	encoder  encoder
	packer   packer
	blocks   []byte
}

func (o *output) add(records []*Record) error {
	for _, record := range records {
		if !o.encoder.add(o.redactor.clean(record)) {
			return errors.New("a request and its reply are larger than 2 GB, which a recording cannot hold")
		}
		if err := o.flushIfFull(); err != nil {
			return err
		}
	}
	return nil
}

// flushIfFull lets blocks shrink near the limit, so that little room is left unused.
func (o *output) flushIfFull() error {
	if int64(len(o.encoder.entries)) < min(maxBlock/2, (o.limit-endRoom-o.size)/2) {
		return nil
	}
	return o.flush()
}

// start writes the header and the start entry, if they are still owed and either complete or needed now.
func (o *output) start(needed bool) error {
	options := o.unstarted
	if options == nil {
		return nil
	}
	if options.LateDialect != nil {
		if options.Dialect = options.LateDialect(); options.Dialect == "" && !needed {
			return nil
		}
	}
	o.unstarted = nil
	return o.write(o.packer.appendBlocks(fileHeader(options.version()), appendEntry(nil, startEntry, options.encode())), endRoom)
}

func (o *output) flush() error {
	if err := o.start(len(o.encoder.entries) > 0); err != nil || len(o.encoder.entries) == 0 {
		return err
	}
	blocks := o.packer.appendBlocks(o.blocks, o.encoder.entries)
	o.blocks, o.encoder.entries = reusable(blocks), reusable(o.encoder.entries)
	return o.write(blocks, endRoom)
}

func (o *output) write(data []byte, keptFree int64) error {
	if int64(len(data)) > o.limit-keptFree-o.size {
		return fmt.Errorf("the recording has reached its size limit of %d bytes", o.limit)
	}
	o.size += int64(len(data))
	if _, err := o.file.Write(data); err != nil {
		o.torn = true
		return fmt.Errorf("cannot write the recording: %w", err)
	}
	return nil
}

func (o *output) finish(cause error) error {
	if o.torn {
		return o.file.Close()
	}
	if err := o.start(true); err != nil {
		return errors.Join(err, o.file.Close())
	}
	var reason []byte
	if cause != nil {
		reason = fmt.Appendf(nil, "%.*s", endRoom/2, cause)
	}
	end := o.packer.appendBlocks(nil, appendEntry(nil, endEntry, reason))
	return cmp.Or(o.write(end, 0), o.file.Sync(), o.file.Close())
}
