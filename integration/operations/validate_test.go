package operations

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestValidateChecksTheFilesAndTouchesNothing(t *testing.T) {
	t.Parallel()
	own, other, state := newIdentity(t, "luagate"), newIdentity(t, "other"), filepath.Join(t.TempDir(), "new", "state")
	redis := testenv.StartRedis(t)
	// The address is taken, as it is while luagate runs.
	common := []string{"validate", "--listen", redis.Addr, "--upstream", redis.Addr, "--state-dir", state}
	wantText(t, runToEnd(t, 0, append(common, "--tls-cert", own.cert, "--tls-key", own.key, "--journal", filepath.Join(state, "aof"))...), "valid")
	if _, err := os.Stat(filepath.Dir(state)); err == nil {
		t.Error("it has created the state directory")
	}
	if n := testenv.Dial(t, redis.Addr).InfoField("stats", "total_connections_received"); n != "1" {
		t.Errorf("the upstream has had %s connections, with the test's own", n)
	}
	for cause, flags := range map[string][]string{
		"gate.toml:1: max-clients must be more": {"--config", writeFile(t, "gate.toml", "max-clients = 0")},
		"does not match":                        {"--tls-cert", own.cert, "--tls-key", other.key},
		"is empty":                              {"--upstream-password-file", writeFile(t, "password", "\n")},
		"--state-dir cannot be written":         {"--state-dir", own.cert},
		"--journal has no directory":            {"--journal", "missing/aof"},
		"--record cannot be written":            {"--record", t.TempDir()},
	} {
		wantText(t, runToEnd(t, 2, append(common, flags...)...), cause)
	}
}

func TestThePackagesSampleServesValidateAndDoctor(t *testing.T) {
	t.Parallel()
	own, redis := newIdentity(t, "luagate"), testenv.StartRedis(t, "--requirepass", "token")
	sample := strings.NewReplacer("127.0.0.1:6379", redis.Addr, "/var/lib/luagate", t.TempDir(), "/etc/luagate/cert.pem", own.cert,
		"/etc/luagate/key.pem", own.key, "/etc/luagate/password", writeFile(t, "password", "token")).
		Replace(string(must(os.ReadFile("../../packaging/luagate.toml"))))
	everyKey := regexp.MustCompile(`(?m)^# ([a-z-]+ = )`).ReplaceAllString(sample, "$1")
	file := writeFile(t, "luagate.toml", everyKey)
	runToEnd(t, 0, "validate", "--config", file)
	wantText(t, runToEnd(t, 0, "doctor", "--config", file), redis.Addr)

	mistyped := writeFile(t, "luagate.toml", fmt.Sprintf("upstream = %q\nupstream-pasword-file = 'x'", redis.Addr))
	wantText(t, runToEnd(t, 2, "doctor", "--config", mistyped), "luagate.toml:2: upstream-pasword-file is not a setting")
}
