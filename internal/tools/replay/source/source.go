// Package source reads recordings, AOFs, RDB files and MONITOR text as starting
// data and one stream of requests. It tells them apart by their contents, and
// knows nothing of the target.
package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/lua/dialect"

	"github.com/luagate/luagate/internal/store/capture"
)

// Format is a kind of input.
type Format string

// The formats, as reports name them.
const (
	Recording Format = "recording"
	// AOF has neither replies nor times.
	AOF Format = "aof"
	// RDB is data alone. It stands for an AOF with an RDB preamble too.
	RDB Format = "rdb"
	// Monitor has no replies. The lua lines behind a script are the calls of
	// one Run, which has nothing else.
	Monitor Format = "monitor"
)

type reader interface {
	// Next returns errors that name the file.
	Next() (*capture.Record, error)
}

// Source is a stream of records without credentials.
type Source struct {
	// Format is that of the last file.
	Format Format
	// Strict means that its scripts ran under the determinism rules of Redis 4.
	Strict bool
	// Dialect is that of a recording, and nil for any other input.
	Dialect *dialect.Dialect

	files []*file
	// snapshot has an RDB file and the AOFs that continue it.
	snapshot []*file
	readers  []reader
	first    *recording     // if the requests begin with a recording
	monitor  *monitorReader // if they are MONITOR text
	warnings []string
	read     atomic.Int64
	size     int64
}

// Open reads files in their order. A path may be a directory or manifest of an AOF, or "-" for standard input.
func Open(paths ...string) (*Source, error) {
	s := new(Source)
	if err := s.open(paths); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Source) open(paths []string) error {
	paths, err := expand(paths)
	if err != nil {
		return err
	}
	s.warnings = missingParts(paths)
	for _, path := range paths {
		if err := s.addPath(path); err != nil {
			return err
		}
	}
	return s.arrange()
}

// New reads from input, which its errors call name.
func New(name string, input io.Reader) (*Source, error) {
	s := new(Source)
	if err := s.add(&file{name: name}, input); err != nil {
		return nil, err
	}
	return s, s.arrange()
}

// arrange gives the files their readers.
func (s *Source) arrange() (err error) {
	files := s.files
	s.Format = files[len(files)-1].format
	for wanted := RDB; len(files) > 0 && files[0].format == wanted; wanted = AOF {
		s.snapshot, files = append(s.snapshot, files[0]), files[1:]
	}
	for i, f := range files {
		switch {
		case f.format == RDB:
			return f.fault(errors.New("an RDB file or preamble must be the first input"))
		case f.format != s.Format:
			return fmt.Errorf("%s and %s are of different kinds: replay one, then the other", f.name, files[len(files)-1].name)
		case f.format == AOF:
			// A script stands in an AOF only if it was held to the rules that make it repeatable.
			s.Strict, s.readers = true, append(s.readers, newAOFReader(f))
		case f.format == Recording:
			if err := s.addRecording(f, i); err != nil {
				return f.fault(err)
			}
		}
	}
	if s.Format == Monitor {
		s.monitor, err = newMonitorReader(files)
		s.readers = []reader{s.monitor}
	}
	return err
}

func (s *Source) addRecording(f *file, number int) error {
	opened, err := capture.NewReader(f.contents)
	if err != nil {
		return err
	}
	r := &recording{reader: opened, file: f, number: uint64(number)}
	d := dialect.Named(cmp.Or(opened.Settings.Dialect, dialect.Redis70.Name))
	switch {
	case d == nil:
		return fmt.Errorf("it was recorded in the dialect %q, which needs a later luagate", opened.Settings.Dialect)
	case opened.Settings.Data && f != s.files[0]:
		return errors.New("a recording with starting data must be the first input")
	case number == 0:
		s.first, s.Strict, s.Dialect = r, opened.Settings.Strict, d
	case d != s.Dialect:
		return errors.New("it was recorded in another dialect than the first")
	case opened.Settings.Strict != s.Strict:
		return errors.New("it was recorded under another --determinism than the first")
	}
	s.readers = append(s.readers, r)
	return nil
}

// EachData visits the commands that make the starting data. Call it once, before Next.
func (s *Source) EachData(ctx context.Context, visit func(*capture.Record) error) error {
	if s.snapshot != nil {
		return readSnapshot(ctx, s.snapshot, visit)
	}
	for s.first != nil && ctx.Err() == nil {
		record, err := s.first.reader.NextData()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return s.first.file.fault(err)
		}
		if err := visit(record); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// Began returns, after EachData, when a recording's data stood so. It is zero for any other input.
func (s *Source) Began() time.Time {
	if s.first == nil {
		return time.Time{}
	}
	return s.first.reader.Began
}

// Next returns the next request, or io.EOF after the last whole one.
func (s *Source) Next() (*capture.Record, error) {
	for ; len(s.readers) > 0; s.readers = s.readers[1:] {
		if record, err := s.readers[0].Next(); !errors.Is(err, io.EOF) {
			return record, err
		}
	}
	return nil, io.EOF
}

// MixesScripts reports whether MONITOR text has had lua lines with no script in
// front. The lines behind a script may then be those of several.
func (s *Source) MixesScripts() bool { return s.monitor != nil && s.monitor.orphans > 0 }

// Warnings says what was amiss with the input so far, and what was left out.
func (s *Source) Warnings() []string {
	warnings := append([]string{}, s.warnings...)
	for _, f := range s.files {
		for _, warning := range f.warnings {
			if len(s.files) > 1 {
				warning = f.name + ": " + warning
			}
			warnings = append(warnings, warning)
		}
	}
	if s.monitor != nil {
		warnings = append(warnings, s.monitor.warnings()...)
	}
	return warnings
}

// Progress returns the bytes read, and the size of the input or 0. Any goroutine may call it.
func (s *Source) Progress() (read, size int64) { return s.read.Load(), s.size }

// Close closes the files that Open opened.
func (s *Source) Close() (err error) {
	for _, f := range s.files {
		err = errors.Join(err, f.close())
	}
	return err
}

type recording struct {
	reader *capture.Reader
	file   *file
	number uint64
}

func (r *recording) Next() (*capture.Record, error) {
	const connBits = 48
	record, err := r.reader.Next()
	if err == nil {
		record.Conn += r.number << connBits // each file counts its connections afresh
		return record, nil
	}
	if !errors.Is(err, io.EOF) {
		return nil, r.file.fault(err)
	}
	if r.reader.Settings.Data && r.reader.Began.IsZero() {
		r.file.warn("the starting data is not complete, and no request follows it")
	}
	switch ending := r.reader.Ending; {
	case ending.Cut:
		r.file.warn("the recording is cut off, or still being written: it was read up to its last whole record")
	case ending.Stopped != "":
		r.file.warn("the recording stopped early: %q", ending.Stopped)
	}
	return nil, err
}
