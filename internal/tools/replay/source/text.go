package source

import (
	"bufio"
	"bytes"
	"errors"
	"io"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// byteOrderMark is in UTF-8, into which the other encodings are turned.
const byteOrderMark = "\ufeff"

// wideEncodings are told by their mark, or by where the zeros of ASCII text stand.
var wideEncodings = []struct {
	mark, zeros string
	encoding    encoding.Encoding
}{
	{"\xff\xfe\x00\x00", "x000", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)},
	{"\x00\x00\xfe\xff", "000x", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)},
	{"\xff\xfe", "x0x0", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)},
	{"\xfe\xff", "0x0x", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)},
}

// decoded returns text in UTF-8, whichever Unicode encoding it was saved in.
func decoded(input *bufio.Reader) *bufio.Reader {
	head, _ := input.Peek(4) // the next read reports a failure
	zeros := bytes.Repeat([]byte("x"), len(head))
	for i, c := range head {
		if c == 0 {
			zeros[i] = '0'
		}
	}
	for _, wide := range wideEncodings {
		if bytes.HasPrefix(head, []byte(wide.mark)) || string(zeros) == wide.zeros {
			return bufio.NewReaderSize(wide.encoding.NewDecoder().Reader(input), input.Size())
		}
	}
	return input
}

// lineReader splits text at LF, CRLF or CR, however long its lines are.
type lineReader struct {
	input   *bufio.Reader
	line    []byte
	number  int
	afterCR bool
}

// next returns a line that is valid until the next call, and whether it had an end.
func (l *lineReader) next() (line []byte, ended bool, err error) {
	l.line, l.number = l.line[:0], l.number+1
	for {
		if _, err := l.input.Peek(1); err != nil {
			if errors.Is(err, io.EOF) && len(l.line) > 0 {
				err = nil
			}
			return l.line, false, err
		}
		chunk, _ := l.input.Peek(l.input.Buffered()) // these bytes are there
		// A NUL ends a line too, so that a binary file is not taken in whole.
		end := bytes.IndexAny(chunk, "\r\n\x00")
		secondHalf := l.afterCR && chunk[0] == '\n'
		l.afterCR = false
		if end < 0 {
			l.line = append(l.line, chunk...)
			_, _ = l.input.Discard(len(chunk))
			continue
		}
		l.line, l.afterCR = append(l.line, chunk[:end]...), chunk[end] == '\r'
		isNUL := chunk[end] == 0
		_, _ = l.input.Discard(end + 1)
		if isNUL {
			return append(l.line, 0), false, nil
		}
		if !secondHalf {
			return l.line, true, nil
		}
	}
}
