package proxy

import (
	"crypto/tls"
	"errors"
	"io/fs"
	"net"
	"os"
	"strings"
	"syscall"

	"github.com/luagate/luagate/internal/serve/front"
	"github.com/luagate/luagate/internal/system/pemfile"
)

func (p *Proxy) openListeners(*front.Options) error {
	secure, err := p.serverTLS()
	if err != nil {
		return err
	}
	for _, address := range p.config.Listen {
		var listener net.Listener
		if path, isUnix := strings.CutPrefix(address, "unix://"); isUnix {
			listener, err = listenUnix(path)
		} else if listener, err = net.Listen("tcp", address); err == nil && secure != nil {
			listener = tls.NewListener(listener, secure)
		}
		if err != nil {
			return err
		}
		p.listeners = append(p.listeners, listener)
	}
	return nil
}

// serverTLS returns nil if clients connect in the clear.
func (p *Proxy) serverTLS() (*tls.Config, error) {
	certificates, err := pemfile.LoadCertificate(p.config.TLSCert, p.config.TLSKey)
	if certificates == nil {
		return nil, err
	}
	secure := &tls.Config{Certificates: certificates, MinVersion: tls.VersionTLS12}
	if secure.ClientCAs, err = pemfile.LoadCA(p.config.TLSClientCA); secure.ClientCAs != nil {
		secure.ClientAuth = tls.RequireAndVerifyClientCert
	}
	return secure, err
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
