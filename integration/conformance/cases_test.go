package conformance

import (
	"fmt"
	"maps"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

// topic is the name of a file of cases and of its golden file.
type topic string

func (p topic) casesPath() string  { return filepath.Join("testdata", string(p)+".cases") }
func (p topic) goldenPath() string { return filepath.Join("testdata", string(p)+".golden") }

func topics(t *testing.T) []topic {
	t.Helper()
	paths, err := filepath.Glob(topic("*").casesPath())
	if err != nil || len(paths) == 0 {
		t.Fatalf("found no cases (error: %v)", err)
	}
	var all []topic
	for _, path := range paths {
		all = append(all, topic(strings.TrimSuffix(filepath.Base(path), ".cases")))
	}
	return all
}

func splitCommand(t *testing.T, line string) []string {
	t.Helper()
	if script, ok := strings.CutPrefix(line, "lua: "); ok {
		return []string{"EVAL", script, "0"}
	}
	return testenv.Words(t, line)
}

// play runs a case through the server at addr, whose data is at dataAddr, and
// returns the lines of its outcome: each reply, and then each key.
func play(t *testing.T, c testenv.Section, addr, dataAddr string) []string {
	t.Helper()
	reset(t, addr)
	began := time.Now()
	conn := testenv.Dial(t, addr)
	defer conn.Close()
	var outcome []string
	for _, line := range c.Lines {
		args := splitCommand(t, line)
		reply, err := conn.TryDo(args...)
		switch {
		case err != nil:
			t.Fatalf("%s: %v", line, err)
		case strings.EqualFold(args[0], "hello") && !reply.IsError(): // it has the connection's id
			outcome = append(outcome, "hello")
		default:
			outcome = append(outcome, "reply "+strconv.QuoteToASCII(string(reply)))
		}
	}
	conn.Want(string(resp.OK), "QUIT") // so no reply was followed by a stray frame

	data := testenv.Dataset(t, dataAddr)
	for _, key := range slices.Sorted(maps.Keys(data)) {
		outcome = append(outcome, fmt.Sprintf("key %+q %s", key, withoutClock(t, data[key], began)))
	}
	return outcome
}

func reset(t *testing.T, addr string) {
	t.Helper()
	conn := testenv.Dial(t, addr)
	defer conn.Close()
	conn.Want(string(resp.OK), "FLUSHALL")
	conn.Want(string(resp.OK), "SCRIPT", "FLUSH")
	conn.Do("FUNCTION", "FLUSH") // if it fails, so do the cases of functions, and only they
}

// withoutClock turns a deadline that a case set as a TTL into whole minutes
// from the case's start. The cases' absolute deadlines are decades away.
func withoutClock(t *testing.T, description string, began time.Time) string {
	t.Helper()
	kind, rest, _ := strings.Cut(description, " deadline=")
	digits, value, _ := strings.Cut(strings.ReplaceAll(rest, "\n", ""), " ")
	deadline, err := strconv.ParseInt(digits, 10, 64)
	value = strings.TrimSpace(value)
	switch {
	case err != nil:
		t.Fatalf("no deadline in %q", description)
	case deadline < 0:
		return kind + " " + value
	case deadline < began.AddDate(1, 0, 0).UnixMilli():
		return fmt.Sprintf("%s ttl=%dmin %s", kind, (deadline-began.UnixMilli())/time.Minute.Milliseconds(), value)
	}
	return fmt.Sprintf("%s deadline=%d %s", kind, deadline, value)
}
