package functions

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

func TestLibrariesMoveFromRedisToLuagateAndBack(t *testing.T) {
	gate, _ := testenv.StartPair(t)
	redis, c := withLibraries(t, testenv.StartRedis(t).Addr, tools, counter), testenv.Dial(t, gate.Addr)
	for _, move := range []struct{ from, to *testenv.Conn }{{redis, c}, {c, redis}} {
		move.to.Want(ok, "FUNCTION", "RESTORE", move.from.Do("FUNCTION", "DUMP").Text())
		move.from.Want(ok, "FUNCTION", "FLUSH")
		move.to.Want(":1\r\n", "FCALL", "count", "0")
		move.to.Want(":1\r\n", "FCALL", "incr", "1", "k")
		move.to.Want(bulk("1"), "FCALL_RO", "get", "1", "k")
	}
}

func TestTheJournalRestoresLibrariesAndTheEffectsOfCalls(t *testing.T) {
	for _, determinism := range []string{"effects", "strict"} {
		journal, dir := filepath.Join(t.TempDir(), "journal.aof"), t.TempDir()
		gate, _ := testenv.StartPair(t, "--journal", journal, "--journal-fsync", "always", "--determinism", determinism)
		c := withLibraries(t, gate.Addr, tools, counter)
		c.Want(":1\r\n", "FCALL", "count", "0")
		c.Want(":2\r\n", "FCALL", "count", "1", "counted")
		c.Want(":1\r\n", "FCALL", "incr", "1", "k")
		c.Want(ok, "FUNCTION", "DELETE", "counter")
		wantError(t, c.Do("FUNCTION", "LOAD", tools), "already exists")
		gate.Kill()

		if err := os.Link(journal, filepath.Join(dir, "appendonly.aof")); err != nil {
			t.Fatal(err)
		}
		restored := testenv.Dial(t, testenv.StartRedis(t, "--dir", dir, "--appendonly", "yes").Addr)
		restored.Want(bulk("2"), "GET", "counted")
		restored.Want(":2\r\n", "FCALL", "incr", "1", "k")
		wantError(t, restored.Do("FCALL", "count", "0"), "Function not found")
	}
}
