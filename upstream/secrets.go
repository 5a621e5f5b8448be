package upstream

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"strings"
)

// Secrets are what a server's URL leaves to other settings. All are optional.
type Secrets struct {
	Password, PasswordFile string
	// These are PEM files, for rediss:// URLs.
	CAFile, CertFile, KeyFile string
}

// Open is ParseURL, completed with secrets.
func Open(url string, secrets Secrets) (Endpoint, error) {
	endpoint, err := ParseURL(url)
	if err != nil {
		return Endpoint{}, err
	}
	password := secrets.Password
	if secrets.PasswordFile != "" {
		text, err := os.ReadFile(secrets.PasswordFile)
		if err != nil {
			return Endpoint{}, fmt.Errorf("cannot read the password: %w", err)
		}
		// Editors add these, and no password has them.
		if password = strings.TrimRight(strings.TrimPrefix(string(text), "\ufeff"), "\r\n"); password == "" {
			return Endpoint{}, fmt.Errorf("the password file %s is empty", secrets.PasswordFile)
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
		if endpoint.TLS.Certificates, err = LoadCertificate(secrets.CertFile, secrets.KeyFile); err == nil {
			endpoint.TLS.RootCAs, err = LoadCA(secrets.CAFile)
		}
	}
	return endpoint, err
}

// LoadCertificate returns none if certFile is empty.
func LoadCertificate(certFile, keyFile string) ([]tls.Certificate, error) {
	if certFile == "" {
		return nil, nil
	}
	certificate, err := tls.LoadX509KeyPair(certFile, keyFile)
	if err != nil {
		return nil, fmt.Errorf("cannot load the certificate %s with the key %s: %w", certFile, keyFile, err)
	}
	return []tls.Certificate{certificate}, nil
}

// LoadCA returns nil, which stands for the system's, if file is empty.
func LoadCA(file string) (*x509.CertPool, error) {
	if file == "" {
		return nil, nil
	}
	text, err := os.ReadFile(file)
	if err != nil {
		return nil, fmt.Errorf("cannot read the CA: %w", err)
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(text) {
		return nil, fmt.Errorf("%s holds no PEM certificate", file)
	}
	return pool, nil
}
