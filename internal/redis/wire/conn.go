// Package wire is a pipelined connection to a server that speaks RESP. It keeps
// exact bytes, and tells "never sent" from "fate unknown". It knows nothing of
// addresses, users or what the commands mean.
package wire

import (
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/system/quickio"
)

// ErrNotSent means that the connection was gone before a request was queued,
// so the upstream has seen none of it.
var ErrNotSent = errors.New("the upstream connection is closed")

// Receiver takes the replies to one request. Its methods must not block, as
// they run on the goroutine that reads for everyone on the connection.
type Receiver interface {
	// Queued runs once the request has its place in the order, before any reply.
	Queued()
	// Receive takes one reply, valid until it returns, and reports whether
	// that was the last one.
	Receive(reply resp.Value, burst *Burst) (last bool)
	// Fail replaces the remaining replies when the connection is lost.
	Fail(err error)
}

// Bounded is a Receiver that gets resp.TooLarge in place of a reply which it has no room for.
type Bounded interface {
	HasRoom(size int) bool
}

// Listener takes what a connection receives outside of replies.
type Listener interface {
	// Unsolicited sees each frame first, and reports whether it took it.
	// awaited says whether any request is waiting for a reply.
	Unsolicited(frame resp.Value, awaited bool, burst *Burst) bool
	// Closed runs once, before the outstanding requests fail.
	Closed()
}

type request struct {
	receiver Receiver
	writes   bool
}

// Conn is a pipelined connection that any goroutine may use.
type Conn struct {
	socket   net.Conn
	listener Listener // may be nil
	shared   bool
	nearby   *quickio.Conn // the socket, if it is shared and leads to this host
	// fence returns when writes that are outstanding can no longer land.
	fence   func()
	flusher func() // c.flush, made once so that starting it does not allocate
	done    chan struct{}
	used    atomic.Bool           // since the last WasUsed
	cause   atomic.Pointer[error] // why the reader stopped
	closed  atomic.Bool
	awaited atomic.Int64
	paced   atomic.Bool // it has one command on its way at a time

	mu        sync.Mutex // guards the rest
	unsent    []byte
	spare     []byte
	flushing  bool       // a goroutine is on its way to write
	writing   bool       // it is doing so, without the mutex
	unwritten int64      // requests in unsent
	requests  []request  // those that the reader has yet to take over
	held      [][][]byte // if paced, the commands of each outstanding request that have yet to go
	abilities
}

const (
	privateReadBuffer = 2 << 10
	sharedReadBuffer  = 64 << 10
	// BlindFence is how long writes keep their locks after a connection is
	// lost, if nothing can tell that the upstream has dropped it.
	BlindFence = time.Second
)

// NewConn takes over a socket that one party uses.
func NewConn(socket net.Conn, listener Listener) *Conn {
	c := &Conn{socket: socket, listener: listener, fence: func() { time.Sleep(BlindFence) }}
	c.start(privateReadBuffer)
	return c
}

// NewShared takes over a socket that many clients use. When it is lost, writes
// that are outstanding fail only after fence has returned.
func NewShared(socket net.Conn, fence func()) *Conn {
	c := &Conn{socket: socket, shared: true, fence: fence}
	if quickio.IsLocal(socket) {
		c.nearby, _ = socket.(*quickio.Conn) // not so with TLS
	}
	c.start(sharedReadBuffer)
	return c
}

func (c *Conn) start(readBuffer int) {
	c.flusher, c.done = c.flush, make(chan struct{})
	go c.read(resp.NewReader(c.socket, readBuffer))
}

// Send queues wire, which holds whole commands. writes says that they may
// change data. A nil receiver is for commands that get no reply. Unless Send
// returns ErrNotSent, the receiver gets all its replies or a Fail.
func (c *Conn) Send(wire []byte, writes bool, receiver Receiver) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed.Load() {
		if cause := c.cause.Load(); cause != nil {
			return fmt.Errorf("%w: %w", ErrNotSent, *cause)
		}
		return ErrNotSent
	}
	if c.paced.Load() && receiver != nil {
		c.hold(wire)
	} else {
		c.unsent = append(c.unsent, wire...)
	}
	if !c.used.Load() {
		c.used.Store(true)
	}
	if receiver != nil {
		c.requests = append(c.requests, request{receiver, writes})
		c.awaited.Add(1)
		c.unwritten++
		receiver.Queued()
	}
	c.startFlush()
	return nil
}

func (c *Conn) read(reader *resp.Reader) {
	var (
		burst Burst
		batch []request // taken from c.requests at once, to spare the mutex
		next  int
	)
	isAwaited := func() bool {
		if next == len(batch) {
			batch, next = c.takeRequests(batch), 0
		}
		return next < len(batch)
	}
	reader.MayHold = func(size int) bool {
		if !isAwaited() {
			return true
		}
		bounded, ok := batch[next].receiver.(Bounded)
		return !ok || bounded.HasRoom(size)
	}
	frame, err := reader.Next()
	for err == nil {
		switch awaited := isAwaited(); {
		case c.listener != nil && c.listener.Unsolicited(frame, awaited, &burst):
		case awaited:
			paced := c.paced.Load() // before the receiver can wake a caller of SetPipelining
			last := batch[next].receiver.Receive(frame, &burst)
			if last {
				next++
				c.awaited.Add(-1)
			}
			if paced {
				c.answered(last)
			}
		default:
			err = fmt.Errorf("the upstream sent %.100q unasked", []byte(frame))
			continue
		}
		if frame, err = reader.Buffered(); frame == nil && err == nil {
			c.endBurst(&burst)
			frame, err = reader.Next()
		}
	}
	burst.End()
	c.fail(batch[next:], err)
}

func (c *Conn) takeRequests(used []request) []request {
	clear(used)
	c.mu.Lock()
	defer c.mu.Unlock()
	taken := c.requests
	c.requests = used[:0]
	return taken
}

func (c *Conn) fail(outstanding []request, err error) {
	defer close(c.done)
	c.cause.Store(&err)
	c.Close()
	outstanding = append(outstanding, c.takeRequests(nil)...)
	if c.listener != nil {
		c.listener.Closed()
	}
	var writers []Receiver
	for _, r := range outstanding {
		if r.writes {
			writers = append(writers, r.receiver)
		} else {
			r.receiver.Fail(err)
		}
	}
	if len(writers) > 0 {
		c.fence()
	}
	for _, receiver := range writers {
		receiver.Fail(err)
	}
}

// Close gives the connection up. Outstanding requests fail.
func (c *Conn) Close() {
	c.closed.Store(true)
	c.socket.Close()
}

// CloseIfIdle closes the connection if no reply is due and release agrees. No
// request can be sent meanwhile.
func (c *Conn) CloseIfIdle(release func() bool) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.IsAwaited() || !release() {
		return false
	}
	c.Close()
	return true
}

// WasUsed reports whether anything was sent since it was last asked.
func (c *Conn) WasUsed() bool { return c.used.Swap(false) }

// IsClosed reports whether Send would refuse.
func (c *Conn) IsClosed() bool { return c.closed.Load() }

// IsAwaited reports whether any request is waiting for its reply.
func (c *Conn) IsAwaited() bool { return c.awaited.Load() > 0 }

// Done is closed once the connection is gone and all requests have failed.
func (c *Conn) Done() <-chan struct{} { return c.done }
