package commits

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

var (
	scripts = flag.Int("scripts", 400, "how many random scripts each user runs")
	seed    = flag.Uint64("seed", 1, "the seed of the random scripts")
)

// forms are commands with placeholders: K for a key, N for a number that is
// sometimes none, V for a value. Deadlines are absolute, so that data compare.
var forms = []string{
	"SET K V", "SET K V", "SET K V NX", "SET K V XX", "SET K V GET", "SET K V KEEPTTL", "SET K V EXAT 4102444800",
	"SET K V EX 0", "SET K V NX XX", "SETNX K V", "MSET K V K V", "MSET K V K", "GET K", "INCR K", "INCRBY K N", "APPEND K V",
	"DEL K", "DEL K K", "UNLINK K", "EXISTS K", "TYPE K", "RENAME K K", "COPY K K", "PERSIST K",
	"EXPIREAT K 4102444801", "PEXPIREAT K 4102444802000 GT", "EXPIREAT K 4102444700 LT", "EXPIREAT K N NX", "EXPIRE K -1",
	"EXPIRE K 9223372036854775807", "EXPIREAT K 1 NX GT", "PEXPIRETIME K",
	"HSET K V V", "HSET K V V", "HSET K V V V", "HMSET K V V V V", "HSETNX K V V", "HDEL K V", "HINCRBY K V N", "HGET K V", "HLEN K",
	"SADD K V", "SADD K V V", "SREM K V", "SMOVE K K V", "SUNIONSTORE K K K", "SCARD K",
	"RPUSH K V", "LPUSH K V V", "RPUSHX K V", "LPOP K", "RPOP K N", "LTRIM K N N", "LREM K N V", "LSET K N V",
	"RPOPLPUSH K K", "LRANGE K 0 -1", "BLMPOP 0 1 K LEFT",
	"ZADD K N V", "ZADD K N V N V", "ZADD K NX N V", "ZADD K XX NX N V", "ZADD K N V N", "ZREM K V", "ZINCRBY K N V",
	"ZREMRANGEBYRANK K N N", "ZREMRANGEBYSCORE K N N", "ZPOPMIN K", "ZSCORE K V",
	"XADD K 5-N f V", "XTRIM K MAXLEN N", "XLEN K",
	"PUBLISH news V", "PUBLISH secret V", "SELECT 1", "SELECT 0", "SELECT 99", "NOPE K", "HSET K", "WATCH K",
}

var (
	keys    = []string{"KEYS[1]", "KEYS[1]", "KEYS[2]", "KEYS[2]", "KEYS[3]", "'open:extra'", "'closed'"}
	numbers = []string{"0", "1", "2", "-1", "1", "3", "'1.5'", "'(1'", "'x'", "''", "'+inf'", "'1e400'", "'01'"}
	values  = []string{"'a'", "'b'", "1", "'9223372036854775807'"}
)

func pick(random *rand.Rand, choices []string) string { return choices[random.IntN(len(choices))] }

func randomArguments(random *rand.Rand, roams bool) string {
	words := strings.Fields(pick(random, forms))
	for i, word := range words {
		switch word {
		case "K":
			if words[i] = pick(random, keys[:5]); roams {
				words[i] = pick(random, keys)
			}
		case "N":
			if words[i] = pick(random, numbers[:6]); random.IntN(5) == 0 {
				words[i] = pick(random, numbers)
			}
		case "V":
			words[i] = pick(random, values)
		default:
			words[i] = "'" + strings.Replace(word, "5-N", fmt.Sprint("5-", random.IntN(9)), 1) + "'"
		}
	}
	return strings.Join(words, ", ")
}

