package front

import (
	"errors"
	"io"
	"net"
	"time"

	"github.com/tidwall/redcon"
	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/resp"
)

// redcon has no size limits, panics on some lengths, misreads inline commands
// and drops valid commands in front of a wrong one. So it never reads a socket:
// the connection that it gets is a feed, whose Read gives it checked requests.
// Replies come from many goroutines, and go through the client's outbox.

const (
	// redconBuffer is how much redcon reads at once.
	redconBuffer = 4 << 10
	// A request of more than largeRequest bytes is parsed where it lies. redcon's
	// reader would copy it twice, and keep the larger buffer.
	largeRequest = 64 << 10
)

var errMaxClients = resp.NewError("ERR max number of clients reached")

// feed is a client's socket as redcon sees it.
type feed struct {
	net.Conn
	client  *client
	checked []byte // requests that redcon has yet to read
	greeted bool
}

type guardedListener struct {
	net.Listener
	server *Server
}

func (l *guardedListener) Accept() (net.Conn, error) {
	for {
		socket, err := l.Listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return nil, err
		}
		if err != nil { // out of file descriptors, say; redcon would spin
			l.server.log.Warn("cannot accept a client", zap.Error(err))
			time.Sleep(100 * time.Millisecond)
			continue
		}
		c := newClient(l.server, socket)
		if l.server.admit(c) {
			return &feed{Conn: socket, client: c}, nil
		}
		l.server.counters.rejected.Add(1)
		go func() {
			defer socket.Close()
			_ = socket.SetDeadline(time.Now().Add(time.Second)) // it is being turned away either way
			_, _ = socket.Write(errMaxClients)
		}()
	}
}

// Read is called when redcon has served all that it was given.
func (f *feed) Read(p []byte) (int, error) {
	for len(f.checked) == 0 {
		if err := f.nextRequests(); err != nil {
			if wrong, ok := errors.AsType[resp.ProtocolError](err); ok {
				f.client.refuseMalformed(wrong)
			}
			f.client.end()
			return 0, io.EOF
		}
	}
	n := copy(p, f.checked)
	if f.checked = f.checked[n:]; len(f.checked) == 0 {
		f.checked = nil
	}
	return n, nil
}

func (f *feed) nextRequests() error {
	c := f.client
	if !f.greeted {
		f.greeted = true
		c.greet()
	}
	if c.socket.isHungUp() {
		return net.ErrClosed
	}
	wire, err := c.socket.next(redconBuffer, c.maySendLarge)
	switch {
	case err != nil:
		return err
	case len(wire) > largeRequest:
		c.socket.detach()
		cmd, err := redcon.Parse(wire)
		if err == nil {
			c.handle(request{args: cmd.Args, wire: cmd.Raw})
		}
		return err
	case wire != nil:
		f.checked = wire
		return nil
	}
	c.flush()
	return c.socket.fill()
}

// Write takes redcon's flushes, which are empty.
func (f *feed) Write(p []byte) (int, error) { return len(p), nil }

// Close is redcon's wish to be rid of the client. The command in hand still ends in order.
func (f *feed) Close() error {
	f.client.socket.hangUp()
	return nil
}
