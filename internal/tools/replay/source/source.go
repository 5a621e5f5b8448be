// Package source reads recordings, AOFs and MONITOR text as one kind of stream.
// It tells them apart by their contents, and knows nothing of servers.
package source

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"sync/atomic"

	"github.com/luagate/luagate/internal/store/capture"
)

// Format is a kind of input.
type Format string

// The formats, as reports name them.
const (
	Recording Format = "recording"
	// AOF has neither replies nor times.
	AOF Format = "aof"
	// Monitor has no replies. The lua lines behind a script are the calls of
	// one Run, which has nothing else.
	Monitor Format = "monitor"
)

var (
	errEmpty     = errors.New("it is empty")
	errUnknown   = errors.New("it is not a luagate recording, an AOF of plain commands or MONITOR text")
	errDirectory = errors.New("it is a directory: name one file, such as the .incr.aof of an append-only directory")
	errManifest  = errors.New("it is the manifest of an append-only directory: replay the .aof files that it lists, in its order")
	errSnapshot  = errors.New("it begins with an RDB preamble, which is a snapshot and not commands: " +
		"on its server run CONFIG SET aof-use-rdb-preamble no and BGREWRITEAOF, and replay the new file")
)

type reader interface {
	Next() (*capture.Record, error)
	// warning says what is amiss with the end of the input, or is empty.
	warning() string
}

// Source is a stream of records without credentials.
type Source struct {
	Format Format
	// Strict means that its scripts ran under the determinism rules of Redis 4.
	Strict bool

	name   string
	reader reader
	input  *countingReader
	size   int64
	file   io.Closer
}

// Open reads a file, or standard input if path is "-".
func Open(path string) (*Source, error) {
	if path == "-" {
		return New("standard input", os.Stdin)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	info, err := file.Stat()
	if err == nil && info.IsDir() {
		err = cannotRead(path, errDirectory)
	}
	var s *Source
	if err == nil {
		s, err = New(path, file)
	}
	if err != nil {
		file.Close()
		return nil, err
	}
	s.file, s.size = file, info.Size()
	return s, nil
}

// New reads from input, which its errors call name.
func New(name string, input io.Reader) (*Source, error) {
	s := &Source{name: name, input: &countingReader{Reader: input}}
	buffered := bufio.NewReaderSize(s.input, 64<<10)
	head, err := buffered.Peek(len(capture.Magic))
	begins := func(prefix string) bool { return bytes.HasPrefix(head, []byte(prefix)) }
	switch {
	case err != nil && !errors.Is(err, io.EOF):
	case len(head) == 0:
		err = errEmpty
	case begins(capture.Magic):
		var r *capture.Reader
		if r, err = capture.NewReader(buffered); err == nil {
			s.Format, s.Strict, s.reader = Recording, r.Settings.Strict, recording{r}
		}
	case begins("REDIS0"), begins("VALKEY0"):
		err = errSnapshot
	case begins("file "):
		err = errManifest
	case begins("*"), begins("#TS:"):
		// A script stands in an AOF only if it was held to the rules that make it repeatable.
		s.Format, s.Strict, s.reader, err = AOF, true, newAOFReader(buffered), nil
	default:
		s.Format = Monitor
		s.reader, err = newMonitorReader(buffered)
	}
	if err != nil {
		return nil, cannotRead(name, err)
	}
	return s, nil
}

func cannotRead(name string, cause error) error { return fmt.Errorf("cannot read %s: %w", name, cause) }

// Next returns the next record, or io.EOF after the last whole one.
func (s *Source) Next() (*capture.Record, error) {
	record, err := s.reader.Next()
	if err != nil && !errors.Is(err, io.EOF) {
		err = cannotRead(s.name, err)
	}
	return record, err
}

// Warning says, after io.EOF, that the input was cut off or had stopped early. It is empty otherwise.
func (s *Source) Warning() string { return s.reader.warning() }

// Progress returns the bytes read, and the size of the input or 0. Any goroutine may call it.
func (s *Source) Progress() (read, size int64) { return s.input.count.Load(), s.size }

// Close closes the file that Open opened.
func (s *Source) Close() error {
	if s.file == nil {
		return nil
	}
	return s.file.Close()
}

type countingReader struct {
	io.Reader
	count atomic.Int64
}

func (c *countingReader) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.count.Add(int64(n))
	return n, err
}

type recording struct{ *capture.Reader }

func (r recording) warning() string {
	switch {
	case r.Ending.Cut:
		return "the recording is cut off, or still being written: it was read up to its last whole record"
	case r.Ending.Stopped != "":
		return fmt.Sprintf("the recording stopped early: %q", r.Ending.Stopped)
	}
	return ""
}
