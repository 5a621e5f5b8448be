package backends

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/upstream"
)

var mayWrite = upstream.ProbeOptions{MayWrite: true}

func wantNoKeys(t *testing.T, store *testenv.Redis) {
	t.Helper()
	testenv.Dial(t, store.Addr).Want(":0\r\n", "DBSIZE")
}

func TestExactWatchIsProvedOnlyOnRequest(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	if probe(t, server.Addr).Has(upstream.ExactWatch) {
		t.Error("it is claimed with no proof")
	}
	if err := lanes.CheckWatchIsolation(probeWith(t, server.Addr, mayWrite)); err != nil {
		t.Error(err)
	}
	wantNoKeys(t, server)
}

func TestExactWatchIsProvedOnANodeWithOneSlot(t *testing.T) {
	t.Parallel()
	n := startNode(t, freeBlock(t), "--cluster-require-full-coverage", "no")
	n.direct.Want(ok, "CLUSTER", "ADDSLOTS", "77")
	testenv.Eventually(t, "the node to serve", func() bool { return strings.Contains(n.direct.Do("CLUSTER", "INFO").Text(), "state:ok") })
	if err := lanes.CheckWatchIsolation(probeWith(t, n.Addr, mayWrite)); err != nil {
		t.Error(err)
	}
	wantNoKeys(t, n.Redis)
}

func TestARefusedWriteDoesNotDisproveExactWatch(t *testing.T) {
	t.Parallel()
	for code, setting := range map[string]string{
		"OOM":        "CONFIG SET maxmemory 1",
		"NOREPLICAS": "CONFIG SET min-replicas-to-write 1",
		"NOPERM":     "ACL SETUSER default -set",
		"READONLY":   "REPLICAOF " + strings.Replace(testenv.StartRedis(t).Addr, ":", " ", 1),
	} {
		server := testenv.StartRedis(t)
		testenv.Dial(t, server.Addr).Want(ok, words(setting)...)
		found := probeWith(t, server.Addr, mayWrite)
		if err := lanes.CheckWatchIsolation(found); !errors.Is(err, lanes.ErrWatchUntried) || !strings.HasPrefix(found.WriteRefusal, code) ||
			found.Has(upstream.ExactWatch) || (found.Denied&upstream.ExactWatch != 0) != (code == "NOPERM") {
			t.Errorf("%s: got %v, and %b denied", setting, err, found.Denied)
		}
	}
}

func TestAWatchThatMisleadsIsDisproved(t *testing.T) {
	t.Parallel()
	// Each says whether EXEC runs, and does so whatever has happened to the key.
	for _, runs := range []bool{true, false} {
		b := imitate(t, func() quirks {
			scratch := false
			return func(args []string, ask func(...string) resp.Value) resp.Value {
				switch {
				case args[0] == "WATCH":
					scratch = args[1] != "luagate:probe"
					return resp.OK
				case args[0] == "EXEC" && scratch && !runs:
					ask("DISCARD")
					return resp.RESP2.NullArray()
				case args[0] == "SET" && slices.Contains(args, "EX"):
					return resp.NewError("ERR syntax error")
				}
				return ask(args...)
			}
		})
		found := probeWith(t, b.addr, mayWrite)
		if !found.Has(upstream.Watch) || found.Has(upstream.ExactWatch) || found.WriteRefusal != "" {
			t.Errorf("EXEC runs: %v: got %b and %q", runs, found.Abilities, found.WriteRefusal)
		}
		wantNoKeys(t, b.stores[0])
	}
}
