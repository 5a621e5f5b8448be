package upstream

import (
	"errors"

	"github.com/luagate/luagate/internal/system/pemfile"
	"github.com/luagate/luagate/internal/system/secret"
)

// Options holds what a server's URL leaves out. All of it is optional.
type Options struct {
	// Password, or the contents of PasswordFile, is for a URL that has none.
	Password, PasswordFile string
	// These are PEM files, for rediss:// URLs.
	CAFile, CertFile, KeyFile string
}

// Open reads a server's URL, and the files that options name. It does not connect,
// and its errors never repeat a password. The URL has one of these forms:
//
//	HOST:PORT
//	redis://[USER:PASSWORD@]HOST:PORT
//	rediss://[USER:PASSWORD@]HOST:PORT
//	unix://[USER:PASSWORD@]/PATH
//	redis+sentinel://[USER:PASSWORD@]HOST:PORT,HOST:PORT/NAME[?sentinel_user=U&sentinel_password=P]
//	rediss+sentinel://...
func Open(url string, options Options) (Endpoint, error) {
	endpoint, err := parseURL(url)
	if err != nil {
		return Endpoint{}, err
	}
	password := options.Password
	if options.PasswordFile != "" {
		if password, err = secret.ReadPassword(options.PasswordFile); err != nil {
			return Endpoint{}, err
		}
	}
	if password != "" {
		if endpoint.Credentials.Given {
			return Endpoint{}, errors.New("the URL has a password, and another is given beside it")
		}
		endpoint.Credentials.Password, endpoint.Credentials.Given = password, true
	}
	if endpoint.Credentials.User != "" {
		endpoint.Credentials.Given = true // a user with nopass takes the empty password
	}
	if endpoint.TLS != nil {
		if endpoint.TLS.Certificates, err = pemfile.LoadCertificate(options.CertFile, options.KeyFile); err == nil {
			endpoint.TLS.RootCAs, err = pemfile.LoadCA(options.CAFile)
		}
	}
	return endpoint, err
}
