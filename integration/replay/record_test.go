package replay_test

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/internal/tools/replay/report"
	"github.com/luagate/luagate/luavm"
)

func TestNoPasswordReachesTheFileOrTheTarget(t *testing.T) {
	t.Parallel()
	const password = "hunter2-hunter2"
	s := record(t)
	c, elsewhere := s.dial(), testenv.StartRedis(t, "--requirepass", password)
	migrate := fmt.Sprintf("MIGRATE 127.0.0.1 %d moved 0 1000 COPY REPLACE AUTH", elsewhere.Port)
	for _, line := range []string{
		"SET moved 1", "AUTH PW", "ACL SETUSER bob on >PW ~* +@all", "ACL SETUSER bob PW", "ACL SETUSER bob #PW",
		"AUTH bob PW", "AUTH PW bob", "HELLO 3 AUTH bob PW SETNAME me", "SET after hello", "HELLO 2 PW", "HELLO 2 AUTH PW",
		"CONFIG SET masterauth PW", "CONFIG SET maxmemory 0 masterauth PW", "CONFIG GET master*", "CONFIG SETT requirepass PW",
		"ACL LIST", "ACL GETUSER bob", "ACL LOG", "ACL DRYRUN bob AUTH PW", "COMMAND GETKEYS " + migrate + " PW",
		migrate + " PW", migrate + "2 default PW",
		"MULTI", "INCR n", "CONFIG GET masterauth", "ACL SETUSER bob PW", "AUTH bob PW", "ACL LIST", "INCR n", "EXEC",
		`EVAL "return redis.call('AUTH', 'PW')" 0`,
		`EVAL "redis.call('INCR', 'n') redis.call(unpack(ARGV)) return ARGV" 0 ` + migrate + " PW",
	} {
		run(t, c, strings.ReplaceAll(line, "PW", password))
	}
	s.stop()

	printed := luagate(t, "inspect", "--json", s.file).want(0, `["AUTH","(redacted)","(redacted)"]`, `"SETNAME","me"`).stdout
	for _, secret := range []string{password, fmt.Sprintf("%x", sha256.Sum256([]byte(password)))} {
		for line := range strings.Lines(printed) {
			if strings.Contains(line, secret) {
				t.Errorf("a secret is in %s", line)
			}
		}
	}
	if info, err := os.Stat(s.file); err != nil || info.Mode() != 0o600 {
		t.Errorf("the file is %v, %v", info, err)
	}
	for _, args := range [][]string{withScripting, testenv.NoScripting()} {
		target := testenv.StartRedis(t, append(args, "--requirepass", "the-target's")...)
		r := replay(t, 0, s.file, "--target", target.Addr, "--target-password-file", writeFile(t, "password", "the-target's\n"))
		if skipped(r, report.Credentials, "migrate") != 3 {
			t.Errorf("%s", r.Text())
		}
		direct := testenv.Dial(t, target.Addr)
		run(t, direct, `AUTH "the-target's"`)
		direct.Want("*2\r\n$1\r\n3\r\n$5\r\nhello\r\n", "MGET", "n", "after")
		direct.Want("*0\r\n", "ACL", "LOG")
	}
}

func TestRecordingAtRunTimeStaysInTheStateDirectory(t *testing.T) {
	t.Parallel()
	s := recordOnDemand(t)
	c := s.dial()
	wantError := func(text string, args ...string) {
		t.Helper()
		if reply := c.Do(append([]string{"LUAGATE", "RECORD"}, args...)...); !reply.IsError() || !strings.Contains(reply.Text(), text) {
			t.Errorf("%q: got %s, want an error with %q", args, reply, text)
		}
	}
	for _, name := range []string{"", "..", "../out", filepath.Join(t.TempDir(), "out"), "a/b", ".hidden", "line\n", strings.Repeat("x", 129)} {
		wantError("the name of a recording", "START", name)
	}
	wantError("no recording", "STOP")
	run(t, c, "SET before 1", "LUAGATE RECORD START traffic", "SET during 1")
	wantError("already", "START", "second")
	run(t, c, "LUAGATE RECORD STOP", "SET after 1")
	wantError("never overwrites", "START", "traffic")
	run(t, c, "ACL SETUSER app on nopass ~* +@all -@admin", "AUTH app any")
	wantError("NOPERM", "START", "third")

	if r := luagate(t, "inspect", s.file).want(0, "SET during 1"); strings.Contains(r.stdout, "before") || strings.Contains(r.stdout, "after") || r.stderr != "" {
		t.Errorf("%s%s", r.stdout, r.stderr)
	}
	if files, _ := os.ReadDir(filepath.Dir(s.file)); len(files) != 1 {
		t.Errorf("the folder has %v", files)
	}
	stateless, _ := testenv.StartPair(t)
	c = testenv.Dial(t, stateless.Addr)
	wantError("--state-dir", "START", "traffic")
}

