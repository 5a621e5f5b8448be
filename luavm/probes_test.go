package luavm_test

import (
	"flag"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/luavm"
)

var record = flag.Bool("record", false, "rewrite the replies in testdata from the installed redis-server, which must be 7.0.15")

const replyMark = "\t=> "

// A file of probes has one script to a line, and under each the reply of Redis.
// In a script, ¶ stands for a line break, and «300|text» for text 300 times,
// with @ counting from 1. Scripts that start with "--resp3¶" have a RESP3 client.
var repetition = regexp.MustCompile(`«(\d+)\|([^»]*)»`)

func expandProbe(line string) string {
	return repetition.ReplaceAllStringFunc(strings.ReplaceAll(line, "¶", "\n"), func(match string) string {
		parts := repetition.FindStringSubmatch(match)
		count, _ := strconv.Atoi(parts[1])
		var text strings.Builder
		for i := range count {
			text.WriteString(strings.ReplaceAll(parts[2], "@", strconv.Itoa(i+1)))
		}
		return text.String()
	})
}

func probeInput(script string) luavm.Input {
	in := luavm.Input{Keys: [][]byte{[]byte("k")}, Args: [][]byte{[]byte("1"), []byte("two"), []byte("3.5")}, Protocol: 2}
	if strings.HasPrefix(script, "--resp3\n") {
		in.Protocol = 3
	}
	return in
}

// spell writes a reply on one line, without the digest of its script.
func spell(reply, script string) string {
	return replyMark + strconv.Quote(strings.ReplaceAll(reply, luavm.SHA([]byte(script)), "SHA"))
}

func TestProbesAnswerAsRecordedFromRedis(t *testing.T) {
	files, err := filepath.Glob("testdata/*.probes")
	if err != nil || len(files) == 0 {
		t.Fatal("no probes", err)
	}
	server := testenv.StartRedis(t)
	admin, upstream := testenv.Dial(t, server.Addr), forwarding(testenv.Dial(t, server.Addr))
	for _, file := range files {
		if *record {
			recordProbes(t, admin, file)
		}
		lines := readLines(t, file)
		for i, line := range lines {
			if !isProbe(line) {
				continue
			}
			admin.Do("FLUSHALL")
			script := expandProbe(line)
			if got := spell(eval(t, script, probeInput(script), upstream), script); got != lines[i+1] {
				t.Errorf("%s:%d: %s\n got%.300s\nwant%.300s", file, i+1, line, got, lines[i+1])
			}
		}
	}
}

func isProbe(line string) bool {
	return line != "" && !strings.HasPrefix(line, "# ") && !strings.HasPrefix(line, replyMark)
}

func readLines(t testing.TB, file string) []string {
	t.Helper()
	text, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	return strings.Split(string(text), "\n")
}

func recordProbes(t *testing.T, redis *testenv.Conn, file string) {
	t.Helper()
	var out []string
	for _, line := range readLines(t, file) {
		if !strings.HasPrefix(line, replyMark) {
			out = append(out, line)
		}
		if isProbe(line) {
			script := expandProbe(line)
			redis.Do("FLUSHALL")
			redis.Do("SCRIPT", "FLUSH")
			redis.Do("HELLO", strconv.Itoa(probeInput(script).Protocol))
			out = append(out, spell(string(redis.Do("EVAL", script, "1", "k", "1", "two", "3.5")), script))
		}
	}
	if err := os.WriteFile(file, []byte(strings.Join(out, "\n")), 0o644); err != nil {
		t.Fatal(err)
	}
}
