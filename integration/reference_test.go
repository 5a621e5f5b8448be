package integration

import (
	"errors"
	"net"
	"os"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

// reference is a Redis with scripting that tells what luagate should send, and
// to whom. It is reached over a Unix socket, where a write has arrived when it
// returns. So its silence can be known without waiting for a fixed time.
type reference struct {
	*testenv.Redis
	socket  string
	control net.Conn
	replies *resp.Reader
}

func startReference(t *testing.T) *reference {
	t.Helper()
	r := &reference{socket: socketPath(t)}
	r.Redis = testenv.StartRedis(t, "--unixsocket", r.socket)
	r.control = dialUnix(t, r.socket)
	r.replies = resp.NewReader(r.control, 1<<10)
	return r
}

// socketPath is shorter than a path in t.TempDir, which a socket's may not be on macOS.
func socketPath(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("", "luagate") //nolint:usetesting // see above
	must(t, err)
	t.Cleanup(func() { os.RemoveAll(dir) })
	return filepath.Join(dir, "s")
}

func dialUnix(t *testing.T, path string) *net.UnixConn {
	t.Helper()
	conn, err := net.DialUnix("unix", nil, &net.UnixAddr{Name: path})
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	return conn
}

// settle returns when the server has answered all that was written to it, up
// to size bytes. Each PING takes a turn of its event loop, in which it reads
// every socket once. Three more cover accepting, writing and closing.
func (r *reference) settle(t *testing.T, size int) {
	t.Helper()
	const readPerTurn = 8 << 10
	must(t, r.control.SetDeadline(time.Now().Add(testenv.Patience)))
	for range 3 + size/readPerTurn {
		_, err := r.control.Write([]byte("PING\r\n"))
		must(t, err)
		_, err = r.replies.Next()
		must(t, err)
	}
}

// arrived returns the bytes that wait on a socket, and whether it was closed behind them.
func arrived(t *testing.T, conn *net.UnixConn) (_ string, closed bool) {
	t.Helper()
	raw, err := conn.SyscallConn()
	must(t, err)
	var data []byte
	must(t, raw.Read(func(fd uintptr) bool {
		var piece [4 << 10]byte
		for {
			n, err := syscall.Read(int(fd), piece[:])
			if n <= 0 {
				closed = !errors.Is(err, syscall.EAGAIN)
				return true
			}
			data = append(data, piece[:n]...)
		}
	}))
	return string(data), closed
}
