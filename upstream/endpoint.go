// Package upstream names, reaches and probes a server that speaks the Redis
// protocol. It follows Sentinel to a primary, and starts a private redis-server.
// It knows nothing of clients, locks or scripts.
package upstream

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/url"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/luagate/luagate/internal/system/outbound"
	"github.com/luagate/luagate/internal/system/quickio"
	"github.com/luagate/luagate/internal/system/secret"
)

const dialTimeout = 5 * time.Second

// Credentials are the arguments of an AUTH. The zero value stands for none.
type Credentials struct {
	User     string // empty for AUTH with a password alone
	Password string
	Given    bool // tells the empty password from none
}

// UserName returns the ACL user whom the credentials stand for.
func (c Credentials) UserName() string {
	if c.User == "" {
		return "default"
	}
	return c.User
}

// AuthCommand returns the command that presents the credentials, or nil if none are given.
func (c Credentials) AuthCommand() []string {
	if !c.Given {
		return nil
	}
	if c.User == "" {
		return []string{"AUTH", c.Password}
	}
	return []string{"AUTH", c.User, c.Password}
}

// String leaves the password out, so that no log can show it.
func (c Credentials) String() string { return c.UserName() }

// Endpoint is a parsed server URL.
type Endpoint struct {
	Network     string      // "tcp" or "unix"
	Address     string      // empty until Resolve, if there is a Sentinel
	TLS         *tls.Config // nil for none
	Credentials Credentials
	Sentinel    *Sentinel // nil for a fixed address

	secrets
}

// secrets lets a running proxy replace the password and the certificates.
type secrets = secret.Carrier

const urlForms = "use redis://[USER:PASSWORD@]HOST:PORT, rediss://..., unix:///PATH, " +
	"redis+sentinel://HOST:PORT,HOST:PORT/NAME or HOST:PORT"

func parseURL(raw string) (Endpoint, error) {
	scheme, rest, hasScheme := strings.Cut(raw, "://")
	if !hasScheme {
		if _, _, err := net.SplitHostPort(raw[strings.LastIndexByte(raw, '@')+1:]); err != nil {
			return Endpoint{}, errors.New("the address has no port: " + urlForms)
		}
		scheme, rest = "redis", raw
	}
	switch scheme = strings.ToLower(scheme); scheme {
	case "redis+sentinel", "rediss+sentinel":
		return parseSentinelURL(rest, scheme == "rediss+sentinel")
	case "redis", "rediss", "unix":
	default:
		return Endpoint{}, errors.New("the URL has an unknown scheme: " + urlForms)
	}
	parsed, err := url.Parse(scheme + "://" + rest)
	if err != nil || parsed.RawQuery != "" || parsed.Fragment != "" || scheme == "unix" && parsed.Host != "" {
		return Endpoint{}, errMalformedURL
	}
	options, err := redis.ParseURL(parsed.String())
	if err != nil {
		return Endpoint{}, errMalformedURL
	}
	if options.DB != 0 {
		return Endpoint{}, fmt.Errorf("the URL names database %d: leave it out, as clients choose theirs with SELECT", options.DB)
	}
	return Endpoint{
		Network: options.Network, Address: options.Addr, TLS: options.TLSConfig,
		Credentials: credentialsOf(parsed.User),
	}, nil
}

var errMalformedURL = errors.New("the URL is malformed (percent-encode special characters in a password): " + urlForms)

func credentialsOf(info *url.Userinfo) Credentials {
	password, _ := info.Password()
	return Credentials{User: info.Username(), Password: password, Given: password != ""}
}

// String names the server, without credentials.
func (e Endpoint) String() string {
	if e.Address == "" && e.Sentinel != nil {
		return e.Sentinel.String()
	}
	return e.Address
}

// Resolve returns the endpoint with the address that it has now.
func (e Endpoint) Resolve(ctx context.Context) (Endpoint, error) {
	if e.Sentinel == nil {
		return e, nil
	}
	var err error
	e.Address, err = e.Sentinel.primary(ctx, e.currentTLS())
	return e, err
}

func (e Endpoint) currentTLS() *tls.Config {
	if store := secret.StoreOf(&e.secrets); store != nil {
		return store.Last().TLS
	}
	return e.TLS
}

// Dial opens a socket to a resolved endpoint, and sends nothing. Keep-alive probes make a dead peer show within seconds,
// which stands in for a reply timeout: a slow command is no fault.
func (e Endpoint) Dial(ctx context.Context) (net.Conn, error) {
	dialer := &net.Dialer{
		Timeout:         dialTimeout,
		KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: 5 * time.Second, Interval: 2 * time.Second, Count: 5},
	}
	socket, err := dialer.DialContext(ctx, e.Network, e.Address)
	if err != nil {
		return nil, err
	}
	if outbound.Note(socket); e.TLS != nil {
		return e.secure(ctx, socket)
	}
	return quickio.Wrap(socket), nil
}

// secure shakes hands apart from the dial, to tell a port that is plain from one that is closed.
func (e Endpoint) secure(ctx context.Context, socket net.Conn) (net.Conn, error) {
	config := e.currentTLS()
	if config.ServerName == "" {
		config = config.Clone()
		config.ServerName, _, _ = net.SplitHostPort(e.Address) // it has been dialled
	}
	limited, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	conn := tls.Client(socket, config)
	err := conn.HandshakeContext(limited)
	if err == nil {
		return conn, nil
	}
	socket.Close()
	switch {
	case ctx.Err() != nil:
	case errors.As(err, new(x509.UnknownAuthorityError)):
		err = fmt.Errorf("%w: name its CA with --upstream-tls-ca (in replay, --target-tls-ca)", err)
	// Redis takes the greeting for an inline command. It waits for its end, or answers with an error.
	case limited.Err() != nil, errors.As(err, new(tls.RecordHeaderError)), errors.Is(err, io.EOF):
		err = fmt.Errorf("%s takes connections, but does not answer in TLS: use redis:// for a plain port, or name the TLS port (%w)", e.Address, err)
	}
	return nil, err
}

// clientOptions returns go-redis options for a resolved endpoint, with no
// retries: a write that may have been applied must not be sent again.
func (e Endpoint) clientOptions() *redis.Options {
	return &redis.Options{
		Network: e.Network, Addr: e.Address, TLSConfig: e.TLS,
		Username: e.Credentials.User, Password: e.Credentials.Password,
		Protocol: 2, MaxRetries: -1, DisableIdentity: true, DialTimeout: dialTimeout, DialerRetries: 1,
	}
}
