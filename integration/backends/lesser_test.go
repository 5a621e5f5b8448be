package backends

import (
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/luagate/luagate/internal/lua/dialect"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/testenv"
)

var lesserBackends = map[string]func(*testing.T) backend{
	"scripting denied": startWithScriptingDenied,
	"bare Redis":       startBareRedis,
	"twemproxy":        startTwemproxy,
	"redka's quirks":   imitateRedka,
	"Pika's quirks":    imitatePika,
	"godis's quirks":   imitateGodis,
	"nodis's quirks":   imitateNodis,
	"SugarDB's quirks": imitateSugarDB,
}

func TestLesserBackendsGetScripting(t *testing.T) {
	t.Parallel()
	for name, start := range lesserBackends {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			gate := testenv.StartGate(t, "--upstream", start(t).addr)
			for name, check := range map[string]func(*testing.T, *testenv.Gate){
				"go-redis loses no update":            checkNoLostUpdate,
				"a failed call keeps earlier writes":  checkFailedCall,
				"transactions take scripts":           checkTransactions,
				"blocked clients wait for the script": checkBlockingPop,
				"deadlines stay":                      checkDeadlines,
				"TIME works":                          checkTime,
				"INFO counts scripts":                 checkInfo,
				"COMMAND knows scripting":             checkDiscovery,
				"ECHO and PING answer":                checkEcho,
				"each client gets its own replies":    checkOwnReplies,
			} {
				t.Run(name, func(t *testing.T) { check(t, gate) })
			}
		})
	}
}

func checkNoLostUpdate(t *testing.T, gate *testenv.Gate) {
	client, script := newClient(t, gate.Addr), redis.NewScript(increment)
	concurrently(t, 6, 25, func(worker int) error {
		if worker == 0 {
			return client.Incr(t.Context(), "count").Err()
		}
		return script.Run(t.Context(), client, []string{"count"}).Err()
	})
	if n, err := client.Get(t.Context(), "count").Int(); n != 150 {
		t.Errorf("got %d, %v, want 150", n, err)
	}
}

func checkOwnReplies(t *testing.T, gate *testenv.Gate) {
	client := newClient(t, gate.Addr)
	concurrently(t, 6, 10, func(worker int) error {
		key, pipeline := fmt.Sprint("own", worker), client.Pipeline()
		pipeline.Set(t.Context(), key, key, 0)
		plain, scripted := pipeline.Get(t.Context(), key), pipeline.Eval(t.Context(), "return redis.call('GET', KEYS[1])", []string{key})
		if _, err := pipeline.Exec(t.Context()); err != nil || plain.Val() != key || scripted.Val() != key {
			return fmt.Errorf("%s: got %v and %v", key, plain, scripted)
		}
		return nil
	})
}

func checkEcho(t *testing.T, gate *testenv.Gate) {
	c := testenv.Dial(t, gate.Addr)
	c.Want("+PONG\r\n", "PING")
	c.Want(bulk("a b"), "PING", "a b")
	c.Want(bulk(""), "ECHO", "")
	c.Want(bulks("a", "b"), eval("return {redis.call('ECHO', 'a'), redis.call('PING', 'b')}")...)
	wantError(t, c, "wrong number of arguments", "PING", "a", "b")
	c.Want(ok, "MULTI")
	c.Want(queued, "PING")
	c.Want(queued, "ECHO", "a")
	c.Want("*2\r\n+PONG\r\n"+bulk("a"), "EXEC")
}

func checkFailedCall(t *testing.T, gate *testenv.Gate) {
	c := testenv.Dial(t, gate.Addr)
	c.Want(ok, "SET", "text", "x")
	wantError(t, c, "not an integer", eval(`redis.call('SET', KEYS[1], 1) redis.call('SET', KEYS[2], 2)
		redis.call('INCR', KEYS[3]) redis.call('SET', KEYS[1], 3)`, "first", "second", "text")...)
	c.Want(bulks("1", "2"), "MGET", "first", "second")
}

