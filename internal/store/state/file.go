package state

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
)

const formatVersion = 1

// file is one of the directory's files: a first line, and then records.
type file struct{ dir, name string }

func (f file) path() string { return filepath.Join(f.dir, f.name) }

// title is the first line up to the version.
func (f file) title() string { return "luagate " + f.name + " " }

// read checks the first line, and returns a reader of the records.
func (f file) read() (*reader, error) {
	data, err := os.ReadFile(f.path())
	if err != nil {
		return nil, err
	}
	// A power cut can leave zeros in place of the last write. No record ends in one.
	r := &reader{path: f.path(), data: bytes.TrimRight(data, "\x00")}
	line, _, isLine := bytes.Cut(r.data, []byte("\n"))
	digits, hasTitle := bytes.CutPrefix(line, []byte(f.title()))
	version, err := strconv.ParseUint(string(digits), 10, 32)
	switch {
	case !isLine || !hasTitle || err != nil || version == 0:
		return nil, r.damage(fmt.Sprintf("the first line is not %q and a version", f.title()))
	case version > formatVersion:
		return nil, fmt.Errorf("%s has format version %d, and this luagate reads only up to version %d: use a newer luagate",
			f.path(), version, formatVersion)
	}
	r.offset = len(line) + 1
	return r, nil
}

// replace makes records the whole file, durably and in one step. It returns the file's size.
func (f file) replace(records []record) (int64, error) {
	draft := f.path() + ".tmp"
	size, err := write(draft, os.O_CREATE|os.O_TRUNC, fmt.Sprintf("%s%d\n", f.title(), formatVersion), records)
	if err == nil {
		err = os.Rename(draft, f.path())
	}
	if err != nil {
		_ = os.Remove(draft) // it only takes up room, and is never read
		return 0, err
	}
	dir, err := os.Open(f.dir)
	if err != nil {
		return 0, err
	}
	defer dir.Close()
	return size, dir.Sync()
}

// extend adds records durably, and returns their size. After an error the file
// may end in a part of them.
func (f file) extend(records []record) (int64, error) {
	return write(f.path(), os.O_APPEND, "", records)
}

func write(path string, mode int, firstLine string, records []record) (size int64, err error) {
	out, err := os.OpenFile(path, os.O_WRONLY|mode, 0o600)
	if err != nil {
		return 0, err
	}
	buffer := bufio.NewWriterSize(out, 64<<10)
	_, _ = buffer.WriteString(firstLine) // Flush reports the first error
	size = int64(len(firstLine))
	for _, r := range records {
		_, _ = buffer.Write(r.appendTo(buffer.AvailableBuffer()))
		size += recordSize(r.text)
	}
	if err = buffer.Flush(); err == nil {
		err = out.Sync()
	}
	return size, errors.Join(err, out.Close())
}
