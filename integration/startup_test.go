package integration

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/testenv"
)

// wantScriptsToRun checks both ways to the upstream: a script's and a plain command's.
func wantScriptsToRun(c *testenv.Conn) {
	c.Want(ok, "EVAL", setScript, "1", "greeting", "hello")
	c.Want(bulk("hello"), "GET", "greeting")
}

// wantRefusalToStart returns what luagate printed.
func wantRefusalToStart(t *testing.T, code int, words string, args ...string) string {
	t.Helper()
	p := testenv.Start(t, testenv.Command(t, append(args, "--listen", "127.0.0.1:0")...))
	if got := p.ExitCode(t); got != code || !strings.Contains(p.Output(), words) {
		t.Fatalf("%q: exit code %d, want %d and %q in:\n%s", args, got, code, words, p.Output())
	}
	return p.Output()
}

// selfSigned writes a certificate for 127.0.0.1, and its key.
func selfSigned(t *testing.T) (certPath, keyPath string) {
	t.Helper()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	certDER, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	certPath, keyPath = filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	must(t, os.WriteFile(certPath, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER}), 0o600))
	must(t, os.WriteFile(keyPath, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600))
	return certPath, keyPath
}

func TestEveryFormOfURLReachesTheUpstream(t *testing.T) {
	t.Parallel()
	cert, key := selfSigned(t)
	for name, flags := range map[string]func(addr, tlsAddr, socket string) []string{
		"host and port": func(addr, _, _ string) []string { return []string{"--upstream", addr} },
		"serve":         func(addr, _, _ string) []string { return []string{"serve", "--upstream", "redis://" + addr} },
		"database 0":    func(addr, _, _ string) []string { return []string{"--upstream", "redis://" + addr + "/0"} },
		"unix":          func(_, _, socket string) []string { return []string{"--upstream", "unix://" + socket} },
		"rediss": func(_, tlsAddr, _ string) []string {
			return []string{"--upstream", "rediss://" + tlsAddr, "--upstream-tls-ca", cert}
		},
	} {
		t.Run(name, func(t *testing.T) {
			socket, tlsPort := socketPath(t), testenv.FreePort(t)
			redis := testenv.StartRedis(t, testenv.NoScripting("--unixsocket", socket, "--tls-port", strconv.Itoa(tlsPort),
				"--tls-cert-file", cert, "--tls-key-file", key, "--tls-auth-clients", "no")...)
			gate := testenv.StartGate(t, flags(redis.Addr, testenv.Loopback(tlsPort), socket)...)
			wantScriptsToRun(testenv.Dial(t, gate.Addr))
			testenv.Dial(t, redis.Addr).Want(bulk("hello"), "GET", "greeting")
		})
	}
}

func TestAURLThatCannotWorkIsRefusedWithItsCause(t *testing.T) {
	t.Parallel()
	addr := testenv.StartRedis(t).Addr
	for url, cause := range map[string]string{
		"127.0.0.1":              "no port",
		"http://" + addr:         "unknown scheme",
		"redis://" + addr + "/3": "database 3",
		"redis://:a%zz@" + addr:  "percent-encode",
	} {
		wantRefusalToStart(t, 2, cause, "--upstream", url)
	}
}

func TestAMissingOrWrongPasswordEndsLuagateWithAMessage(t *testing.T) {
	t.Parallel()
	redis := testenv.StartRedis(t, testenv.NoScripting("--requirepass", "right")...)
	wantRefusalToStart(t, 1, "wants a password", "--upstream", redis.Addr)
	for _, credentials := range []string{":mistaken", "nobody:mistaken"} {
		output := wantRefusalToStart(t, 1, "refused the password", "--upstream", "redis://"+credentials+"@"+redis.Addr)
		if strings.Contains(output, "mistaken") {
			t.Errorf("the message shows the password:\n%s", output)
		}
	}
}

func TestAnUpstreamThatIsALuagateIsRefused(t *testing.T) {
	t.Parallel()
	const cause = "is a luagate, this one or another: give --upstream the address of the Redis server"
	other, _ := testenv.StartPair(t)
	wantRefusalToStart(t, 1, cause, "--upstream", other.Addr)
	itself := testenv.Loopback(testenv.FreePort(t))
	wantRefusalToStart(t, 1, cause, "--upstream", itself, "--listen", itself)
}

func TestClientsGetLoadingWhileTheUpstreamIsAway(t *testing.T) {
	t.Parallel()
	redis := testenv.StartRedis(t, testenv.NoScripting()...)
	redis.Kill()
	gate := testenv.LaunchGate(t, "--upstream", redis.Addr)
	early, selecting := testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
	for _, line := range []string{"PING", "GET k", "EVAL 'return 1' 0", "SCRIPT LOAD 'return 1'", "INFO"} {
		wantCode(t, early, "LOADING", testenv.Words(t, line)...)
	}
	wantCode(t, selecting, "LOADING", "SELECT", "3")

	redis.Restart(t)
	gate.AwaitServing(t)
	wantScriptsToRun(early)
	if reply, err := selecting.TryDo("SET", "k", "for database 3"); err == nil {
		t.Errorf("a client whose SELECT got LOADING was served in database 0: %s", reply)
	}
	sha := early.Do("SCRIPT", "LOAD", incrScript).Text()

	redis.Kill()
	awaitClose(t, early)
	answers := func(want string, args ...string) func() bool {
		return func() bool {
			c := testenv.Dial(t, gate.Addr)
			defer c.Close()
			reply, _ := c.TryDo(args...) // a client that comes at the moment of a change is closed
			return strings.HasPrefix(string(reply), want)
		}
	}
	testenv.Eventually(t, "LOADING", answers("-LOADING", "PING"))
	redis.Restart(t)
	testenv.Eventually(t, "the script to run again", answers(":1\r\n", "EVALSHA", sha, "1", "n"))
}
