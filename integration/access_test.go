package integration

import (
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

// These tests are about rules of luagate's own. Those that it shares with Redis
// are in testdata/access.transcripts.

func addUser(t *testing.T, admin *testenv.Conn, rules string) {
	t.Helper()
	admin.Want(ok, testenv.Words(t, "ACL SETUSER "+rules)...)
}

func logIn(t *testing.T, addr string, credentials ...string) *testenv.Conn {
	t.Helper()
	c := testenv.Dial(t, addr)
	c.Want(ok, append([]string{"AUTH"}, credentials...)...)
	return c
}

func TestTheCredentialsInTheURLAreNeverLent(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		redis := testenv.StartRedis(t, testenv.NoScripting("--requirepass", "p@ss/word")...)
		gate := testenv.StartGate(t, flag, "--upstream", "redis://:p%40ss%2Fword@"+redis.Addr)
		wantScriptsToRun(logIn(t, gate.Addr, "p@ss/word")) // so a lane is open with those very credentials

		stranger := testenv.Dial(t, gate.Addr)
		for _, line := range []string{"GET greeting", "EVAL 'return 1' 0", "BLPOP l 0", "KEYS *", "LUAGATE SCRIPTS", "INFO luagate"} {
			wantCode(t, stranger, "NOAUTH", testenv.Words(t, line)...)
		}
	})
}

func TestAClientWithNoPasswordIsTheDefaultUserAndNotLuagates(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		redis := testenv.StartRedis(t, testenv.NoScripting()...)
		admin := testenv.Dial(t, redis.Addr)
		addUser(t, admin, "gate on >secret ~* &* +@all")
		addUser(t, admin, "default resetkeys ~public:*")
		gate := testenv.StartGate(t, flag, "--upstream", "redis://gate:secret@"+redis.Addr)
		wantScriptsToRun(logIn(t, gate.Addr, "gate", "secret"))

		c := testenv.Dial(t, gate.Addr)
		c.Want(bulk("default"), "ACL", "WHOAMI")
		c.Want(ok, "EVAL", setScript, "1", "public:k", "v")
		wantCode(t, c, "NOPERM", "GET", "greeting")
		wantCode(t, c, "NOPERM", "BLPOP", "queue", "0")
		wantCode(t, c, "NOPERM", "EVAL", getScript, "1", "greeting")
		wantCode(t, c, "ERR", "EVAL", "return redis.call('GET', 'greeting')", "0")
	})
}

func TestAUserWhoIsDeniedEvalMayRunScripts(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		redis := testenv.StartRedis(t) // with scripting, which the ACL takes away
		admin := testenv.Dial(t, redis.Addr)
		addUser(t, admin, "app on >p ~* +@all -@scripting")
		c := logIn(t, testenv.StartGate(t, flag, "--upstream", redis.Addr).Addr, "app", "p")
		wantScriptsToRun(c)
		sha := c.Do("SCRIPT", "LOAD", incrScript).Text()
		c.Want(ok, "MULTI")
		c.Want("+QUEUED\r\n", "EVALSHA", sha, "1", "n")
		c.Want("*1\r\n:1\r\n", "EXEC")
		if cached := admin.InfoField("memory", "number_of_cached_scripts"); cached != "0" {
			t.Errorf("%s scripts have reached the upstream", cached)
		}
	})
}

