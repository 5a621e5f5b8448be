package resp

import "bytes"

// IsValid reports whether v is exactly one frame. It is for bytes that neither
// a Reader nor an Append function produced, and is stricter than a Reader.
func (v Value) IsValid() bool {
	if len(v) == 0 || frameLen(v) != len(v) {
		return false
	}
	for rest := []byte(v); len(rest) > 0; {
		end := bytes.IndexByte(rest, '\n')
		kind, line := Kind(rest[0]), rest[1:end-1]
		payload, _, _ := extent(kind, line) // frameLen has accepted it
		next := end + 1 + int(payload)
		if !isValidLine(kind, line) || string(rest[next-2:next]) != "\r\n" {
			return false
		}
		rest = rest[next:]
	}
	return true
}

func isValidLine(kind Kind, line []byte) bool {
	switch kind {
	case Integer:
		_, ok := ParseInt(line)
		return ok
	case Boolean:
		return string(line) == "t" || string(line) == "f"
	case Null:
		return len(line) == 0
	default:
		return true
	}
}
