package dump

import (
	"encoding/binary"
	"strconv"
)

// The first byte of a length.
const (
	length14 = 0x40 // with the high six bits of the length
	length32 = 0x80
	length64 = 0x81
	special  = 0xC0 // with one of the encodings below
	lowBits  = 0x3F
)

// The encodings of a string that is not a length and its bytes.
const (
	asInt8 = iota
	asInt16
	asInt32
	asLZF
)

// maxExpansion bounds all that a payload's compressed strings may grow to. It
// is the size of the largest plain payload.
const maxExpansion = 512 << 20

func appendLength(dst []byte, n int) []byte {
	switch {
	case n < 1<<6:
		return append(dst, byte(n))
	case n < 1<<14:
		return append(dst, length14|byte(n>>8), byte(n))
	}
	return binary.BigEndian.AppendUint32(append(dst, length32), uint32(n))
}

// appendString compresses text where Redis would.
func appendString(dst []byte, text string) []byte {
	const longestPlain, leastSaving = 20, 6
	if len(text) > longestPlain {
		if packed := compress(text); len(packed)+leastSaving <= len(text) {
			dst = appendLength(append(dst, special|asLZF), len(packed))
			return append(appendLength(dst, len(text)), packed...)
		}
	}
	return append(appendLength(dst, len(text)), text...)
}

// reader takes values from the front of a payload. Its methods report whether
// there was one.
type reader struct {
	rest []byte
	// room is what is left of maxExpansion.
	room uint64
}

func (r *reader) take(n uint64) ([]byte, bool) {
	if n > uint64(len(r.rest)) {
		return nil, false
	}
	taken := r.rest[:n]
	r.rest = r.rest[n:]
	return taken, true
}

func (r *reader) bigEndian(size uint64) (n uint64, ok bool) {
	digits, ok := r.take(size)
	for _, digit := range digits {
		n = n<<8 | uint64(digit)
	}
	return n, ok
}

// length returns a length, or the number of an encoding.
func (r *reader) length() (n uint64, isEncoding, ok bool) {
	first, ok := r.bigEndian(1)
	switch {
	case first < length14:
		n = first
	case first < length32:
		n, ok = r.bigEndian(1)
		n |= (first & lowBits) << 8
	case first == length32:
		n, ok = r.bigEndian(4)
	case first == length64:
		n, ok = r.bigEndian(8)
	case first >= special:
		n, isEncoding = first&lowBits, true
	default:
		ok = false
	}
	return n, isEncoding, ok
}

func (r *reader) string() (string, bool) {
	n, isEncoding, ok := r.length()
	switch {
	case !ok:
		return "", false
	case !isEncoding:
		text, ok := r.take(n)
		return string(text), ok
	case n == asInt8, n == asInt16, n == asInt32:
		return r.integer(1 << n)
	case n == asLZF:
		return r.compressed()
	}
	return "", false
}

// integer reads a signed little-endian number as its decimal text.
func (r *reader) integer(size uint64) (string, bool) {
	digits, ok := r.take(size)
	if !ok {
		return "", false
	}
	n := int(int8(digits[size-1]))
	for i := len(digits) - 2; i >= 0; i-- {
		n = n<<8 | int(digits[i])
	}
	return strconv.Itoa(n), true
}

func (r *reader) compressed() (string, bool) {
	packedSize, _, hasPackedSize := r.length()
	size, _, hasSize := r.length()
	packed, ok := r.take(packedSize)
	if !hasPackedSize || !hasSize || !ok || size > r.room {
		return "", false
	}
	r.room -= size
	return expand(packed, int(size))
}