func checkTransactions(t *testing.T, gate *testenv.Gate) {
	c := testenv.Dial(t, gate.Addr)
	c.Want(ok, "MULTI")
	c.Want(queued, "SET", "n", "1")
	c.Want(queued, eval(increment, "n")...)
	c.Want(queued, "INCR", "n")
	c.Want("*3\r\n+OK\r\n:2\r\n:3\r\n", "EXEC")

	c.Want(ok, "MULTI")
	c.Want(queued, eval(increment, "n")...)
	c.Want(ok, "DISCARD")

	c.Want(ok, "MULTI")
	c.Want(queued, eval(increment, "n")...)
	wantError(t, c, "wrong number of arguments", "EVAL", "return 1")
	wantError(t, c, "EXECABORT", "EXEC")

	c.Want(ok, "MULTI")
	c.Want(queued, "INCR", "n")
	c.Want("*1\r\n:4\r\n", "EXEC")
}

func checkBlockingPop(t *testing.T, gate *testenv.Gate) {
	c, waiter := testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
	c.Want("*-1\r\n", "BLPOP", "jobs", "0.01")
	waiter.Send("BLPOP", "none", "jobs", "0")
	gate.AwaitInfo(t, "luagate_blocked_clients", "1")
	c.Want(bulk("a"), eval("redis.call('RPUSH', KEYS[1], 'a', 'b') return redis.call('LPOP', KEYS[1])", "jobs")...)
	if got := waiter.Receive(); string(got) != bulks("jobs", "b") {
		t.Errorf("the blocked client got %v", got)
	}
}

func checkDeadlines(t *testing.T, gate *testenv.Gate) {
	c := testenv.Dial(t, gate.Addr)
	c.Want(":2\r\n", eval("redis.call('SET', KEYS[1], 1, 'EX', 1000) redis.call('GET', KEYS[1]) return redis.call('INCR', KEYS[1])", "mortal")...)
	if ttl, _ := c.Do("TTL", "mortal").Int(); ttl < 900 || ttl > 1000 {
		t.Errorf("the TTL is %d", ttl)
	}
}

func checkTime(t *testing.T, gate *testenv.Gate) {
	c := testenv.Dial(t, gate.Addr)
	for _, args := range [][]string{{"TIME"}, eval("return redis.call('TIME')")} {
		before := time.Now().Unix()
		reply := c.Do(args...)
		if seconds, _ := resp.ParseInt(reply.At(0).Bytes()); reply.Len() != 2 || seconds < before || seconds > time.Now().Unix() {
			t.Errorf("%q: got %v at %d", args, reply, before)
		}
	}
}

func checkInfo(t *testing.T, gate *testenv.Gate) {
	c := testenv.Dial(t, gate.Addr)
	c.Want(ok, "SCRIPT", "FLUSH")
	c.Do("SCRIPT", "LOAD", "return 1")
	c.Do(eval("return 2")...)
	for _, args := range [][]string{{"INFO"}, {"INFO", "memory"}} {
		if info := c.Do(args...).Text(); strings.Count(info, "number_of_cached_scripts:") != 1 || !strings.Contains(info, "number_of_cached_scripts:2\r\n") {
			t.Errorf("%q: got %q", args, info)
		}
	}
	if info := c.Do("INFO", "server").Text(); strings.Count(info, "redis_version:") != 1 || dialect.VersionNumber(wire.InfoField(info, "redis_version")) < dialect.VersionNumber("7.0") {
		t.Errorf("libraries look for a version, and INFO server is %q", info)
	}
}

func checkDiscovery(t *testing.T, gate *testenv.Gate) {
	c := testenv.Dial(t, gate.Addr)
	commands, err := newClient(t, gate.Addr).Command(t.Context()).Result()
	if err != nil {
		t.Fatal(err)
	}
	for name, arity := range map[string]int8{"eval": -3, "evalsha": -3, "eval_ro": -3, "evalsha_ro": -3, "script": -2, "get": 2} {
		if commands[name] == nil || commands[name].Arity != arity {
			t.Errorf("COMMAND has %+v for %s", commands[name], name)
		}
	}
	c.Want(":"+strconv.Itoa(c.Do("COMMAND").Len())+"\r\n", "COMMAND", "COUNT")
	if info := c.Do("COMMAND", "INFO", "EVALSHA", "nonesuch", "get"); info.At(0).At(0).Text() != "evalsha" ||
		!info.At(1).IsNull() || info.At(2).At(0).Text() != "get" {
		t.Errorf("COMMAND INFO: got %v", info)
	}
	c.Want(bulks("a", "b"), "COMMAND", "GETKEYS", "EVAL", "return 1", "2", "a", "b", "c")
	c.Want(bulks("a", "c"), "COMMAND", "GETKEYS", "MSET", "a", "b", "c", "d")
}

