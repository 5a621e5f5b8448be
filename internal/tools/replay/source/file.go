package source

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"regexp"
	"sync/atomic"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/luagate/luagate/internal/store/capture"
)

const bufferSize = 64 << 10

var (
	errEmpty   = errors.New("it is empty")
	errUnknown = errors.New("it is not a luagate recording, an AOF, an RDB file or MONITOR text")
	aofName    = regexp.MustCompile(`(?i)\.aof(\.gz|\.zst)?$`)
)

// file is one input, unpacked.
type file struct {
	name     string
	format   Format
	contents *bufio.Reader
	warnings []string
	info     fs.FileInfo // nil unless it was opened by its path
	closers  []io.Closer
}

func (f *file) fault(cause error) error { return fmt.Errorf("cannot read %s: %w", f.name, cause) }

func (f *file) warn(format string, args ...any) {
	f.warnings = append(f.warnings, fmt.Sprintf(format, args...))
}

func (f *file) close() (err error) {
	for _, closer := range f.closers {
		err = errors.Join(err, closer.Close())
	}
	return err
}

// Includes reports whether a path leads to one of the input's files.
func (s *Source) Includes(path string) bool {
	info, err := os.Stat(path)
	for _, f := range s.files {
		if err == nil && f.info != nil && os.SameFile(info, f.info) {
			return true
		}
	}
	return false
}

func (s *Source) addPath(path string) error {
	if path == "-" {
		return s.add(&file{name: "standard input"}, os.Stdin)
	}
	opened, err := os.Open(path)
	if err != nil {
		return err
	}
	f := &file{name: path, closers: []io.Closer{opened}}
	if f.info, _ = opened.Stat(); f.info != nil { // it only serves the progress bar and Includes
		s.size += f.info.Size()
	}
	return s.add(f, opened)
}

func (s *Source) add(f *file, input io.Reader) error {
	s.files = append(s.files, f)
	f.contents = bufio.NewReaderSize(countingReader{input, &s.read}, bufferSize)
	if err := f.unpack(); err != nil {
		return f.fault(err)
	}
	switch head, err := f.contents.Peek(len(capture.Magic)); {
	case err != nil && !errors.Is(err, io.EOF):
		return f.fault(err)
	case len(head) == 0 && !aofName.MatchString(f.name):
		return f.fault(errEmpty)
	case f.begins(capture.Magic):
		f.format = Recording
	case f.begins("REDIS0"), f.begins("VALKEY0"):
		f.format = RDB
	case len(head) == 0, f.begins("*"), f.begins("#TS:"):
		f.format = AOF
	default:
		f.format = Monitor
	}
	return nil
}

func (f *file) begins(prefix string) bool {
	head, _ := f.contents.Peek(len(prefix)) // a later read reports a failure
	return bytes.Equal(head, []byte(prefix))
}

func (f *file) unpack() error {
	var unpacked io.ReadCloser
	switch {
	case f.begins("\x1f\x8b"):
		r, err := gzip.NewReader(f.contents)
		if err != nil {
			return fmt.Errorf("its gzip header is damaged: %w", err)
		}
		unpacked = io.NopCloser(r)
	case f.begins("\x28\xb5\x2f\xfd"), f.begins("\x50\x2a\x4d\x18"): // pzstd puts a skippable frame first
		r, err := zstd.NewReader(f.contents, zstd.WithDecoderConcurrency(1))
		if err != nil {
			return err
		}
		unpacked = r.IOReadCloser()
	default:
		return nil
	}
	f.contents, f.closers = bufio.NewReaderSize(&cutReader{Reader: unpacked, file: f}, bufferSize), append(f.closers, unpacked)
	return nil
}

// cutReader lets a compressed file that is cut off end as a plain one would.
type cutReader struct {
	io.Reader
	file *file
	cut  bool
}

func (c *cutReader) Read(p []byte) (int, error) {
	if c.cut {
		return 0, io.EOF
	}
	n, err := c.Reader.Read(p)
	if c.cut = errors.Is(err, io.ErrUnexpectedEOF); c.cut {
		c.file.warn("the compressed file is cut off")
		err = io.EOF
	}
	return n, err
}

type countingReader struct {
	io.Reader
	count *atomic.Int64
}

func (c countingReader) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.count.Add(int64(n))
	return n, err
}
