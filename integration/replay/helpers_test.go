// Package replay_test records through the built binary, and replays on real servers.
package replay_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/internal/tools/replay/report"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// result is how a luagate command has ended.
type result struct {
	t              *testing.T
	code           int
	stdout, stderr string
}

func luagate(t *testing.T, args ...string) result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := testenv.Command(t, args...)
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	err := cmd.Run()
	if _, exited := errors.AsType[*exec.ExitError](err); err != nil && !exited {
		t.Fatal(err)
	}
	if strings.Contains(stderr.String(), "goroutine ") || strings.Contains(stderr.String(), "DATA RACE") {
		t.Fatalf("luagate has crashed, or has a data race:\n%s", &stderr)
	}
	return result{t, cmd.ProcessState.ExitCode(), stdout.String(), stderr.String()}
}

// want fails the test unless the command has exited with code, and has printed all the texts.
func (r result) want(code int, texts ...string) result {
	r.t.Helper()
	if r.code != code {
		r.t.Fatalf("exit status %d, want %d:\n%.12000s\n%s", r.code, code, withoutNoise(r.stdout), r.stderr)
	}
	for _, text := range texts {
		if !strings.Contains(r.stdout+r.stderr, text) {
			r.t.Errorf("the output lacks %q:\n%.12000s\n%s", text, r.stdout, r.stderr)
		}
	}
	return r
}

// withoutNoise turns a JSON report into the text one, which puts the differences in view.
func withoutNoise(stdout string) string {
	var r report.Report
	if json.Unmarshal([]byte(stdout), &r) != nil {
		return stdout
	}
	return string(r.Text())
}

// replay returns the report of a replay that must exit with code.
func replay(t *testing.T, code int, file string, flags ...string) report.Report {
	t.Helper()
	var r report.Report
	output := luagate(t, append([]string{"replay", file, "--json"}, flags...)...).want(code).stdout
	if err := json.Unmarshal([]byte(output), &r); err != nil {
		t.Fatalf("%v in:\n%s", err, output)
	}
	return r
}

// session is a luagate that records, in front of a Redis without scripting.
type session struct {
	t     *testing.T
	gate  *testenv.Gate
	redis *testenv.Redis
	file  string
}

func record(t *testing.T, flags ...string) *session {
	t.Helper()
	s := &session{t: t, file: filepath.Join(t.TempDir(), "traffic.rec")}
	s.gate, s.redis = testenv.StartPair(t, append(flags, "--record", s.file)...)
	return s
}

// recordOnDemand starts no recording. The one that is to be named "traffic" is the session's file.
func recordOnDemand(t *testing.T) *session {
	t.Helper()
	state := t.TempDir()
	s := &session{t: t, file: filepath.Join(state, "recordings", "traffic")}
	s.gate, s.redis = testenv.StartPair(t, "--state-dir", state)
	return s
}

func (s *session) dial() *testenv.Conn { return testenv.Dial(s.t, s.gate.Addr) }

// stop ends luagate as an operator would, and returns the file.
func (s *session) stop() string {
	s.t.Helper()
	s.gate.Signal(syscall.SIGTERM)
	if code := s.gate.ExitCode(s.t); code != 0 {
		s.t.Fatalf("luagate has exited with %d", code)
	}
	return s.file
}

// wantSameDataOn replays on a new Redis, and wants no differences and the recorded server's data.
func (s *session) wantSameDataOn(redisArgs []string, flags ...string) report.Report {
	s.t.Helper()
	target := testenv.StartRedis(s.t, redisArgs...)
	r := replay(s.t, 0, s.file, append(flags, "--target", target.Addr)...)
	testenv.SameData(s.t, data(s.t, target), data(s.t, s.redis))
	return r
}

var withScripting []string

var someDeadline = regexp.MustCompile(`deadline=[1-3]\d{12}`)

// data leaves out when the keys with a relative TTL expire, as a replay sets those later.
func data(t *testing.T, redis *testenv.Redis) map[string]string {
	t.Helper()
	dataset := testenv.Dataset(t, redis.Addr)
	for key, text := range dataset {
		dataset[key] = someDeadline.ReplaceAllString(text, "deadline=some")
	}
	return dataset
}

// run sends lines as redis-cli would read them, and returns the last reply.
func run(t *testing.T, c *testenv.Conn, lines ...string) (reply resp.Value) {
	t.Helper()
	for _, line := range lines {
		c.SendRaw(line + "\r\n")
		reply = c.Receive()
	}
	return reply
}

func skipped(r report.Report, reason report.Reason, command string) int64 {
	for _, skip := range r.SkippedBy {
		if skip.Reason == reason && skip.Command == command {
			return skip.Count
		}
	}
	return 0
}

func writeFile(t *testing.T, name, contents string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(contents), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	contents, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(contents)
}
