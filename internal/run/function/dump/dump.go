// Package dump writes and reads the payload of FUNCTION DUMP: records in the
// encoding of Redis's RDB files, then a version and a checksum. It treats a
// library as text, and must not know Lua.
package dump

import (
	"encoding/binary"
	"errors"
	"hash/crc64"
	"iter"
)

const (
	// version is that of Redis 7.0, which every later Redis reads too.
	version    = 10
	footerSize = 2 + 8

	libraryRecord = 245
	// candidateRecord is a library from the release candidates of Redis 7.0,
	// which kept its name and engine apart from its code.
	candidateRecord = 246
)

//nolint:staticcheck // the texts are Redis's
var (
	errFooter      = errors.New("DUMP payload version or checksum are wrong")
	errRecord      = errors.New("given type is not a function")
	errCode        = errors.New("Failed loading library payload")
	errName        = errors.New("Failed loading library name")
	errEngine      = errors.New("Failed loading engine name")
	errIndicator   = errors.New("Failed loading library description indicator")
	errDescription = errors.New("Failed loading library description")
	errBlob        = errors.New("Failed loading library blob")
)

var jones = crc64.MakeTable(0x95AC9329AC4BC9B5)

// checksum undoes the inversions of package crc64, which Redis does not make.
func checksum(data []byte) uint64 { return ^crc64.Update(^uint64(0), jones, data) }

// Encode returns the payload for the code of some libraries.
func Encode(codes []string) []byte {
	var payload []byte
	for _, code := range codes {
		payload = appendString(append(payload, libraryRecord), code)
	}
	payload = binary.LittleEndian.AppendUint16(payload, version)
	return binary.LittleEndian.AppendUint64(payload, checksum(payload))
}

// Decode yields the code of each library, and ends after an error if there is
// one. It takes any version, as the record of a library has never changed and
// a new one would have a type of its own.
func Decode(payload []byte) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		signed := len(payload) - 8
		if len(payload) < footerSize || checksum(payload[:signed]) != binary.LittleEndian.Uint64(payload[signed:]) {
			yield("", errFooter)
			return
		}
		r := &reader{rest: payload[:len(payload)-footerSize], room: maxExpansion}
		for len(r.rest) > 0 {
			if code, err := r.library(); !yield(code, err) || err != nil {
				return
			}
		}
	}
}

func (r *reader) library() (string, error) {
	switch record, _ := r.take(1); record[0] {
	case libraryRecord:
		if code, ok := r.string(); ok {
			return code, nil
		}
		return "", errCode
	case candidateRecord:
		return r.candidateLibrary()
	}
	return "", errRecord
}

func (r *reader) candidateLibrary() (string, error) {
	name, ok := r.string()
	if !ok {
		return "", errName
	}
	engine, ok := r.string()
	if !ok {
		return "", errEngine
	}
	described, _, ok := r.length()
	if !ok {
		return "", errIndicator
	}
	if described != 0 {
		if _, ok := r.string(); !ok {
			return "", errDescription
		}
	}
	source, ok := r.string()
	if !ok {
		return "", errBlob
	}
	return "#!" + engine + " name=" + name + "\n" + source, nil
}
