package operations

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

// configured is a luagate whose settings are in a file.
type configured struct {
	*testenv.Gate
	t           *testing.T
	file, fixed string
}

func startConfigured(t *testing.T, upstream, settings string) configured {
	c := configured{t: t, fixed: fmt.Sprintf("upstream = %q\n", upstream)}
	c.file = writeFile(t, "gate.toml", c.fixed+settings)
	c.Gate = testenv.StartGate(t, "--config", c.file)
	return c
}

var reloadEnd = regexp.MustCompile(`\treloaded\n|cannot reload.*\n`)

// reload replaces the settings, and returns what luagate logs of that.
func (c configured) reload(settings string) string {
	c.t.Helper()
	rewrite(c.t, c.file, c.fixed+settings)
	before := len(c.Output())
	c.Signal(syscall.SIGHUP)
	testenv.Eventually(c.t, "a reload", func() bool { return reloadEnd.MatchString(c.Output()[before:]) })
	return c.Output()[before:]
}

func wantText(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("got %q, want %q in it", got, part)
		}
	}
}

// install overwrites the files of one identity with those of another.
func (id identity) install(t *testing.T, other identity) {
	rewrite(t, id.cert, string(must(os.ReadFile(other.cert))))
	rewrite(t, id.key, string(must(os.ReadFile(other.key))))
}

func TestSIGHUPChangesTheLimits(t *testing.T) {
	t.Parallel()
	redis := testenv.StartRedis(t)
	gate := startConfigured(t, redis.Addr, "log-level = 'info'")
	c, runner := testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
	c.Want(one, "EVAL", "return 1", "0")
	runner.Want(pong, "PING")

	gate.reload("script-cache = 1\nmax-scripts = 1\nmax-clients = 2\nbusy-reply-threshold = '1m'")
	wantError(t, c.Do("EVALSHA", sha("return 1"), "0"), "NOSCRIPT")
	wantError(t, testenv.Dial(t, gate.Addr).Receive(), "max number of clients")
	wantText(t, c.Do("CONFIG", "GET", "busy-reply-threshold").String(), "60000")
	runner.Send("EVAL", untilReleased, "1", "held")
	testenv.Eventually(t, "the script to run", func() bool { return c.InfoField("luagate", "luagate_scripts_running") == "1" })
	wantError(t, c.Do("EVAL", "return 1", "0"), "--max-scripts")
	testenv.Dial(t, redis.Addr).Want(ok, "SET", "held", "0")
	wantReply(t, runner, one)

	// The other limits have their defaults again, and CONFIG SET outlasts a setting that is as it was.
	c.Want(ok, "CONFIG", "SET", "busy-reply-threshold", "7000")
	gate.reload("client-output-limit = '1kb'\nbusy-reply-threshold = '1m'")
	wantText(t, testenv.Dial(t, gate.Addr).Do("CONFIG", "GET", "busy-reply-threshold").String(), "7000")
	c.Send("EVAL", "return ('x'):rep(3e7)", "0")
	awaitLog(t, gate.Gate, "exceed --client-output-limit")
}

func TestSIGHUPChangesTheMemoryLimitsAndTheTimeout(t *testing.T) {
	t.Parallel()
	gate := startConfigured(t, testenv.StartRedis(t).Addr, "script-memory = '1mb'")
	c := testenv.Dial(t, gate.Addr)
	const large = "return #('x'):rep(8e6)"
	wantError(t, c.Do("EVAL", large, "0"), "memory limit")
	gate.reload("script-memory-total = '4mb'")
	wantError(t, c.Do("EVAL", large, "0"), "--script-memory-total")
	gate.reload("")
	c.Want(":8000000\r\n", "EVAL", large, "0")

	c.Send("EVAL", untilReleased, "1", "held")
	gate.AwaitInfo(t, "luagate_scripts_running", "1")
	gate.reload("script-timeout = '1ms'")
	wantError(t, c.Receive(), "--script-timeout")
}

func TestSIGHUPChangesTheLogLevelAndNamesWhatNeedsARestart(t *testing.T) {
	t.Parallel()
	own := newIdentity(t, "luagate")
	gate := startConfigured(t, testenv.StartRedis(t).Addr, "")
	later := fmt.Sprintf("tls-cert = %q\ntls-key = %q\nkey-policy = 'declared'\nlog-format = 'json'\n", own.cert, own.key)
	const named = `some changes need a restart\s+\{"settings": \["key-policy", "tls-cert", "tls-key", "log-format"\]\}\n`
	rewrite(t, gate.file, gate.fixed+later+"log-level = 'warn'")
	gate.Signal(syscall.SIGHUP)
	awaitLog(t, gate.Gate, named)
	gate.reload(later)
	if output := gate.Output(); strings.Count(output, "need a restart") != 2 || strings.Count(output, "reloaded") != 1 {
		t.Error("want both warnings, and only the second reload's line at the level info")
	}
	testenv.Dial(t, gate.Addr).Want(ok, "EVAL", "return redis.call('SET', 'undeclared', 1)", "0")
}

