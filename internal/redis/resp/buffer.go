package resp

import "io"

// buffer holds input that has been read but not used. It grows with the bytes
// that arrive, never with a length that the peer only announces.
type buffer struct {
	size       int // its usual size, to which it returns when empty
	data       []byte
	start, end int
}

func (b *buffer) unread() []byte { return b.data[b.start:b.end] }

func (b *buffer) take(n int) []byte {
	b.start += n
	return b.data[b.start-n : b.start : b.start]
}

// fill reads from source once. It invalidates the slices handed out so far.
func (b *buffer) fill(source io.Reader) error {
	unread := b.unread()
	switch {
	case len(unread) == 0 && len(b.data) != b.size:
		b.data = make([]byte, b.size)
	case len(unread) == len(b.data):
		b.data = make([]byte, 2*len(b.data))
		copy(b.data, unread)
	case b.start > 0:
		copy(b.data, unread)
	}
	b.start, b.end = 0, len(unread)
	n, err := source.Read(b.data[b.end:])
	b.end += n
	if n > 0 {
		return nil
	}
	return err
}
