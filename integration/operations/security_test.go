package operations

import (
	"encoding/json"
	"net/http"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestAScriptCannotForgeAReply(t *testing.T) {
	gate, _ := testenv.StartPair(t)
	for _, protocol := range []string{"2", "3"} {
		c := testenv.Dial(t, gate.Addr)
		c.Do("HELLO", protocol)
		for _, script := range []string{
			"return {ok = ARGV[1]}", "return {err = ARGV[1]}", "return {{ok = ARGV[1]}, {err = ARGV[1]}}",
			"return redis.status_reply(ARGV[1])", "return redis.error_reply(ARGV[1])", "error(ARGV[1])", "error({err = ARGV[1]})",
			"return {big_number = ARGV[1]}", "return {verbatim_string = {format = ARGV[1], string = ARGV[1]}}",
			"return redis.call(ARGV[1])", "return redis.pcall('OBJECT', ARGV[1])", "return _G[ARGV[1]]",
			"return assert(loadstring('error(1)', ARGV[1]))()", "return [[\r\n+forged\r\n]] [[\r\n+forged\r\n]] +", "#!x\r+forged\r\n",
		} {
			c.Send("EVAL", script, "0", "x\r\n+forged\r\n")
			c.Send("PING")
			reply := c.Receive()
			if next := c.Receive(); string(next) != pong || reply.IsError() && strings.Count(string(reply), "\r") > 1 {
				t.Fatalf("%q gave %s and %s", script, reply, next)
			}
		}
	}
}

func TestAScriptCannotForgeALogLineOrAMetric(t *testing.T) {
	const forgery = "\"} 1\r\nforged{a=\"\x1b[2J\xff\"} 1\n{\"level\":\"error\"}\n"
	for format, isLine := range map[string]func([]byte) bool{
		"text": regexp.MustCompile(`^\d{4}-\d\d-\d\dT\S+\t(debug|info|warn)\t[^\r\x1b]*$`).Match,
		"json": func(line []byte) bool { return json.Valid(line) && strings.Contains(string(line), `"ts":`) },
	} {
		gate, _ := testenv.StartPair(t, "--log-format", format, "--log-level", "debug", "--http", freeAddress)
		c := testenv.Dial(t, gate.Addr)
		wantError(t, c.Do("EVAL", "--[["+forgery+"]] redis.log(redis.LOG_WARNING, ARGV[1]) error(ARGV[1])", "1", forgery, forgery), "forged")
		awaitLog(t, gate, `forged.*\n`)
		for line := range strings.Lines(gate.Output()) {
			if !isLine([]byte(line)) {
				t.Errorf("the %s log has the line %q", format, line)
			}
		}
		if _, metrics := get(t, gate, "/metrics"); strings.Contains(metrics+c.Do("INFO", "everything").Text(), "forged") {
			t.Error("the script's text is in the metrics or in INFO")
		}
	}
}

func TestAClientThatSpeaksHTTPIsDroppedBeforeItsBodyRuns(t *testing.T) {
	gate, redis := testenv.StartPair(t)
	for _, head := range []string{"POST / HTTP/1.1\r\n", "PUT / HTTP/1.1\r\nhost: example\r\n", "MULTI\r\nHost: example\r\nDISCARD\r\n"} {
		c := testenv.Dial(t, gate.Addr)
		c.SendRaw(head + "\r\nSET planted 1\r\n")
		awaitLog(t, gate, `speaks HTTP.*"`+c.LocalAddr().String())
		gate.AwaitInfo(t, "luagate_clients", "1")
		testenv.Dial(t, redis.Addr).Want(":0\r\n", "EXISTS", "planted")
	}
}

func TestNoPasswordShowsAnywhere(t *testing.T) {
	const password = "hunter2"
	for _, way := range []string{"url", "flag", "variable", "file", "key"} {
		t.Run("given as "+way, func(t *testing.T) {
			redis, mirror := testenv.StartRedis(t, "--requirepass", password), testenv.StartRedis(t, "--requirepass", "another")
			cmd := testenv.Command(t, "--listen", freeAddress, "--http", freeAddress, "--pprof", "--log-level", "debug",
				"--mirror", "redis://:"+password+"@"+mirror.Addr, "--upstream")
			cmd.Args = append(cmd.Args, map[string][]string{
				"url":      {"redis://default:" + password + "@" + redis.Addr},
				"flag":     {redis.Addr, "--upstream-password", password},
				"variable": {redis.Addr},
				"file":     {redis.Addr, "--upstream-password-file", writeFile(t, "password", "\ufeff"+password+"\r\n")},
				"key":      {redis.Addr, "--config", writeFile(t, "gate.toml", "upstream-password = '"+password+"'")},
			}[way]...)
			if way == "variable" {
				cmd.Env = append(cmd.Env, "LUAGATE_UPSTREAM_PASSWORD="+password)
			}
			gate := testenv.LaunchGateCommand(t, cmd)
			gate.AwaitServing(t)

			c := testenv.Dial(t, gate.Addr)
			shown := c.Do("AUTH", password+"-mistyped").Text()
			c.Want(ok, "AUTH", password)
			c.Want(one, "EVAL", "return redis.call('INCR', KEYS[1])", "1", "k")
			shown += c.Do("INFO", "everything").Text()
			redis.Kill()
			awaitStatus(t, gate, "/readyz", http.StatusServiceUnavailable)
			shown += testenv.Dial(t, gate.Addr).Do("PING").Text()
			awaitLog(t, gate, `mirror.*`+mirror.Addr)
			for _, path := range []string{"/metrics", "/readyz", "/debug/pprof/cmdline", "/debug/pprof/goroutine?debug=2", "/debug/vars"} {
				_, body := get(t, gate, path)
				shown += body
			}
			for line := range strings.Lines(shown + gate.Output()) {
				if strings.Contains(line, password) {
					t.Errorf("the password is in %q", line)
				}
			}
		})
	}
}

func TestAUnixSocketServesAndIsTakenOverOnlyWhenDead(t *testing.T) {
	redis, path := testenv.StartRedis(t), socketPath(t)
	args := []string{"--upstream", redis.Addr, "--listen", freeAddress, "--listen", "unix://" + path}
	wantRefusal := func() {
		t.Helper()
		if rival := testenv.Start(t, testenv.Command(t, args...)); rival.ExitCode(t) != 1 || !strings.Contains(rival.Output(), path) {
			t.Errorf("got %q", rival.Output())
		}
	}
	first := testenv.StartGate(t, args...)
	wantRefusal()
	testenv.DialUnix(t, path).Want(one, "EVAL", "return 1", "0")

	first.Kill()
	second := testenv.StartGate(t, args...)
	testenv.DialUnix(t, path).Want(one, "EVAL", "return 1", "0")
	second.Signal(syscall.SIGTERM)
	second.ExitCode(t)

	// This fails unless the socket was removed.
	must(os.OpenFile(path, os.O_CREATE|os.O_EXCL, 0o600)).Close()
	wantRefusal()
	if !must(os.Stat(path)).Mode().IsRegular() {
		t.Error("a file was replaced")
	}
}