func TestAWrongFileChangesNothing(t *testing.T) {
	t.Parallel()
	own, next := newIdentity(t, "luagate"), newIdentity(t, "next")
	secure := fmt.Sprintf("tls-cert = %q\ntls-key = %q\n", own.cert, own.key)
	gate := startConfigured(t, testenv.StartRedis(t).Addr, secure)
	own.install(t, next)
	for cause, wrong := range map[string]string{
		"gate.toml:7: max-scripts must be more than 0": "max-scripts = 0",
		"cannot read the password":                     "upstream-password-file = 'missing'",
		"cannot read the CA":                           "mirror = 'rediss://127.0.0.1:1'\nupstream-tls-ca = 'missing'",
	} {
		wantText(t, gate.reload(secure+"script-cache = 1\nclient-output-limit = 1\nlog-level = 'error'\n"+wrong), "nothing has changed", cause)
		if err := echoOverTLS(t, gate.Addr, own, nil); err != nil {
			t.Errorf("after %q: %v", wrong, err)
		}
	}
}

func TestSIGHUPReplacesTheCertificatesOnBothSides(t *testing.T) {
	t.Parallel()
	db, own, app, next := newIdentity(t, "redis"), newIdentity(t, "luagate"), newIdentity(t, "app"), newIdentity(t, "next")
	// The upstream takes only the next certificate, and is not trusted yet.
	const form = "tls-cert = %[1]q\ntls-key = %[2]q\nupstream-tls-cert = %[1]q\nupstream-tls-key = %[2]q\nupstream-tls-ca = %[3]q\ntls-client-ca = %[3]q\n"
	gate := configured{t: t, fixed: fmt.Sprintf("upstream = %q\n", startSecureRedis(t, db, next))}
	gate.file = writeFile(t, "gate.toml", gate.fixed+fmt.Sprintf(form, own.cert, own.key, app.cert))
	gate.Gate = testenv.LaunchGate(t, "--config", gate.file)
	awaitLog(t, gate.Gate, "unknown authority.*--upstream-tls-ca")

	own.install(t, next)
	gate.reload(fmt.Sprintf(form, own.cert, own.key, db.cert))
	gate.AwaitServing(t)
	if err := echoOverTLS(t, gate.Addr, next, &db); err != nil {
		t.Error(err)
	}
	if echoOverTLS(t, gate.Addr, next, &app) == nil {
		t.Error("a client of the former CA was served")
	}
}

func TestSIGHUPReplacesAMirrorsCertificate(t *testing.T) {
	t.Parallel()
	db, own, next := newIdentity(t, "redis"), newIdentity(t, "luagate"), newIdentity(t, "next")
	settings := fmt.Sprintf("mirror = %q\nupstream-tls-ca = %q\nupstream-tls-cert = %q\nupstream-tls-key = %q\nhttp = %q\n",
		startSecureRedis(t, db, next), db.cert, own.cert, own.key, freeAddress)
	gate := startConfigured(t, testenv.StartRedis(t).Addr, settings)
	own.install(t, next)
	gate.reload(settings)
	connected := regexp.MustCompile(`luagate_mirror_connected\{.*\} 1`)
	testenv.Eventually(t, "the mirror to be connected", func() bool {
		_, metrics := get(t, gate.Gate, "/metrics")
		return connected.MatchString(metrics)
	})
}

func TestSIGHUPTakesAnotherPasswordFile(t *testing.T) {
	t.Parallel()
	redis := testenv.StartRedis(t)
	gate := startConfigured(t, redis.Addr, "")
	admin := testenv.Dial(t, redis.Addr)
	admin.Want(ok, "CONFIG", "SET", "requirepass", "token")
	admin.Want(ok, "AUTH", "token")
	admin.Do("CLIENT", "KILL", "USER", "default")
	awaitLog(t, gate.Gate, "waiting for its upstream")
	gate.reload(fmt.Sprintf("upstream-password-file = %q", writeFile(t, "password", "token\n")))
	awaitWrites(t, gate.Gate, "AUTH token")
}
