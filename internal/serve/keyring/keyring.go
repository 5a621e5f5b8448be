// Package keyring reads the certificates and the password that settings name.
// It connects to nothing, and changes nothing.
package keyring

import (
	"crypto/tls"

	"github.com/luagate/luagate/config"
	"github.com/luagate/luagate/internal/system/pemfile"
	"github.com/luagate/luagate/upstream"
)

// Keyring is what the files held when they were read.
type Keyring struct {
	Listening *tls.Config       // nil if clients connect in the clear
	Upstream  upstream.Endpoint // zero for a private server
	Mirrors   []upstream.Endpoint
}

// Read takes settings that have been validated.
func Read(c config.Config) (keys Keyring, err error) {
	if keys.Listening, err = readListening(c); err != nil {
		return keys, err
	}
	for _, url := range c.Mirror {
		mirror, err := upstream.Open(url, dialing(c))
		if err != nil {
			return keys, err
		}
		keys.Mirrors = append(keys.Mirrors, mirror)
	}
	if c.Upstream != "" {
		keys.Upstream, err = ReadUpstream(c)
	}
	return keys, err
}

// ReadUpstream reads only what it takes to reach the upstream.
func ReadUpstream(c config.Config) (upstream.Endpoint, error) {
	options := dialing(c)
	options.Password, options.PasswordFile = string(c.UpstreamPassword), c.UpstreamPasswordFile
	return upstream.Open(c.Upstream, options)
}

func dialing(c config.Config) upstream.Options {
	return upstream.Options{CAFile: c.UpstreamTLSCA, CertFile: c.UpstreamTLSCert, KeyFile: c.UpstreamTLSKey}
}

func readListening(c config.Config) (*tls.Config, error) {
	certificates, err := pemfile.LoadCertificate(c.TLSCert, c.TLSKey)
	if certificates == nil {
		return nil, err
	}
	secure := &tls.Config{Certificates: certificates, MinVersion: tls.VersionTLS12}
	if secure.ClientCAs, err = pemfile.LoadCA(c.TLSClientCA); secure.ClientCAs != nil {
		secure.ClientAuth = tls.RequireAndVerifyClientCert
	}
	return secure, err
}
