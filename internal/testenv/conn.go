package testenv

import (
	"net"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
)

// Conn is a client that shows replies as the bytes that they are. Its methods
// fail the test on a network error, but for those whose names begin with Try.
type Conn struct {
	net.Conn
	t      testing.TB
	reader *resp.Reader
}

// Dial connects to a TCP address for the rest of the test.
func Dial(t testing.TB, addr string) *Conn {
	t.Helper()
	c, err := TryDial(t, addr)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// TryDial is Dial for a server that may not be there.
func TryDial(t testing.TB, addr string) (*Conn, error) {
	socket, err := net.DialTimeout("tcp", addr, Patience)
	if err != nil {
		return nil, err
	}
	t.Cleanup(func() { socket.Close() })
	return &Conn{Conn: socket, t: t, reader: resp.NewReader(socket, 16<<10)}, nil
}

// Close shows to the server at once. Closing alone would not, while a process that another test is starting has a copy of the socket.
func (c *Conn) Close() error {
	if socket, ok := c.Conn.(*net.TCPConn); ok {
		_ = socket.CloseWrite() // it may be closed already
	}
	return c.Conn.Close()
}

// SendRaw writes bytes as they are.
func (c *Conn) SendRaw(data string) {
	c.t.Helper()
	if err := c.write([]byte(data)); err != nil {
		c.t.Fatal(err)
	}
}

func (c *Conn) write(data []byte) error {
	_ = c.SetWriteDeadline(time.Now().Add(Patience)) // on a closed socket, Write fails too
	_, err := c.Write(data)
	return err
}

// Send writes a command and does not wait for its reply.
func (c *Conn) Send(args ...string) {
	c.t.Helper()
	c.SendRaw(string(resp.AppendCommand(nil, args...)))
}

// TryReceive reads one frame.
func (c *Conn) TryReceive() (resp.Value, error) {
	_ = c.SetReadDeadline(time.Now().Add(Patience)) // on a closed socket, Next fails too
	reply, err := c.reader.Next()
	return reply.Clone(), err
}

// Receive reads one frame.
func (c *Conn) Receive() resp.Value {
	c.t.Helper()
	reply, err := c.TryReceive()
	if err != nil {
		c.t.Fatalf("no reply: %v", err)
	}
	return reply
}

// TryDo sends a command and reads one frame.
func (c *Conn) TryDo(args ...string) (resp.Value, error) {
	if err := c.write(resp.AppendCommand(nil, args...)); err != nil {
		return nil, err
	}
	return c.TryReceive()
}

// Do sends a command and reads one frame.
func (c *Conn) Do(args ...string) resp.Value {
	c.t.Helper()
	reply, err := c.TryDo(args...)
	if err != nil {
		c.t.Fatalf("%.80q: %v", args, err)
	}
	return reply
}

// Want sends a command and fails the test unless the reply has exactly these bytes.
func (c *Conn) Want(reply string, args ...string) {
	c.t.Helper()
	if got := c.Do(args...); string(got) != reply {
		c.t.Fatalf("%.200q:\n got %.500q\nwant %.500q", args, string(got), reply)
	}
}
