package atomicity

import (
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

// crowd is clients that start one script at the same moment, each on its own
// key, so that luagate lets their runs share connections. The last is the odd one.
type crowd struct {
	*rig
	clients []*testenv.Conn
	monitor *testenv.Conn
	rounds  int
}

const crowdSize = 32

func newCrowd(t *testing.T) *crowd {
	r := newRelayedRig(t, watching)
	c := &crowd{rig: r, monitor: testenv.Dial(t, r.redis.Addr)}
	r.client.Do(words("ACL SETUSER app on >secret +@all ~key:* ~odd* ~latch %R~readonly")...)
	for range crowdSize {
		client := r.dial()
		client.Do("AUTH", "app", "secret")
		c.clients = append(c.clients, client)
	}
	c.monitor.Do("MONITOR")
	return c
}

// start has each client add 1 to its key, which is at 100 times its number. The odd one, at 5, does something in between.
func (c *crowd) start(oddity string) {
	c.rounds++ // a new text knows nothing of earlier trouble
	script := fmt.Sprintf("local n = redis.call('GET', KEYS[1]) if KEYS[1] == 'odd' then %s end "+
		"redis.call('SET', KEYS[1], n + 1) return n + 1 -- %d", oddity, c.rounds)
	set := words("MSET odd 5")
	for i := range crowdSize - 1 {
		set = append(set, "key:"+strconv.Itoa(i), strconv.Itoa(100*i))
	}
	pipeline(c.direct, words("FLUSHALL"), set)
	c.client.Do("SCRIPT", "LOAD", script)
	c.gate.Signal(syscall.SIGSTOP)
	for _, i := range rand.Perm(crowdSize) { // the first few go alone
		if client := c.clients[i]; i < crowdSize-1 {
			client.Send(eval(script, "key:"+strconv.Itoa(i))...)
		} else {
			client.Send(eval(script, "odd", "latch")...)
		}
	}
	c.gate.Signal(syscall.SIGCONT)
}

func (c *crowd) odd() *testenv.Conn { return c.clients[crowdSize-1] }

func (c *crowd) wantOthersServed() {
	c.t.Helper()
	for i, client := range c.clients[:crowdSize-1] {
		want(c.t, client.Receive(), strconv.Itoa(100*i+1))
		want(c.t, c.direct.Do("GET", "key:"+strconv.Itoa(i)), strconv.Itoa(100*i+1))
	}
}

// oddHadCompany reports whether the upstream has seen the odd key watched together with another, since it was last asked.
func (c *crowd) oddHadCompany() (had bool) {
	c.direct.Do("ECHO", "the end")
	odd, others := map[string]bool{}, map[string]bool{}
	for {
		_, line, _ := strings.Cut(c.monitor.Receive().Text(), "[")
		switch conn, command, _ := strings.Cut(line, "] "); {
		case strings.Contains(command, "the end"):
			return had
		case command == `"EXEC"` || command == `"UNWATCH"`:
			had, odd[conn], others[conn] = had || odd[conn] && others[conn], false, false
		case command == `"WATCH" "odd"`:
			odd[conn] = true
		case strings.HasPrefix(command, `"WATCH" "key:`):
			others[conn] = true
		}
	}
}

func TestRunsThatShareAConnectionDoNotShareTheirFate(t *testing.T) {
	t.Parallel()
	c := newCrowd(t)
	for _, test := range []struct{ name, oddity, reply, odd string }{
		{"nothing", "", "6", "6"},
		{"one read", "return n", "5", "5"},
		{"two reads", "return n .. redis.call('EXISTS', 'odd2')", "50", "5"},
		{"an error", "error('on purpose')", "on purpose", "5"},
		{"a last write that fails", "return redis.call('LPUSH', KEYS[1], 1)", "WRONGTYPE", "5"},
		{"a refused write", "redis.call('SET', 'readonly', 1)", "access", "5"},
		{"a large write", "redis.call('SET', 'odd2', ('x'):rep(100000))", "6", "6"},
		{"many keys", "for i = 1, 20 do n = n + (redis.call('GET', 'odd' .. i) or 1) end", "26", "26"},
		{"another database", "redis.call('SELECT', 1)", "6", "5"},
		{"another protocol", "redis.call('SET', 'odd2', 1) redis.setresp(3)", "6", "6"},
	} {
		testenv.Eventually(t, "company for a run with "+test.name, func() bool {
			c.start(test.oddity)
			c.wantOthersServed()
			reply := c.odd().Receive()
			if reply.Text() != test.reply && (!reply.IsError() || !strings.Contains(reply.Text(), test.reply)) {
				t.Fatalf("%s: got %s", test.name, reply)
			}
			want(t, c.direct.Do("GET", "odd"), test.odd)
			return c.oddHadCompany()
		})
	}
	if n := c.figure("luagate_script_conflicts"); n > 0 {
		t.Errorf("the instance has had %d conflicts with itself", n)
	}
}

func TestAConflictOfRunsThatShareACommitCountsOnce(t *testing.T) {
	t.Parallel()
	c := newCrowd(t)
	testenv.Eventually(t, "a conflict, and company for the odd run", func() bool {
		c.relay.trapCommand("SET", "odd", "6")
		c.start("")
		commit := c.relay.await()
		c.direct.Do("SET", "odd", "10")
		commit.resume()
		c.wantOthersServed()
		want(t, c.odd().Receive(), "11")
		return c.oddHadCompany() && c.figure("luagate_script_conflicts") > 0
	})
	if n := c.figure("luagate_script_conflicts"); n > c.rounds {
		t.Errorf("%d conflicts were counted in %d rounds", n, c.rounds)
	}
}

func TestASlowRunKeepsNoOtherWaitingAndIsStillIsolated(t *testing.T) {
	t.Parallel()
	c := newCrowd(t)
	testenv.Eventually(t, "company for the odd run", func() bool {
		c.start(pause)
		c.wantOthersServed()
		c.awaitPause(c.odd(), "latch")
		pipeline(c.direct, transaction(words("SET odd 10"), words("HSET latch open 1"))...)
		want(t, c.odd().Receive(), "11")
		return c.oddHadCompany()
	})
}

func TestASharedCommitThatIsCutIsNotSentAgainAndCannotLandLater(t *testing.T) {
	t.Parallel()
	c := newCrowd(t)
	testenv.Eventually(t, "a cut to strike several runs", func() bool {
		c.relay.trapCommand("SET", "odd", "6")
		c.start("")
		commit := c.relay.await()
		commit.sever()
		struck := 0
		for i, client := range c.clients[:crowdSize-1] {
			reply, value := client.Receive(), c.direct.Do("GET", "key:"+strconv.Itoa(i))
			if !reply.IsError() {
				want(t, reply, strconv.Itoa(100*i+1))
				want(t, value, strconv.Itoa(100*i+1))
				continue
			}
			struck++
			wantError(t, reply, "may have been applied")
			want(t, value, strconv.Itoa(100*i))
		}
		wantError(t, c.odd().Receive(), "may have been applied")
		select {
		case <-commit.ended:
		case <-time.After(testenv.Patience):
			t.Fatal("the upstream has kept the connection, with half a commit")
		}
		return struck > 0
	})
}

// Each pair of keys is always equal, and each value is replaced by exactly one client.
func TestBusyInstancesThatWatchLoseNoUpdate(t *testing.T) {
	t.Parallel()
	const pairs, each, runs = 400, 24, 40
	r := newSharedRig(t, watching)
	second := testenv.StartGate(t, "--upstream", r.redis.Addr, "--busy-reply-threshold=0", watching)
	clients := []*testenv.Conn{testenv.Dial(t, r.redis.Addr)}
	for range each {
		clients = append(clients, r.dial(), testenv.Dial(t, second.Addr))
	}
	var replaced sync.Map
	round := 0
	testenv.Eventually(t, "conflicts, and commits that runs on different keys have shared", func() bool {
		round++
		var running sync.WaitGroup
		for _, c := range clients {
			running.Go(func() {
				for i := range runs {
					pair, writes := strconv.Itoa(rand.N(pairs)), rand.N(4) > 0
					script := fmt.Sprintf("local a, b = redis.call('GET', KEYS[1]) or 0, redis.call('GET', KEYS[2]) or 0 "+
						"if ARGV[1] == 'true' then redis.call('MSET', KEYS[1], a + 1, KEYS[2], b + 1) end return {a + 0, b + 0} -- %d %d", round, i/10)
					reply, err := c.TryDo(append(eval(script, "a"+pair, "b"+pair), strconv.FormatBool(writes))...)
					if err != nil || reply.Kind() != resp.Array || reply.At(0).Text() != reply.At(1).Text() {
						t.Errorf("got %v (%v)", reply, err)
						return
					}
					if !writes {
						continue
					}
					if _, twice := replaced.LoadOrStore(pair+":"+reply.At(0).Text(), true); twice {
						t.Errorf("two runs have replaced %s in pair %s", reply, pair)
					}
				}
			})
		}
		running.Wait()
		const perRound = 20 // far more than runs that wait for one pair would share
		return t.Failed() || r.figure("luagate_script_conflicts") > 0 && r.figure("luagate_group_commits") > perRound*round
	})
}
