package testenv

import (
	"net"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
)

// DialUnix is Dial for a Unix socket.
func DialUnix(t testing.TB, path string) *Conn {
	t.Helper()
	socket, err := net.DialTimeout("unix", path, Patience)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { socket.Close() })
	return &Conn{Conn: socket, t: t, reader: resp.NewReader(socket, 16<<10)}
}
