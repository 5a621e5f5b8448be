// Package quickio reads and writes sockets without telling Go's scheduler.
//
// The scheduler hands a processor to another thread if a system call takes more
// than some microseconds. A write to a local socket often does, as it wakes the
// reader, and the hand-over costs more than the call. These sockets never
// block, so there is nothing to gain from it.
package quickio

import (
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

// largest bounds one system call, as the garbage collector waits for it.
const largest = 256 << 10

// Conn is a net.Conn with faster Read and Write. One goroutine may read while
// another writes.
type Conn struct {
	net.Conn
	raw syscall.RawConn // nil if the connection has no descriptor
	// direct means that bytes may go straight to the descriptor, as they may not with TLS.
	direct  bool
	in, out transfer
}

// transfer is a system call's arguments and results. Its method value is made
// once, where a closure would be allocated for each call.
type transfer struct {
	call func(fd uintptr, data []byte) (int, error)
	try  func(fd uintptr) bool
	data []byte
	wait bool
	n    int
	err  error
}

func (t *transfer) attempt(fd uintptr) (done bool) {
	for {
		t.n, t.err = t.call(fd, t.data[:min(len(t.data), largest)])
		if !errors.Is(t.err, syscall.EINTR) {
			return !t.wait || !errors.Is(t.err, syscall.EAGAIN)
		}
	}
}

// Wrap takes a connection over.
func Wrap(conn net.Conn) *Conn {
	c := &Conn{Conn: conn, in: transfer{call: read, wait: true}, out: transfer{call: write}}
	c.in.try, c.out.try = c.in.attempt, c.out.attempt
	secure, isTLS := conn.(*tls.Conn)
	if isTLS {
		conn = secure.NetConn()
	}
	if socket, ok := conn.(syscall.Conn); ok {
		c.raw, _ = socket.SyscallConn() // without it, everything takes the usual way
	}
	c.direct = c.raw != nil && !isTLS
	return c
}

func (c *Conn) Read(p []byte) (int, error) {
	if !c.direct || len(p) == 0 {
		return c.Conn.Read(p)
	}
	c.in.data = p
	err := c.raw.Read(c.in.try)
	c.in.data = nil
	switch {
	case err != nil:
		return 0, err
	case c.in.err != nil:
		return 0, os.NewSyscallError("read", c.in.err)
	case c.in.n == 0:
		return 0, io.EOF
	}
	return c.in.n, nil
}

// TryWrite returns what the socket did not take at once. An error is left for Write to find.
func (c *Conn) TryWrite(data []byte) (rest []byte) {
	if !c.direct {
		return data
	}
	c.out.data = data
	err := c.raw.Write(c.out.try)
	if c.out.data = nil; err != nil || c.out.err != nil {
		return data
	}
	return data[c.out.n:]
}

func (c *Conn) Write(data []byte) (int, error) {
	rest := c.TryWrite(data)
	if len(rest) == 0 {
		return len(data), nil
	}
	n, err := c.Conn.Write(rest)
	return len(data) - len(rest) + n, err
}

// PeerHasClosed reports an end of input that Read may not have met yet. Any goroutine may call it.
func (c *Conn) PeerHasClosed() bool {
	if c.raw == nil {
		return false
	}
	closed := false
	err := c.raw.Control(func(fd uintptr) { closed = inputHasEnded(int(fd)) })
	return closed || err != nil
}

// HasInput reports whether a Read is sure not to wait.
func (c *Conn) HasInput() (has bool) {
	if c.raw != nil {
		_ = c.raw.Control(func(fd uintptr) { // on a closed socket it does not run
			n, err := unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0)
			has = err == nil && n > 0
		})
	}
	return has
}

// IsLocal reports whether a connection's peer is on this host.
func IsLocal(conn net.Conn) bool {
	peer, isTCP := conn.RemoteAddr().(*net.TCPAddr)
	return !isTCP || peer.IP.IsLoopback()
}
