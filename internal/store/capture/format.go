package capture

import (
	"encoding/binary"
	"hash/crc32"
	"math"

	"github.com/klauspost/compress/s2"
)

// A file is Magic, a version, and blocks. The blocks' contents, joined, are a
// stream of entries. docs/internals/formats.md has the details, which are a promise.
const (
	// Magic begins every recording. A transfer in text mode would change it.
	Magic = "\x89LGREC\r\n"
	// Version is the newest format that Reader reads.
	Version = 2

	fileHeaderSize  = len(Magic) + 4
	blockHeaderSize = 12
	// maxBlock bounds the contents of a block before compression.
	maxBlock = 256 << 10
	maxEntry = math.MaxInt32
)

type entryKind byte

// A reader passes over kinds that it does not know.
const (
	startEntry  entryKind = 1 // what holds for the whole recording
	recordEntry entryKind = 2
	scriptEntry entryKind = 3 // gives a body the next number
	forgetEntry entryKind = 4 // numbers start from 0 again
	endEntry    entryKind = 5 // why it stopped early, or nothing
	// Since version 2:
	dataEntry    entryKind = 6 // a command of the starting data
	dataEndEntry entryKind = 7 // when the data stood so, and the traffic begins
)

// The fields of a start entry. A reader passes over those that it does not know.
const (
	dataField    = 1
	dialectField = 2
)

// Settings are those of the proxy that a replay must share.
type Settings struct {
	// Strict means that scripts ran under strict determinism.
	Strict bool
	// Data means that the recording begins with starting data.
	Data bool
	// Dialect names that of the scripts. Empty means redis-7.0.
	Dialect string
}

// version returns the oldest format that holds the recording, so that more releases can read it.
func (s Settings) version() uint32 {
	if s.Data {
		return 2
	}
	return 1
}

func (s Settings) encode() []byte {
	p := appendFlag(nil, s.Strict)
	if s.Data {
		p = appendText(binary.AppendUvarint(p, dataField), "")
	}
	if s.Dialect != "" {
		p = appendText(binary.AppendUvarint(p, dialectField), s.Dialect)
	}
	return p
}

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func checksum(data []byte) uint32 { return crc32.Checksum(data, castagnoli) }

func fileHeader(version uint32) []byte {
	return binary.LittleEndian.AppendUint32([]byte(Magic), version)
}

func appendEntry(dst []byte, kind entryKind, payload []byte) []byte {
	return append(binary.AppendUvarint(append(dst, byte(kind)), uint64(len(payload))), payload...)
}

// packer compresses with S2, which takes a fraction of Zstandard's time from the proxy.
type packer struct{ scratch []byte }

// appendBlocks appends entries as blocks. A header has its own checksum, so
// that a damaged length cannot pass for a file that was cut off.
func (p *packer) appendBlocks(dst, entries []byte) []byte {
	if p.scratch == nil {
		p.scratch = make([]byte, s2.MaxEncodedLen(maxBlock))
	}
	for len(entries) > 0 {
		n := min(len(entries), maxBlock)
		packed, start := s2.Encode(p.scratch, entries[:n]), len(dst)
		dst = binary.LittleEndian.AppendUint32(dst, uint32(len(packed)))
		dst = binary.LittleEndian.AppendUint32(dst, checksum(packed))
		dst = binary.LittleEndian.AppendUint32(dst, checksum(dst[start:]))
		dst, entries = append(dst, packed...), entries[n:]
	}
	return dst
}
