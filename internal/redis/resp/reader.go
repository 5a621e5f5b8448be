package resp

import (
	"bytes"
	"io"
	"math"
)

// scanner finds the end of a frame that arrives in pieces. It resumes where it
// stopped, so a large reply is scanned once, and it needs no stack for nesting.
type scanner struct {
	offset  int   // of the next header
	missing int64 // frames still to come; 0 before the first
}

// scan returns the length of the frame at the start of b, or 0 if b ends first.
func (s *scanner) scan(b []byte) (int, error) {
	if s.missing == 0 {
		s.offset, s.missing = 0, 1
	}
	for s.missing > 0 {
		end := bytes.IndexByte(b[s.offset:], '\n')
		if end < 0 {
			return 0, nil
		}
		if end < 2 || b[s.offset+end-1] != '\r' {
			return 0, ErrMalformed
		}
		payload, children, err := extent(Kind(b[s.offset]), b[s.offset+1:s.offset+end-1])
		if err != nil {
			return 0, err
		}
		next := s.offset + end + 1
		if payload > int64(len(b)-next) {
			return 0, nil
		}
		s.offset = next + int(payload)
		s.missing += children - 1
	}
	return s.offset, nil
}

// extent says what follows a header: bytes of payload, or further frames.
func extent(kind Kind, line []byte) (payload, children int64, err error) {
	switch kind {
	case Status, Error, Integer, Null, Boolean, Double, BigNumber:
		return 0, 0, nil
	case Bulk, BulkError, Verbatim, Array, Map, Set, Push, Attribute:
	default:
		return 0, 0, ErrMalformed
	}
	n, ok := ParseInt(line)
	switch {
	case !ok || n < -1 || n > math.MaxUint32 || n == -1 && kind != Bulk && kind != Array:
		return 0, 0, ErrMalformed
	case n == -1:
		return 0, 0, nil
	case kind.isBlob():
		return n + 2, 0, nil
	case kind == Map:
		return 0, 2 * n, nil
	case kind == Attribute: // belongs to the frame behind it
		return 0, 2*n + 1, nil
	}
	return 0, n, nil
}

// frameLen returns the length of the whole frame at the start of b.
func frameLen(b []byte) int {
	var s scanner
	n, _ := s.scan(b)
	return n
}

// Reader splits a stream of replies into frames.
type Reader struct {
	// MayHold, if set, is asked as a reply outgrows the buffer. If it refuses, that reply is skipped, and Next returns TooLarge.
	MayHold func(size int) bool

	source  io.Reader
	buffer  buffer
	scanner scanner
}

// NewReader returns a Reader whose buffer has the given size, except while a
// larger frame passes through.
func NewReader(source io.Reader, size int) *Reader {
	return &Reader{source: source, buffer: buffer{size: size}}
}

// Next returns the next frame, which is valid until the next call of a method.
func (r *Reader) Next() (Value, error) {
	for {
		if v, err := r.Buffered(); v != nil || err != nil {
			return v, err
		}
		if part := r.buffer.unread(); len(part) >= r.buffer.size && Kind(part[0]) != Push && r.MayHold != nil && !r.MayHold(len(part)) {
			return TooLarge, r.skip()
		}
		if err := r.buffer.fill(r.source); err != nil {
			return nil, err
		}
	}
}

// TooLarge stands for a reply that was skipped.
var TooLarge = NewError("ERR the reply was too large")

// skip drops the frame that the scanner has begun, and keeps none of it.
func (r *Reader) skip() error {
	for s := &r.scanner; ; {
		r.buffer.take(s.offset)
		if s.offset = 0; s.missing == 0 {
			return nil
		}
		part := r.buffer.unread()
		if end := bytes.IndexByte(part, '\n'); end >= 0 { // the scanner has stopped at a string that is cut
			payload, _, _ := extent(Kind(part[0]), part[1:end-1])
			r.buffer.take(len(part))
			if _, err := io.CopyN(io.Discard, r.source, int64(end+1-len(part))+payload); err != nil {
				return err
			}
			if s.missing--; s.missing == 0 {
				return nil
			}
		}
		if err := r.buffer.fill(r.source); err != nil {
			return err
		}
		if _, err := s.scan(r.buffer.unread()); err != nil {
			return err
		}
	}
}

// Buffered is like Next, but returns nil instead of reading from the source.
func (r *Reader) Buffered() (Value, error) {
	n, err := r.scanner.scan(r.buffer.unread())
	if n == 0 {
		return nil, err
	}
	return r.buffer.take(n), nil
}
