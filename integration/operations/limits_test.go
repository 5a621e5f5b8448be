package operations

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/testenv"
)

func TestAWrongFrameEndsOnlyItsOwnConnection(t *testing.T) {
	gate, redis := testenv.StartPair(t)
	bystander := testenv.Dial(t, gate.Addr)
	for _, frame := range []string{
		"*1\r\n$536870913\r\n", "*1\r\n$9223372036854775807\r\nab\r\n", "*1\r\n$-1\r\n", "*2147483648\r\n", "*1\r\n:1\r\n",
		"GET \"a\r\n", strings.Repeat("a", 64<<10+1),
	} {
		direct := testenv.Dial(t, redis.Addr)
		direct.SendRaw(frame)
		c := testenv.Dial(t, gate.Addr)
		c.SendRaw("PING\r\n" + frame)
		wantReply(t, c, pong)
		wantReply(t, c, string(direct.Receive()))
		wantClosed(t, c)
		bystander.Want(one, "EVAL", "return 1", "0")
	}
}

func TestOnlyAnAuthenticatedClientMaySendLargeFrames(t *testing.T) {
	redis := testenv.StartRedis(t, "--requirepass", "secret")
	gate := testenv.StartGate(t, "--upstream", "redis://:secret@"+redis.Addr)
	for frame, want := range map[string]string{"*11\r\n": "multibulk", "*1\r\n$16385\r\n": "bulk"} {
		for _, before := range []string{"PING", "AUTH wrong"} {
			c := testenv.Dial(t, gate.Addr)
			c.SendRaw(before + "\r\n" + frame)
			wantError(t, c.Receive(), "")
			wantReply(t, c, "-ERR Protocol error: unauthenticated "+want+" length\r\n")
			wantClosed(t, c)
		}
	}
	c := testenv.Dial(t, gate.Addr)
	c.SendRaw("AUTH secret\r\n*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$20000\r\n" + strings.Repeat("v", 20000) + "\r\nRESET\r\n*11\r\n")
	for _, want := range []string{ok, ok, "+RESET\r\n", "-ERR Protocol error: unauthenticated multibulk length\r\n"} {
		wantReply(t, c, want)
	}
}

func TestDepthEndsInAnError(t *testing.T) {
	gate, _ := testenv.StartPair(t)
	c := testenv.Dial(t, gate.Addr)
	for script, want := range map[string]string{
		"local function f() return 1 + f() end return f()":                                          "stack overflow",
		"local function f() return (('a'):gsub('a', f)) end return f()":                             "stack overflow",
		"local function f() return coroutine.wrap(f)() end return f()":                              "stack overflow",
		"return setmetatable({}, {__index = function(t, k) return t[k + 1] end})[1]":                "stack overflow",
		"return " + strings.Repeat("(", 1e5) + "1" + strings.Repeat(")", 1e5):                       "syntax levels",
		"return cjson.decode(('['):rep(1e6))":                                                       "too many nested",
		"local t = {} t[1] = t return cjson.encode(t)":                                              "excessive nesting",
		"return #cmsgpack.unpack(('\\145'):rep(1e6) .. '\\1')":                                      "stack overflow",
		"cjson.decode_max_depth(2 ^ 30) return #cjson.decode(('['):rep(1e6) .. (']'):rep(1e6 - 1))": "",
	} {
		wantError(t, c.Do("EVAL", script, "0"), want)
	}
	c.Want(one, "EVAL", "return 1", "0")
}

func TestASlowPatternIsLoggedAndCanBeKilled(t *testing.T) {
	gate, _ := testenv.StartPair(t, "--busy-reply-threshold", "20ms")
	const script = "local s = ('a'):rep(300) return s:find(('a*'):rep(30) .. 'b')"
	runner, other := testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
	runner.Send("EVAL", script, "1", "held")
	awaitLog(t, gate, `slow script is past.*`+sha(script))
	other.Want(ok, "SET", "free", "1")
	other.Want(ok, "SCRIPT", "KILL")
	wantError(t, runner.Receive(), "killed")
	awaitLog(t, gate, `slow script has ended.*`+sha(script))
}

func TestAClientThatDoesNotReadIsClosedAtTheOutputLimit(t *testing.T) {
	gate, _ := testenv.StartPair(t, "--client-output-limit", "2mb")
	reader, value := testenv.Dial(t, gate.Addr), strings.Repeat("v", mb/2)
	reader.Want(ok, "SET", "k", value)
	for _, request := range []string{"GET k\r\n", "EVAL \"return redis.call('GET', KEYS[1])\" 1 k\r\n"} {
		idler := testenv.Dial(t, gate.Addr)
		idler.SendRaw(strings.Repeat(request, 64))
		awaitLog(t, gate, `--client-output-limit.*"`+idler.LocalAddr().String())
		gate.AwaitInfo(t, "luagate_clients", "2") // the reader, and the one who asks
	}
	for range 8 { // the limit is on what is unread, not on the total
		if reader.Do("GET", "k").Text() != value {
			t.Fatal("the value has changed")
		}
	}
}

func TestMaxClientsTurnsNewcomersAwayUntilOneLeaves(t *testing.T) {
	gate, _ := testenv.StartPair(t, "--max-clients", "2")
	first, second := testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
	first.Want(pong, "PING")
	second.Want(pong, "PING")
	third := testenv.Dial(t, gate.Addr)
	wantReply(t, third, "-ERR max number of clients reached\r\n")
	wantClosed(t, third)
	if info := first.Do("INFO", "luagate").Text(); !strings.Contains(info, "luagate_rejected_clients:1\r\n") {
		t.Error(info)
	}
	second.Close()
	gate.AwaitInfo(t, "luagate_clients", "2")
}

func TestMaxScriptsRefusesScriptsButNotCommands(t *testing.T) {
	gate, redis := testenv.StartPair(t, "--max-scripts", "1")
	runner, other := testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
	runner.Send("EVAL", untilReleased, "1", "held")
	gate.AwaitInfo(t, "luagate_scripts_running", "1")
	wantError(t, other.Do("EVAL", "return 1", "0"), "--max-scripts")
	other.Want(ok, "SET", "free", "1")
	testenv.Dial(t, redis.Addr).Want(ok, "SET", "held", "0")
	wantReply(t, runner, one)
	other.Want(one, "EVAL", "return 1", "0")
}

func TestClientsBeyondTheLastLaneAreStillServed(t *testing.T) {
	gate, redis := testenv.StartPair(t)
	admin := testenv.Dial(t, redis.Addr)
	for i := range lanes.MaxLanes + 10 {
		user := fmt.Sprint("user", i)
		admin.Want(ok, "ACL", "SETUSER", user, "on", ">secret", "~*", "+@all")
		c := testenv.Dial(t, gate.Addr)
		c.Want(ok, "AUTH", user, "secret")
		c.Want(one, "EVAL", "return redis.call('INCR', KEYS[1])", "1", user)
		c.Close()
	}
	if open := must(strconv.Atoi(gate.Info(t)["luagate_lanes"])); open == 0 || open > lanes.MaxLanes {
		t.Errorf("there are %d lanes", open)
	}
}
