package capture

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/klauspost/compress/s2"
)

// ErrNotRecording means that the input does not begin as a recording does.
var ErrNotRecording = errors.New("it is not a luagate recording")

// DamageError is a fault that an interrupted write cannot have caused.
type DamageError struct {
	// Offset is where the faulty block begins.
	Offset int64
	What   string
}

func (e *DamageError) Error() string {
	return fmt.Sprintf("the recording is damaged at byte %d: %s", e.Offset, e.What)
}

// Ending says how a recording ends.
type Ending struct {
	// Cut means that it was never completed: it is still being written, or the
	// proxy crashed, or the disk was full.
	Cut bool
	// Stopped is why the proxy gave it up, if it did.
	Stopped string
}

// Reader reads a recording in memory that does not grow with its length.
type Reader struct {
	Settings Settings
	// Ending is set once Next has returned io.EOF.
	Ending Ending
	// Began is when the starting data stood as it is. It stays zero until all of that has been read.
	Began time.Time

	blocks  blockReader
	decoder decoder
	err     error
}

// NewReader reads the beginning of a recording.
func NewReader(source io.Reader) (*Reader, error) {
	r := &Reader{blocks: blockReader{source: bufio.NewReader(source), next: int64(fileHeaderSize)}}
	var header [fileHeaderSize]byte
	_, err := io.ReadFull(r.blocks.source, header[:])
	switch version := binary.LittleEndian.Uint32(header[len(Magic):]); {
	case err != nil && !isEnd(err):
		return nil, err
	case string(header[:len(Magic)]) != Magic:
		return nil, ErrNotRecording
	case err == nil && (version == 0 || version > Version):
		return nil, fmt.Errorf("the recording has format version %d, and this luagate reads up to %d: use a newer one", version, Version)
	}
	kind, payload, err := r.entry()
	switch {
	case isEnd(err):
		r.Ending.Cut, r.err = true, io.EOF
	case err != nil:
		return nil, err
	case kind != startEntry || len(payload) == 0:
		return nil, r.blocks.damage("the first entry is missing")
	default:
		if r.Settings = r.decoder.settings(payload); r.decoder.failed {
			return nil, r.blocks.damage("the first entry is malformed")
		}
	}
	return r, nil
}

func isEnd(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) }

// Next returns the next record, or io.EOF after the last whole one. The caller
// may keep the record, but must not change its bytes.
// It passes over the starting data that NextData has not taken.
func (r *Reader) Next() (*Record, error) { return r.next(recordEntry) }

// NextData returns the next command of the starting data, or io.EOF after the last.
func (r *Reader) NextData() (*Record, error) { return r.next(dataEntry) }

func (r *Reader) next(wanted entryKind) (*Record, error) {
	for r.err == nil {
		inData := r.Settings.Data && r.Began.IsZero()
		if wanted == dataEntry && !inData {
			return nil, io.EOF
		}
		kind, payload, err := r.entry()
		switch {
		case isEnd(err):
			r.Ending.Cut, r.err = true, io.EOF
		case err != nil:
			r.err = err
		case kind == dataEntry && wanted == dataEntry:
			if record := r.decoder.data(payload); record != nil {
				return record, nil
			}
			r.err = r.blocks.damage("the starting data is malformed")
		case kind == dataEndEntry:
			if r.Began = r.decoder.dataEnd(payload); r.decoder.failed {
				r.err = r.blocks.damage("the end of the starting data is malformed")
			}
		case kind == recordEntry && inData:
			r.err = r.blocks.damage("a record stands inside the starting data")
		case kind == recordEntry:
			if record := r.decoder.record(payload); record != nil {
				return record, nil
			}
			r.err = r.blocks.damage("a record is malformed")
		case kind == scriptEntry:
			r.decoder.addScript(payload)
		case kind == forgetEntry:
			r.decoder.scripts = nil
		case kind == endEntry:
			r.Ending.Stopped, r.err = string(payload), io.EOF
			if more, _ := r.blocks.source.Peek(1); len(more) > 0 {
				r.err = &DamageError{r.blocks.next, "data follows its end (recordings cannot be joined)"}
			}
		}
	}
	return nil, r.err
}

func (r *Reader) entry() (entryKind, []byte, error) {
	kind, err := r.blocks.ReadByte()
	if err != nil {
		return 0, nil, err
	}
	size, err := binary.ReadUvarint(&r.blocks)
	if r.blocks.err != nil {
		return 0, nil, r.blocks.err
	}
	if err != nil || size > maxEntry {
		return 0, nil, r.blocks.damage("an entry has an impossible length")
	}
	payload, err := r.blocks.take(int(size))
	return entryKind(kind), payload, err
}

// blockReader gives the contents of a file's blocks as one stream.
type blockReader struct {
	source           *bufio.Reader
	offset, next     int64 // of the block in hand, and of the one after it
	packed, contents []byte
	unread           []byte
	err              error
}

func (b *blockReader) damage(what string) error { return &DamageError{b.offset, what} }

func (b *blockReader) ReadByte() (byte, error) {
	if !b.fill() {
		return 0, b.err
	}
	c := b.unread[0]
	b.unread = b.unread[1:]
	return c, nil
}

// take returns a copy of the next bytes. It grows with those that arrive, not with size.
func (b *blockReader) take(size int) ([]byte, error) {
	taken := make([]byte, 0, min(size, maxBlock))
	for len(taken) < size {
		if !b.fill() {
			return nil, b.err
		}
		n := min(size-len(taken), len(b.unread))
		taken, b.unread = append(taken, b.unread[:n]...), b.unread[n:]
	}
	return taken, nil
}

func (b *blockReader) fill() bool {
	for len(b.unread) == 0 && b.err == nil {
		b.err = b.readBlock()
	}
	return b.err == nil
}

func (b *blockReader) readBlock() error {
	b.offset = b.next
	var header [blockHeaderSize]byte
	if _, err := io.ReadFull(b.source, header[:]); err != nil {
		return err
	}
	size := binary.LittleEndian.Uint32(header[:])
	if checksum(header[:8]) != binary.LittleEndian.Uint32(header[8:]) || size > uint32(s2.MaxEncodedLen(maxBlock)) {
		return b.badChecksum(header[:])
	}
	b.packed = slices.Grow(b.packed[:0], int(size))[:size]
	if _, err := io.ReadFull(b.source, b.packed); err != nil {
		return err
	}
	if checksum(b.packed) != binary.LittleEndian.Uint32(header[4:]) {
		return b.badChecksum(b.packed)
	}
	if n, err := s2.DecodedLen(b.packed); err != nil || n > maxBlock {
		return b.damage("a block has an impossible length")
	}
	contents, err := s2.Decode(b.contents[:cap(b.contents)], b.packed)
	if err != nil {
		return b.damage("a block cannot be decompressed")
	}
	b.contents, b.unread, b.next = contents, contents, b.next+blockHeaderSize+int64(size)
	return nil
}

// badChecksum tells damage from the zeros that a power cut can leave at the end of a file.
func (b *blockReader) badChecksum(read []byte) error {
	zeros := len(read) - len(bytes.TrimRight(read, "\x00"))
	for ; zeros > 0; zeros++ {
		c, err := b.source.ReadByte()
		if err != nil && zeros >= blockHeaderSize { // more than a block ends in by chance
			return err
		}
		if err != nil || c != 0 {
			break
		}
	}
	return b.damage("a checksum is wrong")
}
