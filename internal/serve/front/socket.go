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
// the connection that it gets is a client, whose Read gives it checked requests.
// Replies come from many goroutines, and go through the client's outbox.

const (
	// redconBuffer is how much redcon reads at once.
	redconBuffer = 4 << 10
	// A request of more than largeRequest bytes is parsed where it lies. redcon's
	// reader would copy it twice, and keep the larger buffer.
	largeRequest = 64 << 10
)

var errMaxClients = resp.NewError("ERR max number of clients reached")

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
			return c, nil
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
func (c *client) Read(p []byte) (int, error) {
	for len(c.checked) == 0 {
		if err := c.nextRequests(); err != nil {
			if wrong, ok := errors.AsType[resp.ProtocolError](err); ok {
				c.sendChecks()
				c.outbox.reserve(false, nil).fill(resp.NewError("ERR "+wrong.Error()), true, nil)
			}
			c.end()
			return 0, io.EOF
		}
	}
	n := copy(p, c.checked)
	if c.checked = c.checked[n:]; len(c.checked) == 0 {
		c.checked = nil
	}
	return n, nil
}

func (c *client) nextRequests() error {
	if !c.greeted {
		c.greeted = true
		c.greet()
	}
	if c.hungUp.Load() {
		return net.ErrClosed
	}
	wire, err := c.requests.Next(redconBuffer, c.maySendLarge)
	switch {
	case err != nil:
		return err
	case len(wire) > largeRequest:
		c.requests.Detach()
		cmd, err := redcon.Parse(wire)
		if err == nil {
			c.handle(request{args: cmd.Args, wire: cmd.Raw})
		}
		return err
	case wire != nil:
		c.checked = wire
		return nil
	}
	c.sendChecks()
	c.outbox.Flush()
	return c.requests.Fill(c.Conn)
}

// Write takes redcon's flushes, which are empty.
func (c *client) Write(p []byte) (int, error) { return len(p), nil }

// Close is redcon's wish to be rid of the client. The command in hand still ends in order.
func (c *client) Close() error {
	c.hangUp()
	return nil
}
