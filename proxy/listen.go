package proxy

import (
	"crypto/tls"
	"errors"
	"io/fs"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/luagate/luagate/internal/serve/front"
)

func (p *Proxy) openListeners(*front.Options) (err error) {
	for _, address := range p.config.Listen {
		var listener net.Listener
		if path, isUnix := strings.CutPrefix(address, "unix://"); isUnix {
			listener, err = listenUnix(path)
		} else if listener, err = net.Listen("tcp", address); err == nil && p.keys.Listening != nil {
			listener = secureListener{listener, &p.listening}
		}
		if err != nil {
			return err
		}
		p.listeners = append(p.listeners, listener)
	}
	return nil
}

// secureListener serves each client with the certificates of the moment.
type secureListener struct {
	net.Listener
	config *atomic.Pointer[tls.Config]
}

func (l secureListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return tls.Server(conn, l.config.Load()), nil
}

// listenUnix replaces a socket that a killed process has left, and no other file.
func listenUnix(path string) (net.Listener, error) {
	if info, err := os.Lstat(path); err == nil && info.Mode()&fs.ModeSocket != 0 {
		conn, err := net.Dial("unix", path)
		if err == nil {
			conn.Close()
		} else if errors.Is(err, syscall.ECONNREFUSED) {
			_ = os.Remove(path) // if it stays, Listen says so
		}
	}
	return net.Listen("unix", path)
}
