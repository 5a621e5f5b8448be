package backends

import (
	"crypto/x509"
	"encoding/pem"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

// runDoctor returns the output with all spacing reduced to single spaces.
func runDoctor(t *testing.T, wantCode int, env []string, args ...string) string {
	t.Helper()
	cmd := testenv.Command(t, append([]string{"doctor"}, args...)...)
	cmd.Env = append(cmd.Env, env...)
	doctor := testenv.Start(t, cmd)
	if code := doctor.ExitCode(t); code != wantCode {
		t.Errorf("doctor %q: exit code %d, want %d:\n%s", args, code, wantCode, doctor.Output())
	}
	if wantCode != 0 && strings.Count(doctor.Output(), "\n") != 1 {
		t.Errorf("doctor %q: want one line of error, got:\n%s", args, doctor.Output())
	}
	return strings.Join(strings.Fields(doctor.Output()), " ")
}

// wantReport looks for each phrase, or for its absence if it begins with "!".
func wantReport(t *testing.T, report string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if text, absent := strings.CutPrefix(phrase, "!"); strings.Contains(report, text) == absent {
			t.Errorf("want %q in: %s", phrase, report)
		}
	}
}

func writeFile(t *testing.T, content []byte) string {
	t.Helper()
	file := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(file, content, 0o600); err != nil {
		t.Fatal(err)
	}
	return file
}

func TestDoctorReportsOnLesserBackends(t *testing.T) {
	t.Parallel()
	for name, phrases := range map[string][]string{
		"scripting denied": {"closed No user can run scripts", "holds No expiry", "holds A second luagate", "!lost", "!partly", "needs no password"},
		"bare Redis": {"no PTTL:", "no TIME: luagate answers from its own clock", "yes SELECT", "lost No expiry", "lost A second luagate",
			"lost A script's writes are all", "holds Isolation", "closed", "only one luagate", "!ACL SETUSER"},
		"twemproxy":        {"yes PTTL", "no MULTI and EXEC:", "closes the connection", "holds No expiry", "open This user can run EVALSHA"},
		"redka's quirks":   {"yes MULTI and EXEC", "no EXEC that goes on", "no INFO:", "no SELECT:", "no COMMAND:", "lost No expiry"},
		"Pika's quirks":    {"no RESP3:", "lost A second luagate"},
		"godis's quirks":   {"godis 1.2.8", "partly MULTI and EXEC: It runs some commands at once", "yes WATCH [watch]", "no ECHO", "no It cannot be used"},
		"nodis's quirks":   {"yes PTTL", "no PEXPIRE:", "lost No expiry inside a script: Without PEXPIRE"},
		"SugarDB's quirks": {"sugardb 0.13.1", "no Pipelining: luagate sends one command at a time", "no COMMAND:"},
	} {
		t.Run(name, func(t *testing.T) {
			wantReport(t, runDoctor(t, 0, nil, "--upstream", lesserBackends[name](t).addr), phrases...)
		})
	}
}

func TestDoctorJudgesTheGuaranteesUnderTheSettingsOfAFile(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	for keys, phrases := range map[string][]string{
		"":                             {"holds A script's writes are all", "holds A second luagate", "holds A slow script"},
		"buffer-writes = false":        {"lost A script's writes are all or nothing: With --buffer-writes=false"},
		"allow-shared-upstream = true": {"lost A second luagate"},
		"busy-scope = 'server'":        {"partly A slow script"},
		"isolation = 'watch'":          {"holds Other instances and direct clients", "!A second luagate"},
	} {
		wantReport(t, runDoctor(t, 0, nil, "--upstream", server.Addr, "--config", writeFile(t, []byte(keys))), phrases...)
	}
}

func TestDoctorSaysWhetherWatchIsolationCanBeUsed(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	examine := func(flags ...string) string { return runDoctor(t, 0, nil, append(flags, "--upstream", server.Addr)...) }
	wantReport(t, examine(), "--isolation watch untried")
	wantReport(t, examine("--scratch-key"), "--isolation watch yes")
	wantReport(t, examine("--scratch-key", "--upstream-lacks", "watch"), "skipped WATCH:", "no It cannot be used: the upstream lacks WATCH")
	wantNoKeys(t, server)
	testenv.Dial(t, server.Addr).Want(ok, words("CONFIG SET maxmemory 1")...)
	wantReport(t, examine("--scratch-key"), "--isolation watch presumed", "OOM")
	testenv.Dial(t, server.Addr).Want(ok, words("ACL SETUSER default -watch")...)
	wantReport(t, examine("--scratch-key"), "--isolation watch not now", "NOPERM")
}

