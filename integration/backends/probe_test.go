package backends

import (
	"strings"
	"sync/atomic"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/upstream"
)

const allButCluster = (upstream.Cluster - 1) | upstream.HelloInMulti | upstream.Pipelining | upstream.PExpire | upstream.Echo

func probe(t *testing.T, url string) *upstream.Capabilities {
	t.Helper()
	return probeWith(t, url, upstream.ProbeOptions{})
}

func probeWith(t *testing.T, url string, options upstream.ProbeOptions) *upstream.Capabilities {
	t.Helper()
	endpoint, err := upstream.Open(url, upstream.Options{})
	if err != nil {
		t.Fatal(err)
	}
	found, err := upstream.Probe(t.Context(), endpoint, options)
	if err != nil {
		t.Fatal(err)
	}
	return found
}

func TestProbeJudgesByBehaviour(t *testing.T) {
	t.Parallel()
	const deadlines = upstream.PTTL | upstream.PExpire | upstream.ExpireTime
	for name, want := range map[string]upstream.Ability{
		"scripting denied": allButCluster,
		"bare Redis":       upstream.Pipelining | upstream.Echo | upstream.PExpire | upstream.Databases | upstream.ExpireTime | upstream.Type,
		"twemproxy":        upstream.Pipelining | upstream.PTTL | upstream.PExpire | upstream.Type | upstream.CommandTable,
		"redka's quirks":   upstream.Pipelining | upstream.Echo | upstream.PExpire | upstream.Transactions | upstream.Type,
		"godis's quirks":   upstream.Pipelining | upstream.Watch | upstream.Databases | deadlines | upstream.Type | upstream.Info | upstream.CommandTable,
		"SugarDB's quirks": upstream.Hello | upstream.Echo | upstream.Databases | deadlines | upstream.Type | upstream.ACL,
		"Pika's quirks":    allButCluster &^ (upstream.RESP3 | upstream.HelloInMulti),
	} {
		t.Run(name, func(t *testing.T) {
			found := probe(t, lesserBackends[name](t).addr)
			if found.Abilities != want || found.HangsUp != (name == "twemproxy") {
				t.Errorf("got %017b and HangsUp %v, want %017b", found.Abilities, found.HangsUp, want)
			}
		})
	}
}

func TestProbeIsNotMisled(t *testing.T) {
	t.Parallel()
	t.Run("by a key with its own key's name", func(t *testing.T) {
		server := testenv.StartRedis(t)
		testenv.Dial(t, server.Addr).Want(":1\r\n", "SADD", "luagate:probe", "x")
		if found := probe(t, server.Addr); found.Abilities != allButCluster {
			t.Errorf("got %017b", found.Abilities)
		}
	})
	t.Run("by a user with few rights", func(t *testing.T) {
		server := testenv.StartRedis(t, "--user", "gate", "on", ">secret", "+ping")
		const forLuagate = upstream.Config | upstream.Subscriptions
		found := probe(t, "redis://gate:secret@"+server.Addr)
		if found.Abilities != allButCluster&^forLuagate || found.Denied&allButCluster != allButCluster&^(upstream.Hello|upstream.RESP3|upstream.Pipelining) {
			t.Errorf("got %017b, and %017b denied", found.Abilities, found.Denied)
		}
	})
	t.Run("by a pause of writes", func(t *testing.T) {
		t.Parallel()
		server := testenv.StartRedis(t)
		testenv.Dial(t, server.Addr).Want(ok, words("CLIENT PAUSE 600000 WRITE")...)
		if found := probe(t, server.Addr); found.Abilities != allButCluster {
			t.Errorf("got %017b", found.Abilities)
		}
	})
	t.Run("by one lost connection", func(t *testing.T) {
		var dropped atomic.Bool
		b := imitate(t, func() quirks {
			return func(args []string, ask func(...string) resp.Value) resp.Value {
				if args[0] == "PTTL" && !dropped.Swap(true) {
					return nil
				}
				return ask(args...)
			}
		})
		if found := probe(t, b.addr); found.Abilities != allButCluster || found.HangsUp || !dropped.Load() {
			t.Errorf("got %017b and HangsUp %v", found.Abilities, found.HangsUp)
		}
	})
	t.Run("by twemproxy's shards being down", func(t *testing.T) {
		b := startTwemproxy(t)
		for _, shard := range b.stores {
			shard.Kill()
		}
		if found := probe(t, b.addr); !found.Has(upstream.Pipelining | upstream.PTTL | upstream.PExpire | upstream.Type) {
			t.Errorf("got %017b", found.Abilities)
		}
	})
}

func TestNeitherStartingNorDoctorWritesOrRunsAScript(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t)
	direct := testenv.Dial(t, server.Addr)
	direct.Want(ok, "SET", "luagate:probe", "mine", "EX", "1000")
	state := func() string {
		info := direct.Do("INFO", "everything").Text()
		var fields []string
		for _, name := range words("rdb_changes_since_last_save number_of_cached_scripts number_of_functions") {
			fields = append(fields, name+":"+wire.InfoField(info, name))
		}
		return strings.Join(fields, " ")
	}
	const untouched = "rdb_changes_since_last_save:1 number_of_cached_scripts:0 number_of_functions:0"
	wantReport(t, runDoctor(t, 0, nil, "--upstream", server.Addr), "open This user can run")
	testenv.StartGate(t, "--upstream", server.Addr)
	if got := state(); got != untouched {
		t.Errorf("got %s", got)
	}
	for line := range strings.Lines(direct.Do("INFO", "commandstats").Text()) {
		name, stats, _ := strings.Cut(strings.TrimPrefix(line, "cmdstat_"), ":")
		flags := string(direct.Do("COMMAND", "INFO", name).At(0).At(2))
		if strings.Contains(flags, "+write") && (name != "set" || !strings.HasPrefix(stats, "calls=1,")) {
			t.Errorf("a write was sent: %s", line)
		}
	}
}