func TestWhatABackendLacksIsRefusedInWords(t *testing.T) {
	t.Parallel()
	const unknownCommand, oneDatabase = "unknown command", "out of range"
	for name, refusals := range map[string]map[string]string{
		"bare Redis":     {"HELLO 3": unknownCommand, "WATCH k": unknownCommand, "PTTL k": unknownCommand, "CLIENT ID": unknownCommand},
		"redka's quirks": {"SELECT 1": oneDatabase, "WATCH k": unknownCommand},
		"twemproxy": {
			"HELLO 3": unknownCommand, "CLIENT SETINFO lib-name x": unknownCommand, "CLIENT SETNAME x": unknownCommand,
			"COMMAND DOCS": unknownCommand, "COMMAND NONESUCH": unknownCommand,
			"CONFIG GET save": unknownCommand, "WATCH k": unknownCommand, "SELECT 1": oneDatabase, "GET": "wrong number of arguments",
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := testenv.Dial(t, testenv.StartGate(t, "--upstream", lesserBackends[name](t).addr).Addr)
			for line, refusal := range refusals {
				wantError(t, c, refusal, words(line)...)
			}
			if refusals["SELECT 1"] != "" {
				wantError(t, c, oneDatabase, eval("return redis.call('SELECT', 1)")...)
			}
			c.Want(ok, "SELECT", "0")
			c.Want(":1\r\n", eval(increment, "k")...)
		})
	}
}

func TestWatchGuardsATransactionWithAScript(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*testing.T) backend{
		"godis's quirks": imitateGodis,
		"nodis's quirks": imitateNodis,
		"a user without PING": func(t *testing.T) backend {
			return redisBackend(t, words("--user default on nopass ~* &* +@all -ping")...)
		},
	} {
		t.Run(name, func(t *testing.T) {
			gate := testenv.StartGate(t, "--upstream", start(t).addr)
			c, other := testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
			wantExec := func(reply string) {
				t.Helper()
				c.Want(ok, "MULTI")
				c.Want(queued, eval(increment, "n")...)
				c.Want(reply, "EXEC")
			}
			c.Want(ok, "WATCH", "n")
			other.Want(ok, "SET", "n", "10")
			wantExec("*-1\r\n")
			c.Want(ok, "WATCH", "n")
			wantExec("*1\r\n:11\r\n")
			c.Want(ok, "WATCH", "n")
			c.Want(ok, "UNWATCH")
			other.Want(ok, "SET", "n", "20")
			c.Want(ok, "WATCH", "m")
			wantExec("*1\r\n:21\r\n")
		})
	}
}

func TestWithoutPipeliningCommandsOfSeveralRepliesKeepTheirOrder(t *testing.T) {
	t.Parallel()
	gate := testenv.StartGate(t, "--upstream", withoutPipelining(t, redisBackend(t)).addr)
	checkTransactions(t, gate)
	checkOwnReplies(t, gate)
	checkBlockingPop(t, gate)
	c := testenv.Dial(t, gate.Addr)
	c.SendRaw(bulks("SUBSCRIBE", "a", "b", "c") + bulks("PING", "x") + bulks("UNSUBSCRIBE", "a", "b", "c") + bulks("ECHO", "y") + bulks("GET", "n"))
	var got []string
	for range 9 {
		reply := c.Receive()
		got = append(got, reply.At(1).Text()+reply.Text())
	}
	if strings.Join(got, " ") != "a b c x a b c y 4" {
		t.Errorf("got %q", got)
	}
}

func TestAClientStaysOnRESP2IfItsUpstreamDoes(t *testing.T) {
	t.Parallel()
	c := testenv.Dial(t, testenv.StartGate(t, "--upstream", imitatePika(t).addr).Addr)
	if hello := c.Do("HELLO", "3"); hello.Kind() != resp.Array {
		t.Fatalf("HELLO 3: got %v", hello)
	}
	c.Want("$-1\r\n", "GET", "missing")
	c.Want("$-1\r\n", eval(get("missing"))...)
	c.Want(bulks("f", "v"), eval("redis.setresp(3) redis.call('HSET', 'h', 'f', 'v') return redis.call('HGETALL', 'h')")...)
}

