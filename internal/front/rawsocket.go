package front

import (
	"crypto/tls"
	"net"
	"syscall"
)

// rawSocket does what net.Conn cannot: write or look without waiting.
type rawSocket struct {
	raw syscall.RawConn // nil if the connection has no descriptor
	// plain means that bytes may go straight to the descriptor.
	plain bool

	// Fields and a method value, in place of a closure that would be allocated for each write.
	unwritten []byte
	writeOnce func(fd uintptr) bool
}

func (s *rawSocket) init(conn net.Conn) {
	secure, isTLS := conn.(*tls.Conn)
	if isTLS {
		conn = secure.NetConn()
	}
	if socket, ok := conn.(syscall.Conn); ok {
		s.raw, _ = socket.SyscallConn() // without it, every write takes the slow way
	}
	s.plain, s.writeOnce = s.raw != nil && !isTLS, s.write
}

// tryWrite returns what the socket did not take at once. Errors are left for
// the write that waits to find.
func (s *rawSocket) tryWrite(data []byte) []byte {
	if !s.plain {
		return data
	}
	s.unwritten = data
	_ = s.raw.Write(s.writeOnce)
	data, s.unwritten = s.unwritten, nil
	return data
}

func (s *rawSocket) write(fd uintptr) bool {
	if n, _ := syscall.Write(int(fd), s.unwritten); n > 0 {
		s.unwritten = s.unwritten[n:]
	}
	return true
}

// peerHasClosed reports an end of input that the reading goroutine may not have seen yet.
func (s *rawSocket) peerHasClosed() bool {
	if s.raw == nil {
		return false
	}
	closed := false
	err := s.raw.Control(func(fd uintptr) { closed = inputHasEnded(int(fd)) })
	return closed || err != nil
}