func TestScriptUsersNarrowsWhoMayUseScripting(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		gate, _ := testenv.StartPair(t, flag, "--script-users", "ann,bob")
		c := testenv.Dial(t, gate.Addr)
		for _, name := range []string{"ann", "bob", "eve"} {
			addUser(t, c, name+" on >p ~* +@all")
		}
		wantScriptsToRun(logIn(t, gate.Addr, "ann", "p"))
		sha := logIn(t, gate.Addr, "bob", "p").Do("SCRIPT", "LOAD", "return 1").Text()

		wantNoScripting := func(t *testing.T, c *testenv.Conn) {
			t.Helper()
			for _, line := range []string{
				"EVAL 'return 1' 0", "EVAL_RO 'return 1' 0", "EVALSHA " + sha + " 0", "EVALSHA_RO " + sha + " 0",
				"SCRIPT LOAD 'return 2'", "SCRIPT EXISTS " + sha, "SCRIPT FLUSH", "SCRIPT KILL", "FCALL f 0", "FUNCTION LIST",
			} {
				wantCode(t, c, "NOPERM", testenv.Words(t, line)...)
			}
			c.Want(ok, "MULTI")
			wantCode(t, c, "NOPERM", "EVALSHA", sha, "0")
			wantCode(t, c, "EXECABORT", "EXEC")
			c.Want(bulk("hello"), "GET", "greeting")
		}
		t.Run("the default user", func(t *testing.T) { wantNoScripting(t, testenv.Dial(t, gate.Addr)) })
		t.Run("another user", func(t *testing.T) { wantNoScripting(t, logIn(t, gate.Addr, "eve", "p")) })
		t.Run("after a wrong password", func(t *testing.T) {
			c := logIn(t, gate.Addr, "eve", "p")
			wantCode(t, c, "WRONGPASS", "AUTH", "ann", "wrong")
			wantCode(t, c, "WRONGPASS", "HELLO", "2", "AUTH", "ann", "wrong")
			wantNoScripting(t, c)
		})
		t.Run("after RESET", func(t *testing.T) {
			c := logIn(t, gate.Addr, "ann", "p")
			c.Want("+RESET\r\n", "RESET")
			wantNoScripting(t, c)
		})
		t.Run("after AUTH inside a transaction", func(t *testing.T) {
			c := logIn(t, gate.Addr, "ann", "p")
			c.Want(ok, "MULTI")
			c.Do("AUTH", "eve", "p")
			c.Do("EVALSHA", sha, "0")
			if reply := c.Do("EXEC"); !reply.At(1).HasCode("NOPERM") {
				t.Errorf("the script ran as eve: %s", reply)
			}
		})
	})
}

func TestDeclaredKeysAreCheckedThoughLuagateMayNotReadTheACL(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		redis := testenv.StartRedis(t, testenv.NoScripting()...)
		admin := testenv.Dial(t, redis.Addr)
		addUser(t, admin, "gate on >secret &* +@all -@admin")
		addUser(t, admin, "app on >p ~mine:* +@all")
		c := logIn(t, testenv.StartGate(t, flag, "--upstream", "redis://gate:secret@"+redis.Addr).Addr, "app", "p")
		c.Want(ok, "EVAL", setScript, "1", "mine:k", "v")
		wantCode(t, c, "NOPERM", "EVAL", "return 1", "2", "mine:k", "other")
		c.Want(bulk("v"), "GET", "mine:k")
	})
}

func TestAPasswordThatChangesPastLuagateOpensNoLane(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		redis := testenv.StartRedis(t, testenv.NoScripting("--requirepass", "old")...)
		gate := testenv.StartGate(t, flag, "--upstream", "redis://:old@"+redis.Addr)
		veteran := logIn(t, gate.Addr, "old")
		wantScriptsToRun(veteran)
		logIn(t, redis.Addr, "old").Want(ok, "CONFIG", "SET", "requirepass", "new")

		late := testenv.Dial(t, gate.Addr)
		wantCode(t, late, "WRONGPASS", "AUTH", "old")
		wantCode(t, late, "NOAUTH", "GET", "greeting")
		wantCode(t, late, "NOAUTH", "EVAL", getScript, "1", "greeting")
		late.Want(ok, "AUTH", "new")
		wantScriptsToRun(late)
		wantScriptsToRun(veteran)
	})
}

// Its scripts need a connection in RESP2, and its own would lose messages in changing to that.
func TestARESP3SubscriberThatOutlastsItsPasswordIsToldWhyScriptsFail(t *testing.T) {
	inBothModes(t, func(t *testing.T, flag string) {
		gate, _ := testenv.StartPair(t, flag)
		admin, c := testenv.Dial(t, gate.Addr), testenv.Dial(t, gate.Addr)
		addUser(t, admin, "app on >old ~* &* +@all")
		c.Do("HELLO", "3", "AUTH", "app", "old")
		c.Do("SUBSCRIBE", "ch")
		addUser(t, admin, "app <old >new")
		if reply := c.Do("EVAL", setScript, "1", "k", "v"); !reply.IsError() || !strings.Contains(reply.Text(), "password") {
			t.Errorf("got %s", reply)
		}
		c.Want(":0\r\n", "EXISTS", "k")
		c.Want(ok, "AUTH", "app", "new")
		wantScriptsToRun(c)
	})
}
