package debugger

import (
	"bytes"
	"context"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

var update = flag.Bool("update", false, "record the transcripts from the installed redis-server, which must be 7.0.15")

var cliFlags = map[string]string{"yes": "--ldb", "sync": "--ldb-sync-mode"}

// Each case is testdata/NAME.lua, what is typed in NAME.input, and what Redis
// made redis-cli print in NAME.MODE.golden.
var transcripts = map[string][]string{
	"lines": {"sync"}, "functions": {"sync"}, "prompt": {"yes"}, "syntax": {"yes"},
	"calls": {"yes", "sync"}, "abort": {"yes", "sync"}, "failure": {"yes", "sync"},
}

func TestRedisCLIPrintsWhatItDoesWithRedis(t *testing.T) {
	t.Parallel()
	// Without a limit, a slow machine cannot turn a stop into BUSY for the next case.
	gate, _ := testenv.StartPair(t, "--busy-reply-threshold", "0", testenv.Dialect70)
	port := gate.Port
	if *update {
		redis := testenv.StartRedis(t)
		contains(t, testenv.Dial(t, redis.Addr).Do("INFO", "server").Text(), "redis_version:7.0.15")
		port = redis.Port
	}
	conn := testenv.Dial(t, testenv.Loopback(port))
	for name, modes := range transcripts {
		for _, mode := range modes {
			run(t, conn, "FLUSHALL", "SELECT 1", "SET text other", "SELECT 0",
				"SET text hello", "HSET hash n 1 m 2", "SADD set 1 2", "ZADD ranks 1 a")
			t.Run(name+" "+mode, func(t *testing.T) {
				compare(t, filepath.Join("testdata", name+"."+mode+".golden"), driveCLI(t, port, name, mode))
			})
		}
	}
}

// incidental matches colours, and the addresses of functions.
var incidental = regexp.MustCompile("\x1b\\[[0-9;]*m|@0x[0-9a-f]+")

func driveCLI(t *testing.T, port int, name, mode string) string {
	input, err := os.ReadFile(filepath.Join("testdata", name+".input"))
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	cmd := exec.CommandContext(ctx, "redis-cli", "-h", "127.0.0.1", "-p", strconv.Itoa(port), cliFlags[mode],
		"--eval", filepath.Join("testdata", name+".lua"), "key", ",", "2")
	cmd.Stdin, cmd.Env = bytes.NewReader(input), []string{"HOME=" + t.TempDir()}
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("redis-cli: %v\n%s", err, output)
	}
	return incidental.ReplaceAllString(string(output), "")
}

func compare(t *testing.T, path, got string) {
	if *update {
		if err := os.WriteFile(path, []byte(got), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	want, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	gotLines, wantLines := strings.Split(got+"<end>", "\n"), strings.Split(string(want)+"<end>", "\n")
	for i := range min(len(gotLines), len(wantLines)) {
		if gotLines[i] != wantLines[i] {
			t.Fatalf("%s:%d:\n got %q\nwant %q", path, i+1, gotLines[i], wantLines[i])
		}
	}
}

func TestScriptDebugOutsideASession(t *testing.T) {
	t.Parallel()
	gate, _ := testenv.StartPair(t)
	c := testenv.Dial(t, gate.Addr)
	const harmless = "redis.debug(1, {}) return {redis.breakpoint() == false, select('#', redis.debug())}"
	c.Want("*2\r\n:1\r\n:0\r\n", "EVAL", harmless, "0")
	c.Want("-ERR Use SCRIPT DEBUG YES/SYNC/NO\r\n", "SCRIPT", "DEBUG", "maybe")
	run(t, c, "MULTI", "SCRIPT DEBUG YES")
	c.Want("*1\r\n-ERR SCRIPT DEBUG must be called outside a pipeline\r\n", "EXEC")

	sha := c.Do("SCRIPT", "LOAD", harmless).Text()
	run(t, c, "SCRIPT DEBUG SYNC")
	c.Want("-ERR Please use EVAL instead of EVALSHA for debugging\r\n", "EVALSHA", sha, "0")
	run(t, c, "SCRIPT DEBUG NO")
	c.Want("*2\r\n:1\r\n:0\r\n", "EVALSHA", sha, "0")

	s := debug(t, c, "sync", harmless)
	s.expect("redis.breakpoint()", "help")
	testenv.Dial(t, gate.Addr).Want("*2\r\n:1\r\n:0\r\n", "EVALSHA", sha, "0")
	equal(t, s.finish(), "*2\r\n$-1\r\n:0\r\n")
}

func TestOutputIsBounded(t *testing.T) {
	t.Parallel()
	gate, _ := testenv.StartPair(t, "--busy-reply-threshold", "1m")
	s := debug(t, testenv.Dial(t, gate.Addr), "sync", `local t, text = {}, string.rep('x', 100000)
		for i = 1, 100 do t[i] = t end
		for i = 1, 100 do redis.debug(text) end
		return 1`)
	s.Do("break", "4")
	contains(t, text(s.Do("continue")), "more lines were dropped")
	s.expect("<hint> The above reply was trimmed", "print", "t") // in full it has 100^10 parts
	equal(t, s.finish(), ":1\r\n")
}