func TestRecordNeverOverwritesAFile(t *testing.T) {
	t.Parallel()
	file := writeFile(t, "precious", "keep me")
	luagate(t, "--upstream", testenv.StartRedis(t).Addr, "--listen", "127.0.0.1:0", "--record", file).want(1, "never overwrites")
	if got := readFile(t, file); got != "keep me" {
		t.Errorf("the file has %q", got)
	}
}

func TestTheSizeLimitStopsTheRecordingAndNotTheTraffic(t *testing.T) {
	t.Parallel()
	s := record(t, "--record-limit", "4kb")
	c := s.dial()
	for range 400 {
		c.Want("+OK\r\n", "SET", "k", rand.Text())
	}
	s.gate.AwaitInfo(t, "luagate_recording", "0")
	if cause := s.gate.Info(t)["luagate_recording_error"]; !strings.Contains(cause, "size limit") {
		t.Errorf("INFO gives the cause %q", cause)
	}
	c.Want("+OK\r\n", "SET", "k", "v")
	s.stop()
	if size := len(readFile(t, s.file)); size > 4096 || size < 3000 || !strings.Contains(s.gate.Output(), "size limit") {
		t.Errorf("the file has %d bytes, and the log:\n%s", size, s.gate.Output())
	}
	luagate(t, "replay", s.file, "--target", testenv.StartRedis(t).Addr).want(0, "stopped early", "size limit")
}

func TestARecordingSurvivesACrash(t *testing.T) {
	t.Parallel()
	s := record(t)
	run(t, s.dial(), "SET k v", "INCR last")
	testenv.Eventually(t, "the flush", func() bool { return strings.Contains(luagate(t, "inspect", s.file).stdout, "INCR last") })
	s.gate.Kill()
	if r := s.wantSameDataOn(withScripting); len(r.Warnings) != 1 || !strings.Contains(r.Warnings[0], "cut off") {
		t.Errorf("the warnings are %q", r.Warnings)
	}
	damaged := []byte(readFile(t, s.file))
	damaged[len(damaged)-3] ^= 1
	luagate(t, "replay", writeFile(t, "damaged", string(damaged)), "--offline").want(2, "is damaged at byte")
}

func TestInspectFiltersAndSummarises(t *testing.T) {
	t.Parallel()
	s := record(t)
	c := s.dial()
	run(t, c, "SET user:1 10", `SET other "\x1b[2J\xff\n"`, "GET user:1", "GET user:1", "CLIENT ID", "NOSUCH")
	c.Do("EVAL", transfer, "2", "user:1", "user:2", "3")
	s.stop()
	sha := luavm.SHA([]byte(transfer))

	luagate(t, "inspect", s.file).want(0, `conn 1 db 0 SET other "\x1b[2J\xff\n" -> OK (`, "script "+sha, "\n    DECRBY user:1 3 -> 7\n", "(closed)")
	for want, filter := range map[string][]string{
		"3 4 7":   {"--command", "get"},
		"1 2 5":   {"--command", "SET,client id"},
		"1 3 4 7": {"--key", "user:*"},
		"7":       {"--key", "user:2", "--command", "incrby", "--until", "1h"},
		"":        {"--since", "2999-01-01"},
	} {
		var positions []string
		for line := range strings.Lines(luagate(t, append([]string{"inspect", s.file, "--json"}, filter...)...).want(0).stdout) {
			var record struct{ Position json.Number }
			if err := json.Unmarshal([]byte(line), &record); err != nil {
				t.Fatalf("%v in %s", err, line)
			}
			positions = append(positions, record.Position.String())
		}
		if got := strings.Join(positions, " "); got != want {
			t.Errorf("%q chose %q, want %q", filter, got, want)
		}
	}
	summary := strings.Join(strings.Fields(luagate(t, "inspect", s.file, "--summary").want(0).stdout), " ")
	result{t: t, stdout: summary}.want(0, "7 requests, 1 script run, 1 error,", "max get 2 0", "requests user:1 0 4", sha+" 1 3 0")
	luagate(t, "inspect", s.file, "--summary", "--json", "--top", "1").want(0, `"key": "user:1"`, `"count": 4`, `"sha": "`+sha)
	luagate(t, "inspect", s.file, "--since", "yesterday").want(2, "neither a time")
}
