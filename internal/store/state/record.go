package state

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"strconv"
)

// kind is the first byte of a record.
type kind byte

const (
	cachedScript  kind = 'C'
	loadedScript  kind = 'L'
	removedScript kind = 'R' // its text is the script's SHA
	library       kind = 'F'
	end           kind = 'E' // tells a whole file of libraries from a part of one
)

// record is written as a heading, the text and a line break. The heading has a
// checksum of its own, so that a damaged length cannot pass for a torn write.
type record struct {
	kind kind
	text string
}

const headingSize = len("K 0123456789 01234567 01234567\n")

func recordSize(text string) int64 { return int64(headingSize + len(text) + 1) }

func appendHeading(dst []byte, k kind, length, checksum uint64) []byte {
	start := len(dst)
	dst = fmt.Appendf(dst, "%c %010d %08x ", k, length, checksum)
	return fmt.Appendf(dst, "%08x\n", crc32.ChecksumIEEE(dst[start:]))
}

func (r record) appendTo(dst []byte) []byte {
	text := []byte(r.text)
	dst = appendHeading(dst, r.kind, uint64(len(text)), uint64(crc32.ChecksumIEEE(text)))
	return append(append(dst, text...), '\n')
}

// errCutShort means that no whole record is left.
var errCutShort = errors.New("cut short")

// reader takes the records of a file in turn.
type reader struct {
	path string
	data []byte
	// start is where the record that was last asked for begins, and offset
	// where the last whole one ends.
	start, offset int
}

func (r *reader) atEnd() bool { return r.offset == len(r.data) }

func (r *reader) next() (record, error) {
	r.start = r.offset
	rest := r.data[r.offset:]
	if len(rest) < headingSize {
		return record{}, errCutShort
	}
	heading, rest := rest[:headingSize], rest[headingSize:]
	// A field that is no number reads as 0, and then the headings differ.
	length, _ := strconv.ParseUint(string(heading[2:12]), 10, 64)
	checksum, _ := strconv.ParseUint(string(heading[13:21]), 16, 32)
	switch {
	case !bytes.Equal(heading, appendHeading(nil, kind(heading[0]), length, checksum)):
		return record{}, r.damage("a record's heading does not match its checksum")
	case length >= uint64(len(rest)):
		return record{}, errCutShort
	case uint64(crc32.ChecksumIEEE(rest[:length])) != checksum || rest[length] != '\n':
		return record{}, r.damage("a record's text does not match its checksum")
	}
	r.offset += headingSize + int(length) + 1
	return record{kind(heading[0]), string(rest[:length])}, nil
}

func (r *reader) damage(what string) error {
	return fmt.Errorf("%s is damaged at byte %d: %s; restore it from a backup, or move it away to start without what it holds",
		r.path, r.start, what)
}
