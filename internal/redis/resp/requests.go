package resp

import (
	"bytes"
	"io"
	"math"
)

// Redis's limits on requests.
const (
	MaxBulk   = 512 << 20
	MaxInline = 64 << 10
	// MaxUnread bounds one request, and all that a blocked client sends ahead.
	MaxUnread = 1 << 30

	maxArgsBeforeAuth = 10
	maxBulkBeforeAuth = 16 << 10
)

// ProtocolError is input that ends a connection, in Redis's words.
type ProtocolError string

func (e ProtocolError) Error() string { return "Protocol error: " + string(e) }

// Requests checks a client's input as Redis does, and passes it on in one form:
// whole arrays of bulk strings, none of them empty.
type Requests struct {
	buffer buffer
	// The scan of the next request resumes here.
	offset  int
	missing int64 // its arguments still to come; 0 before its header
}

// NewRequests returns a reader whose buffer has the given size, except while a
// larger request passes through.
func NewRequests(size int) *Requests { return &Requests{buffer: buffer{size: size}} }

// Fill reads from source once. It invalidates what Next has returned.
func (r *Requests) Fill(source io.Reader) error {
	if len(r.buffer.unread()) >= MaxUnread {
		return ProtocolError("the request is larger than 1 GB")
	}
	return r.buffer.fill(source)
}

// HasPart reports whether there is input that Next has not returned.
func (r *Requests) HasPart() bool { return len(r.buffer.unread()) > 0 }

// Next returns the requests that fit in limit bytes, or one larger request, or
// nil if Fill is needed. The caller must have served all earlier ones, so that
// authenticated, which is asked only about large requests, is up to date.
func (r *Requests) Next(limit int, authenticated func() bool) ([]byte, error) {
	for {
		input := r.buffer.unread()
		if len(input) == 0 {
			return nil, nil
		}
		if input[0] != '*' {
			request, n, err := parseInline(input)
			if r.buffer.take(n); n == 0 || request != nil {
				return request, err
			}
			continue
		}
		n, empty, err := r.scan(input, authenticated)
		switch {
		case n == 0:
			return nil, err
		case empty:
			r.buffer.take(n)
		default:
			return r.buffer.take(n + wholeRequests(input[n:], limit-n)), nil
		}
	}
}

// wholeRequests returns the length of the ordinary requests at the start of
// input. Anything else waits until it comes first.
func wholeRequests(input []byte, limit int) (length int) {
	if limit <= 0 {
		return 0
	}
	input = input[:min(len(input), limit)]
	for length < len(input) && input[length] == '*' {
		var ahead Requests
		n, empty, _ := ahead.scan(input[length:], nil)
		if n == 0 || empty {
			break
		}
		length += n
	}
	return length
}

// Detach gives the memory under the last result of Next to the caller.
func (r *Requests) Detach() {
	unread := r.buffer.unread()
	r.buffer.data = make([]byte, max(r.buffer.size, len(unread)))
	r.buffer.start, r.buffer.end = 0, copy(r.buffer.data, unread)
}

// scan returns the length of the array at the start of input, or 0 if it is not whole.
func (r *Requests) scan(input []byte, authenticated func() bool) (n int, empty bool, err error) {
	trusted := func() bool { return authenticated != nil && authenticated() }
	if r.missing == 0 {
		count, next, ok := header(input, 0)
		switch {
		case next == 0 && len(input) > MaxInline:
			return 0, false, ProtocolError("too big mbulk count string")
		case next == 0:
			return 0, false, nil
		case !ok || count > math.MaxInt32:
			return 0, false, ProtocolError("invalid multibulk length")
		case count > maxArgsBeforeAuth && !trusted():
			return 0, false, ProtocolError("unauthenticated multibulk length")
		case count <= 0:
			return next, true, nil
		}
		r.offset, r.missing = next, count
	}
	for ; r.missing > 0; r.missing-- {
		size, next, ok := header(input, r.offset)
		switch {
		case next == 0 && len(input)-r.offset > MaxInline:
			return 0, false, ProtocolError("too big bulk count string")
		case next == 0:
			return 0, false, nil
		case input[r.offset] != '$':
			return 0, false, ProtocolError("expected '$', got '" + string(input[r.offset:r.offset+1]) + "'")
		case !ok || size < 0 || size > MaxBulk:
			return 0, false, ProtocolError("invalid bulk length")
		case size > maxBulkBeforeAuth && !trusted():
			return 0, false, ProtocolError("unauthenticated bulk length")
		}
		end := next + int(size) + 2
		if end > len(input) {
			return 0, false, nil
		}
		input[end-2], input[end-1] = '\r', '\n' // Redis skips whatever stands here
		r.offset = end
	}
	return r.offset, false, nil
}

// header reads the number in the line at input[at]. next is 0 if the line is not whole.
func header(input []byte, at int) (n int64, next int, ok bool) {
	end := at + bytes.IndexByte(input[at:], '\r')
	if end < at || end+1 == len(input) {
		return 0, 0, false
	}
	input[end+1] = '\n' // as above
	if end > at {
		n, ok = ParseInt(input[at+1 : end])
	}
	return n, end + 2, ok
}

// parseInline returns the request in the first line, which is nil for a blank
// one, and the length of that line, which is 0 if it is not whole or is wrong.
func parseInline(input []byte) (request []byte, n int, err error) {
	end := bytes.IndexByte(input, '\n')
	if end > MaxInline || end < 0 && len(input) > MaxInline {
		return nil, 0, ProtocolError("too big inline request")
	}
	if end < 0 {
		return nil, 0, nil
	}
	args, ok := SplitLine(input[:end])
	if !ok {
		return nil, 0, ProtocolError("unbalanced quotes in request")
	}
	if len(args) > 0 {
		request = AppendCommand(nil, args...)
	}
	return request, end + 1, nil
}
