package operations

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/luagate/luagate/internal/testenv"
)

// identity is a certificate for 127.0.0.1 that is its own CA.
type identity struct {
	cert, key string // files
	pair      tls.Certificate
}

func newIdentity(t *testing.T, name string) identity {
	key := ed25519.NewKeyFromSeed([]byte(sha(name))[:ed25519.SeedSize])
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true,
	}
	save := func(kind string, der []byte) string {
		return writeFile(t, name+".pem", string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der})))
	}
	id := identity{
		cert: save("CERTIFICATE", must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))),
		key:  save("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(key))),
	}
	id.pair = must(tls.LoadX509KeyPair(id.cert, id.key))
	return id
}

// echoOverTLS runs a script whose argument and reply span many TLS records.
func echoOverTLS(t *testing.T, addr string, server identity, client *identity) error {
	secure := &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "127.0.0.1"}
	secure.RootCAs.AddCert(server.pair.Leaf)
	if client != nil {
		// Unlike Certificates, this presents it even if the server asks for another CA's.
		secure.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &client.pair, nil }
	}
	c := redis.NewClient(&redis.Options{Addr: addr, TLSConfig: secure, MaxRetries: -1, DialTimeout: testenv.Patience, ReadTimeout: testenv.Patience})
	defer c.Close()
	value := strings.Repeat("v", mb)
	got, err := c.Eval(t.Context(), "redis.call('SET', KEYS[1], ARGV[1]) return redis.call('GET', KEYS[1])", []string{"k"}, value).Text()
	if err == nil && got != value {
		t.Errorf("got %d bytes", len(got))
	}
	return err
}

// startSecureRedis returns the URL of a Redis that asks for the client's certificate.
func startSecureRedis(t *testing.T, server, client identity) string {
	port := testenv.FreePort(t)
	testenv.StartRedis(t, testenv.NoScripting("--tls-port", strconv.Itoa(port),
		"--tls-cert-file", server.cert, "--tls-key-file", server.key, "--tls-ca-cert-file", client.cert)...)
	return "rediss://" + testenv.Loopback(port)
}

func TestTLSWithClientCertificatesOnBothSides(t *testing.T) {
	db, own, app, stranger := newIdentity(t, "redis"), newIdentity(t, "luagate"), newIdentity(t, "app"), newIdentity(t, "stranger")
	gate := testenv.StartGate(t, "--upstream", startSecureRedis(t, db, own),
		"--upstream-tls-ca", db.cert, "--upstream-tls-cert", own.cert, "--upstream-tls-key", own.key,
		"--tls-cert", own.cert, "--tls-key", own.key, "--tls-client-ca", app.cert)
	testenv.Dial(t, gate.Addr) // one who never shakes hands holds nobody up
	if echoOverTLS(t, gate.Addr, own, nil) == nil || echoOverTLS(t, gate.Addr, own, &stranger) == nil {
		t.Error("a client without the right certificate was served")
	}
	plain := testenv.Dial(t, gate.Addr)
	plain.Send("PING")
	wantClosed(t, plain)
	if err := echoOverTLS(t, gate.Addr, own, &app); err != nil {
		t.Error(err)
	}
}

func TestClientCertificatesAreOptional(t *testing.T) {
	own := newIdentity(t, "luagate")
	gate, _ := testenv.StartPair(t, "--tls-cert", own.cert, "--tls-key", own.key)
	if err := echoOverTLS(t, gate.Addr, own, nil); err != nil {
		t.Error(err)
	}
}

func TestAnUpstreamIsNotUsedUnlessBothCertificatesAreRight(t *testing.T) {
	db, own := newIdentity(t, "redis"), newIdentity(t, "luagate")
	url := startSecureRedis(t, db, own)
	for cause, flags := range map[string][]string{
		"failed to verify certificate": {"--upstream-tls-ca", own.cert, "--upstream-tls-cert", own.cert, "--upstream-tls-key", own.key},
		"certificate required":         {"--upstream-tls-ca", db.cert},
	} {
		gate := testenv.LaunchGate(t, append(flags, "--upstream", url)...)
		awaitLog(t, gate, cause)
		wantError(t, testenv.Dial(t, gate.Addr).Do("PING"), "LOADING")
	}
}

func TestABadCertificateFileStopsTheStart(t *testing.T) {
	own, other := newIdentity(t, "luagate"), newIdentity(t, "other")
	for wrong, flags := range map[string][]string{
		other.key: {"--tls-cert", own.cert, "--tls-key", other.key},
		own.key:   {"--tls-cert", own.cert, "--tls-key", own.key, "--tls-client-ca", own.key},
		"missing": {"--tls-cert", own.cert, "--tls-key", own.key, "--tls-client-ca", "missing"},
	} {
		gate := testenv.Start(t, testenv.Command(t, append(flags, "--listen", freeAddress)...))
		if gate.ExitCode(t) != 1 || !strings.Contains(gate.Output(), wrong) {
			t.Errorf("%q gave %q", flags, gate.Output())
		}
	}
}