func randomScript(random *rand.Rand) string {
	statements := []string{
		"redis.call(%s)", "redis.call(%s)", "redis.call(%s)", "redis.call(%s)", "redis.call(%s)", "redis.pcall(%s)", "redis.pcall(%s)",
		"out[#out + 1] = redis.call(%s)", "out[#out + 1] = redis.pcall(%s)", "helper(%s)",
		"for i = 1, 3 do redis.call(%s) end", "out[#out + 1] = pcall(function() redis.call(%s) end)",
	}
	endings := []string{"return out", "return out", "return redis.call(%s)", "return redis.pcall(%s)", "error('late') -- %s"}
	lines := []string{"local out = {}", "local function helper(...) redis.call(...) end"}
	roams := random.IntN(3) == 0
	if !roams {
		lines[1] = "local helper = redis.call"
	}
	for range 1 + random.IntN(7) {
		lines = append(lines, pick(random, statements))
	}
	lines = append(lines, pick(random, endings))
	for i, line := range lines {
		lines[i] = strings.Replace(line, "%s", randomArguments(random, roams), 1)
	}
	return strings.Join(lines, "\n")
}

func TestRandomCallsGiveTheRepliesAndDataOfRedis(t *testing.T) {
	for name, test := range map[string]struct {
		rules string
		flags []string
	}{
		"all rights":         {"~* &* +@all", nil},
		"refused midway":     {"~open:* &news +@all -sadd -lpush -unlink", nil},
		"no MULTI":           {"~open:* &news +@all -multi -hdel", nil},
		"no TYPE or PTTL":    {"~* &* +@all -type -pttl", nil},
		"own connections":    {"~open:* &news +@all -sadd", []string{"--multiplex=false"}},
		"watching":           {"~open:* &news +@all -sadd", []string{"--isolation=watch"}},
		"journal's observed": {"~open:* &news +@all -sadd", []string{"--journal", "journal.aof"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			gate, upstream := testenv.StartPair(t, test.flags...)
			oracle := testenv.StartRedis(t)
			ours, theirs := testenv.Dial(t, gate.Addr), testenv.Dial(t, oracle.Addr)
			for _, c := range []*testenv.Conn{ours, theirs} {
				c.Want("+OK\r\n", strings.Fields("ACL SETUSER app on >secret "+test.rules)...)
				c.Want("+OK\r\n", "AUTH", "app", "secret")
			}
			wording := strings.Contains(theirs.Do("INFO", "server").Text(), "redis_version:7.0.")
			random := rand.New(rand.NewPCG(*seed, uint64(len(name))))
			failures, refused := 0, 0
			for i := range *scripts {
				script := randomScript(random)
				eval := []string{"EVAL", script, "3", "open:a", "open:b", "open:c"}
				got := ours.Do(eval...)
				want := got
				if strings.Contains(got.Text(), "--isolation watch cannot protect") { // the data must show that nothing was written
					refused++
				} else if want = theirs.Do(eval...); want.IsError() {
					failures++
				}
				if wording && string(got) != string(want) || got.IsError() != want.IsError() {
					t.Fatalf("script %d:\n%s\n got %v\nwant %v", i, script, got, want)
				}
				if got, want := contents(ours), contents(theirs); got != want {
					t.Fatalf("after script %d:\n%s\n got %q\nwant %q", i, script, got, want)
				}
				if i%20 == 19 {
					if got, want := testenv.Dataset(t, upstream.Addr), testenv.Dataset(t, oracle.Addr); !maps.Equal(got, want) {
						t.Fatalf("data after script %d:\n got %q\nwant %q", i, got, want)
					}
					ours.Do("FLUSHALL")
					theirs.Do("FLUSHALL")
				}
			}
			if failures < *scripts/10 || failures > *scripts*9/10 || refused > *scripts/2 {
				t.Errorf("%d of %d scripts failed, and %d were refused: the mix tests too little", failures, *scripts, refused)
			}
		})
	}
}

// contents is a quick look at the keys, so that a difference names its script.
func contents(c *testenv.Conn) string {
	var all strings.Builder
	for _, key := range []string{"open:a", "open:b", "open:c", "open:extra"} {
		for _, words := range [][]string{{"PEXPIRETIME"}, {"GET"}, {"LRANGE", "0", "-1"}, {"HLEN"}, {"SCARD"}, {"ZCARD"}} {
			c.Send(append([]string{words[0], key}, words[1:]...)...)
		}
	}
	for range 4 * 6 {
		all.Write(c.Receive())
	}
	return all.String()
}