func TestOneScriptSpansTwemproxysShards(t *testing.T) {
	t.Parallel()
	b := startTwemproxy(t)
	alone, shards := testenv.Dial(t, b.addr), []*testenv.Conn{testenv.Dial(t, b.stores[0].Addr), testenv.Dial(t, b.stores[1].Addr)}
	var keys []string
	for _, shard := range shards {
		keys = append(keys, keyWhere(func(key string) bool {
			alone.Want(ok, "SET", key, "100")
			return shard.Do("GET", key).Text() != ""
		}))
	}
	const transfer = `
		local from, to = tonumber(redis.call('GET', KEYS[1]) or 0), tonumber(redis.call('GET', KEYS[2]) or 0)
		redis.call('SET', KEYS[1], from - 1)
		redis.call('SET', KEYS[2], to + 1)
		return from + to`

	gate := testenv.StartGate(t, "--upstream", b.addr)
	client, script := newClient(t, gate.Addr), redis.NewScript(transfer)
	var torn atomic.Int64
	concurrently(t, 6, 30, func(worker int) error {
		if worker < 4 {
			sum, err := script.Run(t.Context(), client, keys).Int()
			torn.Add(int64(max(sum-200, 200-sum)))
			return err
		}
		values, err := client.MGet(t.Context(), keys...).Result()
		sum := 0
		for _, value := range values {
			n, _ := strconv.Atoi(value.(string))
			sum += n
		}
		torn.Add(int64(max(sum-200, 200-sum)))
		return err
	})
	if torn.Load() != 0 {
		t.Error("a script or an MGET has seen half a transfer")
	}
	shards[0].Want(bulk("-20"), "GET", keys[0])
	shards[1].Want(bulk("220"), "GET", keys[1])
	for _, shard := range shards {
		if stats := shard.Do("INFO", "commandstats").Text(); strings.Contains(stats, "cmdstat_eval") {
			t.Errorf("a script has reached a shard:\n%s", stats)
		}
	}

	// twemproxy alone runs the script on the first key's shard, where the second key does not belong.
	alone.Want(":-20\r\n", eval(transfer, keys...)...)
	shards[0].Want(bulk("1"), "GET", keys[1])
	shards[1].Want(bulk("220"), "GET", keys[1])
}

func TestTwemproxysPasswordGuardsScripts(t *testing.T) {
	t.Parallel()
	b := startTwemproxyWith(t, "redis_auth: data", "--requirepass", "data")
	gate := testenv.StartGate(t, "--upstream", "redis://:data@"+b.addr)
	stranger := testenv.Dial(t, gate.Addr)
	wantError(t, stranger, "NOAUTH", eval("return 1")...)
	wantError(t, stranger, "invalid password", "AUTH", "other")
	wantError(t, stranger, "NOAUTH", eval(increment, "n")...)
	logIn(t, gate.Addr).Want(":1\r\n", eval(increment, "n")...)

	client := redis.NewClient(&redis.Options{Addr: gate.Addr, Password: "data", ReadTimeout: testenv.Patience})
	defer client.Close()
	if n, err := client.Eval(t.Context(), increment, []string{"n"}).Int(); n != 2 {
		t.Errorf("got %d, %v", n, err)
	}
}

func TestACommandThatTwemproxyHangsUpOnHarmsOnlyItsClient(t *testing.T) {
	t.Parallel()
	gate := testenv.StartGate(t, "--upstream", startTwemproxy(t).addr)
	bystander := testenv.Dial(t, gate.Addr)
	bystander.Want(":1\r\n", eval(increment, "n")...)
	for _, args := range [][]string{{"KEYS", "*"}, eval("return redis.call('KEYS', '*')")} {
		if reply, err := testenv.Dial(t, gate.Addr).TryDo(args...); err == nil && !reply.IsError() {
			t.Errorf("%q: got %v", args, reply)
		}
	}
	bystander.Want(":2\r\n", eval(increment, "n")...)
}
