package debugger

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

const twoWrites = "redis.call('set', KEYS[1], 'half')\nredis.call('set', KEYS[1], 'whole')\nreturn 1"

func TestSyncWritesAtOnceAndHoldsOnlyItsOwnLocks(t *testing.T) {
	t.Parallel()
	gate, redis := testenv.StartPair(t, "--busy-reply-threshold", "50ms")
	other := testenv.Dial(t, gate.Addr)
	s := debug(t, testenv.Dial(t, gate.Addr), "sync", twoWrites, "mine")
	s.expect(`<reply> "+OK"`, "step")
	testenv.Dial(t, redis.Addr).Want("$4\r\nhalf\r\n", "GET", "mine")

	contains(t, other.Do("GET", "mine").Text(), "BUSY")
	contains(t, other.Do("SCRIPT", "KILL").Text(), "UNKILLABLE")
	other.Want("+OK\r\n", "EVAL", "return redis.call('set', ARGV[1], 'roamed')", "0", "theirs")

	s.expect(`<reply> "roamed"`, "redis", "get", "theirs")
	s.expect("<reply> 2", "redis", "dbsize")
	s.expect("can read other keys but not write them", "redis", "del", "theirs")
	other.Want(":1\r\n", "DEL", "theirs")

	equal(t, s.finish(), ":1\r\n")
	other.Want("$5\r\nwhole\r\n", "GET", "mine")
}

func TestThePromptDoesNotWaitForEverForAnotherScriptsKeys(t *testing.T) {
	t.Parallel()
	gate, _ := testenv.StartPair(t, "--busy-reply-threshold", "0")
	first := debug(t, testenv.Dial(t, gate.Addr), "sync", twoWrites, "a")
	second := debug(t, testenv.Dial(t, gate.Addr), "sync", twoWrites, "b")
	first.Send("redis", "get", "b")
	second.expect("another script has locked those keys", "redis", "get", "a")
	contains(t, text(first.Receive()), "another script has locked those keys")
	equal(t, first.finish(), ":1\r\n")
	equal(t, second.finish(), ":1\r\n")
}

func TestOnlySyncReachesTheJournal(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "journal.aof")
	gate, _ := testenv.StartPair(t, "--journal", path, "--determinism", "strict")
	journal := func() string {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		return string(data)
	}
	before := journal()
	equal(t, debug(t, testenv.Dial(t, gate.Addr), "yes", twoWrites, "key").finish(), ":1\r\n")
	if after := journal(); after != before {
		t.Fatalf("the journal has grown to %q", after)
	}

	s := debug(t, testenv.Dial(t, gate.Addr), "sync", twoWrites, "key")
	s.expect("<reply> 5", "redis", "append", "key", "typed")
	s.finish()
	for _, value := range []string{"typed", "half", "whole"} {
		contains(t, journal(), "\r\n"+value+"\r\n")
	}
}

func TestKeysDoNotExpireAtThePrompt(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"yes", "sync"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			gate, redis := testenv.StartPair(t)
			s := debug(t, testenv.Dial(t, gate.Addr), mode, "redis.call('psetex', KEYS[1], 20, 'v')\nreturn redis.call('get', KEYS[1])", "key")
			s.expect(`"+OK"`, "step")
			direct := testenv.Dial(t, redis.Addr)
			run(t, direct, "PSETEX clock 40 v")
			testenv.Eventually(t, "a later key to expire", func() bool { return direct.Do("GET", "clock").IsNull() })
			equal(t, s.finish(), "$1\r\nv\r\n")
			testenv.Eventually(t, "the key to be gone", func() bool { return direct.Do("GET", "key").IsNull() })
		})
	}
}

func TestOnlySyncIsRecorded(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "traffic")
	gate, _ := testenv.StartPair(t, "--record", path)
	debug(t, testenv.Dial(t, gate.Addr), "yes", twoWrites, "discarded").finish()
	debug(t, testenv.Dial(t, gate.Addr), "sync", twoWrites, "kept").finish()
	gate.Signal(syscall.SIGTERM)
	gate.ExitCode(t)
	output, err := testenv.Command(t, "inspect", "--json", path).CombinedOutput()
	if err != nil || !strings.Contains(string(output), "kept") || strings.Contains(string(output), "discarded") {
		t.Fatalf("luagate inspect: %v\n%s", err, output)
	}
}