func TestDoctorsAdviceLeadsToACleanReport(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t, "--maxmemory", "100mb", "--maxmemory-policy", "allkeys-lru")
	admin := testenv.Dial(t, server.Addr)
	admin.Want(ok, words("ACL SETUSER gate on >secret ~* +@all -acl -time")...)
	admin.Want(ok, words("ACL SETUSER app\x1b[2J on >secret +fcall")...)
	admin.Want(ok, words("ACL SETUSER retired off +@all")...)
	examine := func() string { return runDoctor(t, 0, nil, "--upstream", "redis://gate:secret@"+server.Addr) }
	follow := func(report string, advice ...string) {
		t.Helper()
		wantReport(t, report, advice...)
		for _, line := range advice {
			admin.Want(ok, words(line)...)
		}
	}

	report := examine()
	wantReport(t, report, "as user gate", "denied TIME", "partly Isolation", "noeviction (it is allkeys-lru)", "lost A second luagate",
		"open This user can run EVAL, EVALSHA, EVAL_RO, EVALSHA_RO, FCALL, FCALL_RO there", "what it is denied: TIME, ACL.", "!secret")
	follow(report, "ACL SETUSER gate -@scripting", "ACL SETUSER gate +subscribe +pubsub|numsub &__luagate__:owner")
	admin.Want(ok, words("CONFIG SET maxmemory-policy noeviction")...)
	admin.Want(ok, words("ACL SETUSER gate +time +acl|whoami")...)

	report = examine()
	wantReport(t, report, "closed This user cannot", "other users could not be read")
	follow(report, "ACL SETUSER gate +acl|getuser +acl|dryrun")
	admin.Want(ok, words("ACL SETUSER gate +acl|users")...)

	report = examine()
	wantReport(t, report, `open Other users who can run scripts there: "app\x1b[2J", default.`, "!\x1b", "!retired")
	follow(report, "ACL SETUSER default -@scripting")
	admin.Want(":1\r\n", "ACL", "DELUSER", "app\x1b[2J")
	wantReport(t, examine(), "closed No user", "What to change - Nothing", "!lost", "!partly", "!denied")
}

func TestDoctorTellsRolesApart(t *testing.T) {
	t.Parallel()
	t.Run("a cluster node", func(t *testing.T) {
		wantReport(t, runDoctor(t, 0, nil, "--upstream", startNode(t, freeBlock(t)).Addr),
			"a cluster node", "--cluster-port-offset", "no SELECT", "yes PTTL", "open This user can run EVAL,")
	})
	t.Run("Sentinel's servers", func(t *testing.T) {
		primary, replica := startReplicated(t)
		sentinel, password := startSentinel(t, primary), []string{"LUAGATE_UPSTREAM_PASSWORD=data"}
		wantReport(t, runDoctor(t, 0, password, "--upstream", "redis+sentinel://"+sentinel+"/main"), primary.Addr+", the primary of main", "!a replica")
		wantReport(t, runDoctor(t, 0, password, "--upstream", replica.Addr), "a replica", "lost No expiry", "at the primary")
		wantReport(t, runDoctor(t, 1, nil, "--upstream", sentinel), "it is a Sentinel")
		wantReport(t, runDoctor(t, 1, nil, "--upstream", "redis+sentinel://"+sentinel+"/other"), `"other"`, "No such master")
	})
	t.Run("a luagate and its upstream", func(t *testing.T) {
		gate, server := testenv.StartPair(t)
		wantReport(t, runDoctor(t, 0, nil, "--upstream", server.Addr), "in use by a luagate", "holds A second luagate")
		if stats := testenv.Dial(t, server.Addr).Do("INFO", "commandstats").Text(); !strings.Contains(stats, "cmdstat_subscribe:calls=1,") {
			t.Errorf("somebody besides the owner has subscribed:\n%s", stats)
		}
		wantReport(t, runDoctor(t, 1, nil, "--upstream", gate.Addr), "it is a luagate")
	})
}

func TestDoctorTakesPasswordsAndTLSAsServeDoes(t *testing.T) {
	t.Parallel()
	issuer := httptest.NewTLSServer(nil) // for its certificate, which is good for 127.0.0.1
	issuer.Close()
	key, err := x509.MarshalPKCS8PrivateKey(issuer.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	certFile := writeFile(t, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: issuer.Certificate().Raw}))
	keyFile := writeFile(t, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	port := freeBlock(t)
	server := testenv.StartRedis(t, "--requirepass", "secret", "--tls-port", strconv.Itoa(port),
		"--tls-cert-file", certFile, "--tls-key-file", keyFile, "--tls-auth-clients", "no")
	secure, passwordFile := "rediss://:secret@"+testenv.Loopback(port), writeFile(t, []byte("secret\n"))

	runDoctor(t, 0, nil, "--upstream", server.Addr, "--upstream-password-file", passwordFile)
	runDoctor(t, 0, []string{"LUAGATE_UPSTREAM=" + secure, "LUAGATE_UPSTREAM_TLS_CA=" + certFile})
	wantReport(t, runDoctor(t, 1, nil, "--upstream", secure), "certificate", "!secret")
	wantReport(t, runDoctor(t, 1, nil, "--upstream", testenv.Loopback(port)), "rediss://")
	wantReport(t, runDoctor(t, 1, nil, "--upstream", server.Addr), "wants a password")
	wantReport(t, runDoctor(t, 1, nil, "--upstream", server.Addr, "--upstream-password", "mistaken"), "refused the password", "!mistaken")
}

func TestDoctorSaysWhyItCannotStart(t *testing.T) {
	t.Parallel()
	down := testenv.Loopback(freeBlock(t))
	wantReport(t, runDoctor(t, 1, nil, "--upstream", down), "cannot examine "+down, "refused")
	wantReport(t, runDoctor(t, 1, nil, "--upstream", "redis+sentinel://"+down+"/main"), "no Sentinel", down)
	for line, cause := range map[string]string{
		"":                                   "--upstream URL",
		"--upstream http://" + down:          "unknown scheme",
		"--upstream " + down + " --nonesuch": "--nonesuch",
		"--upstream " + down + " --upstream-tls-cert file":      "--upstream-tls-key",
		"--upstream " + down + " --upstream-password-file none": "cannot read the password",
	} {
		wantReport(t, runDoctor(t, 2, nil, words(line)...), cause)
	}
}
