package operations

import (
	"net"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/testenv"
)

func TestTLSToAPlainPortIsNamed(t *testing.T) {
	t.Parallel()
	gate := testenv.LaunchGate(t, "--upstream", "rediss://"+testenv.StartRedis(t).Addr)
	awaitLog(t, gate, "does not answer in TLS: use redis://")
}

func TestAClientThatGetsTLSWrongIsLoggedOnceWithTheCure(t *testing.T) {
	t.Parallel()
	own, app, stranger := newIdentity(t, "luagate"), newIdentity(t, "app"), newIdentity(t, "stranger")
	gate, _ := testenv.StartPair(t, "--tls-cert", own.cert, "--tls-key", own.key, "--tls-client-ca", app.cert)
	must(net.Dial("tcp", gate.Addr)).Close() // a health check
	began := time.Now()
	for range 3 {
		plain := testenv.Dial(t, gate.Addr)
		plain.Send("PING")
		wantClosed(t, plain)
	}
	limit := 1 + int(time.Since(began)/(10*time.Second))
	for cure, err := range map[string]error{
		"has no certificate: give it one":    echoOverTLS(t, gate.Addr, own, nil),
		"certificate is refused: give it":    echoOverTLS(t, gate.Addr, own, &stranger),
		"have it trust the CA of --tls-cert": echoOverTLS(t, gate.Addr, stranger, &app),
	} {
		if err == nil {
			t.Fatalf("the client for %q was served", cure)
		}
		awaitLog(t, gate, cure)
	}
	if n := strings.Count(gate.Output(), "speaks plain text to a TLS address"); n == 0 || n > limit || strings.Contains(gate.Output(), "handshake failed") {
		t.Errorf("%d lines about the plain client, or one about the health check", n)
	}
}

func TestWithFewFilesClientsAreTurnedAwayAndDoNotHang(t *testing.T) {
	t.Parallel()
	cmd := testenv.Command(t, "--listen", freeAddress, "--upstream", testenv.StartRedis(t).Addr)
	cmd.Path, cmd.Args = must(exec.LookPath("sh")), append([]string{"sh", "-c", `ulimit -n 256 && exec "$@"`, "sh"}, cmd.Args...)
	gate := testenv.LaunchGateCommand(t, cmd)
	gate.AwaitServing(t)
	wantText(t, gate.Output(), "raise it with ulimit -n", `"clients": 96`)
	for range 96 {
		testenv.Dial(t, gate.Addr).Want(one, "EVAL", "return redis.call('EXISTS', KEYS[1]) + 1", "1", "k")
	}
	wantError(t, testenv.Dial(t, gate.Addr).Receive(), "max number of clients")
}

// runToEnd fails the test unless luagate exits with code.
func runToEnd(t *testing.T, code int, args ...string) (output string) {
	t.Helper()
	p := testenv.Start(t, testenv.Command(t, args...))
	if got := p.ExitCode(t); got != code {
		t.Errorf("%q exited with %d, want %d:\n%s", args, got, code, p.Output())
	}
	return p.Output()
}

func TestHelpAndVersionAreCommandsAndOtherWordsAreExplained(t *testing.T) {
	t.Parallel()
	wantText(t, runToEnd(t, 0, "help"), "redis-cli -p 6380 EVAL")
	wantText(t, runToEnd(t, 0, "help", "replay"), "Usage: luagate replay")
	wantText(t, runToEnd(t, 0, "version"), runToEnd(t, 0, "--version"))
	wantText(t, runToEnd(t, 2, "replya"), `"replya" is not a command`, "replay")
}

func TestAPasswordFileFromAnyEditorWorksOrGetsAHint(t *testing.T) {
	t.Parallel()
	addr := testenv.StartRedis(t, "--requirepass", "zq7").Addr
	wantText(t, runToEnd(t, 1, "--listen", freeAddress, "--upstream", addr), "wants a password", "--upstream-password-file")
	for _, saved := range []string{"\ufeffzq7\r\n \r\n", "\xff\xfez\x00q\x007\x00\r\x00\n\x00", "\x00z\x00q\x007"} {
		runToEnd(t, 0, "doctor", "--upstream", addr, "--upstream-password-file", writeFile(t, "password", saved))
	}
	for saved, hint := range map[string]string{
		"zq7 \n": "a blank at its start or end", "zq7\u00a0": "a blank at its start or end", "# redis\nzq7\n": "several lines",
		`"zq7"`: "in quotes", "z\u200bq7": "invisible", "zq7\xe9": "not UTF-8",
	} {
		output := runToEnd(t, 1, "--listen", freeAddress, "--upstream", addr, "--upstream-password-file", writeFile(t, "password", saved))
		if wantText(t, output, hint); strings.Contains(output, "q7") {
			t.Errorf("the message shows the password: %s", output)
		}
	}
}
