package resp

import "strconv"

// Text is either form in which callers hold bytes.
type Text interface{ ~string | ~[]byte }

// AppendHeader appends the first line of a frame: its kind and a number.
func AppendHeader(dst []byte, kind Kind, n int64) []byte {
	dst = strconv.AppendInt(append(dst, byte(kind)), n, 10)
	return append(dst, '\r', '\n')
}

// AppendInt appends an integer reply.
func AppendInt(dst []byte, n int64) []byte { return AppendHeader(dst, Integer, n) }

// AppendArray appends the header of an array of n frames.
func AppendArray(dst []byte, n int) []byte { return AppendHeader(dst, Array, int64(n)) }

// AppendMap appends the header of a map, which in RESP2 is a flat array.
func AppendMap(dst []byte, p Protocol, pairs int) []byte {
	if p == RESP3 {
		return AppendHeader(dst, Map, int64(pairs))
	}
	return AppendArray(dst, 2*pairs)
}

// AppendSet appends the header of a set, which in RESP2 is an array.
func AppendSet(dst []byte, p Protocol, n int) []byte {
	if p == RESP3 {
		return AppendHeader(dst, Set, int64(n))
	}
	return AppendArray(dst, n)
}

// AppendBulk appends a bulk string.
func AppendBulk[T Text](dst []byte, text T) []byte {
	dst = append(AppendHeader(dst, Bulk, int64(len(text))), text...)
	return append(dst, '\r', '\n')
}

// AppendVerbatim appends text with a format of three letters, or in RESP2 a bulk string.
func AppendVerbatim(dst []byte, p Protocol, format, text string) []byte {
	if p != RESP3 {
		return AppendBulk(dst, text)
	}
	dst = AppendHeader(dst, Verbatim, int64(len(format)+1+len(text)))
	dst = append(append(append(dst, format...), ':'), text...)
	return append(dst, '\r', '\n')
}

// AppendLine appends a frame of one line. Line breaks in text become spaces,
// as in Redis, so that text cannot forge a second reply.
func AppendLine[T Text](dst []byte, kind Kind, text T) []byte {
	start := len(dst) + 1
	dst = append(append(dst, byte(kind)), text...)
	for i := start; i < len(dst); i++ {
		if dst[i] == '\r' || dst[i] == '\n' {
			dst[i] = ' '
		}
	}
	return append(dst, '\r', '\n')
}

// AppendCommand appends a request.
func AppendCommand[T Text](dst []byte, args ...T) []byte {
	dst = AppendArray(dst, len(args))
	for _, arg := range args {
		dst = AppendBulk(dst, arg)
	}
	return dst
}

// NewError returns an error reply. The text begins with its code, such as "ERR".
func NewError(text string) Value { return AppendLine(nil, Error, text) }

// NewInt returns an integer reply.
func NewInt(n int64) Value { return AppendInt(nil, n) }

// Replies that are shared, and so must not be changed.
var (
	OK     = Value("+OK\r\n")
	Queued = Value("+QUEUED\r\n")

	null      = Value("_\r\n")
	nullBulk  = Value("$-1\r\n")
	nullArray = Value("*-1\r\n")
)

// NullBulk returns the reply for a missing string.
func (p Protocol) NullBulk() Value {
	if p == RESP3 {
		return null
	}
	return nullBulk
}

// NullArray returns the reply for a missing aggregate.
func (p Protocol) NullArray() Value {
	if p == RESP3 {
		return null
	}
	return nullArray
}
