package atomicity

import (
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/luagate/luagate/internal/testenv"
)

// numberedWrites pushes 1 to 6, in each way that a call can travel: awaited,
// protected in two ways, put off, and returned.
const numberedWrites = `
	local n = redis.call('RPUSH', KEYS[1], 1)
	n = redis.pcall('RPUSH', KEYS[1], 2)
	if not pcall(function() n = redis.call('RPUSH', KEYS[1], 3) end) then return 'caught' end
	redis.call('RPUSH', KEYS[1], 4)
	redis.call('RPUSH', KEYS[1], 5)
	return redis.call('RPUSH', KEYS[1], 6)`

// trapNth stops the nth of the commands that name a key, and of the EXECs behind them.
func (r *relay) trapNth(n int, key string) {
	seen := 0
	r.trap(func(args []string) bool {
		if slices.Contains(args, key) || seen > 0 && args[0] == "EXEC" {
			seen++
		}
		return seen == n
	})
}

// bystander counts on a key of its own, over the connections that get cut,
// until stop is called. A reply meant for somebody else would be out of range.
func bystander(r *rig, id int) (stop func()) {
	key, lowest := "bystander"+strconv.Itoa(id), int64(id*1e9)
	r.direct.Do("SET", key, strconv.FormatInt(lowest, 10))
	var stopped atomic.Bool
	var running sync.WaitGroup
	running.Go(func() {
		highest := lowest
		for !stopped.Load() {
			c, err := testenv.TryDial(r.t, r.gate.Addr)
			if err != nil {
				r.t.Error(err)
				return
			}
			for ; !stopped.Load(); time.Sleep(time.Millisecond) {
				highest++
				reply, err := c.TryDo("INCR", key)
				if err != nil {
					break
				}
				n, _ := reply.Int()
				if n <= lowest || n > highest {
					r.t.Errorf("INCR %s gave %v, want more than %d and at most %d", key, reply, lowest, highest)
					return
				}
				lowest, highest = n, n
			}
			c.Close()
		}
	})
	return func() {
		stopped.Store(true)
		running.Wait()
	}
}

func TestACutAtAnyCallAppliesAllWritesOnceOrNoneAndFreesTheLocks(t *testing.T) {
	for name, cut := range map[string]func(*link){"before the command": (*link).lose, "before its reply": (*link).deliver} {
		t.Run(name, func(t *testing.T) {
			inBothModes(t, func(t *testing.T, mode string) {
				r := newRelayedRig(t, mode)
				defer bystander(r, 1)()
				defer bystander(r, 2)()
				// The scripts are judged afterwards, as the wait for a lost write can take a second.
				var clients []*testenv.Conn
				for n := 1; ; n++ {
					key := "log" + strconv.Itoa(n)
					r.relay.trapNth(n, key)
					c := r.send(eval(numberedWrites, key)...)
					testenv.Eventually(t, "a cut, or the commit", func() bool {
						return r.relay.trapped() != nil || r.direct.Do("LLEN", key).Text() == "6"
					})
					if r.relay.trapped() == nil {
						r.relay.trap(nil)
						want(t, c.Receive(), "6")
						break
					}
					cut(r.relay.trapped())
					clients = append(clients, c)
					if mode == shared { // or the next script could start on the connection that was cut
						r.gate.AwaitInfo(t, "luagate_scripts_running", "0")
					}
				}
				if len(clients) < 6 {
					t.Fatalf("the script was cut in only %d places", len(clients))
				}
				for i, c := range clients {
					checkCutScript(r, c, "log"+strconv.Itoa(i+1))
				}
			})
		})
	}
}

func checkCutScript(r *rig, c *testenv.Conn, key string) {
	t, reply := r.t, c.Receive()
	if show(reply) != "6" { // as it is if the script could start over
		wantError(t, reply, "the connection to the upstream was lost")
	}
	// A further script gets the key, so its lock is free.
	log := r.dial().Do(eval("return redis.call('LRANGE', KEYS[1], 0, -1)", key)...)
	if log.IsError() || log.Len() != 6 && (log.Len() != 0 || !reply.IsError()) || show(log) != list(words("1 2 3 4 5 6")[:log.Len()]...) {
		t.Errorf("%s is %s after %v", key, show(log), reply)
	}
	if log.Len() > 0 && reply.IsError() && !strings.Contains(reply.Text(), "writes may have been applied") {
		t.Errorf("%s is %s, which %v does not admit", key, show(log), reply)
	}
}

func TestAScriptThatIsCutBeforeItsFirstWriteStartsOverOrSaysSo(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode string) {
		r := newRelayedRig(t, mode)
		r.relay.trapCommand("GET", "k")
		c := r.send(eval("local v = redis.pcall('GET', KEYS[1]) return redis.call('SET', KEYS[1], type(v))", "k")...)
		r.relay.await().deliver()
		if mode == shared {
			want(t, c.Receive(), "OK")
			want(t, r.client.Do("GET", "k"), "boolean")
			return
		}
		wantError(t, c.Receive(), "no write was applied")
		want(t, r.client.Do("GET", "k"), "nil")
	})
}

func TestAWriteThatOutlivesItsConnectionCannotLandInTheNextScript(t *testing.T) {
	const readTwice = "local first = redis.call('GET', KEYS[1])" + pause + "return first == redis.call('GET', KEYS[1])"
	inBothModes(t, func(t *testing.T, mode string) {
		r := newRelayedRig(t, mode)
		for _, write := range [][]string{words("SET k late"), eval("return redis.call('SET', KEYS[1], 'late')", "k")} {
			r.direct.Do("DEL", "k", "latch")
			r.relay.trapCommand("SET", "k", "late")
			r.send(write...)
			late, severed := r.relay.await(), time.Now()
			late.sever()
			r.gate.AwaitInfo(t, "luagate_locks_held", "0")
			// A connection that luagate cannot make the upstream drop is waited out, for a second or more.
			waitedOut := time.Since(severed) >= time.Second
			reader := r.hold(readTwice, "k", "latch")
			late.deliver()
			if unchanged := reader.finish(); show(unchanged) != "1" && !waitedOut {
				t.Errorf("%q landed in a later script, which answered %v", write, unchanged)
			}
		}
	})
}

func TestAPipelineThatIsCutHasNoHole(t *testing.T) {
	t.Parallel()
	r := newRelayedRig(t)
	r.relay.trapCommand("SET", "first", "1")
	c := r.dial()
	sendAll(c, words("SET first 1"), words("FLUSHALL"), words("SET second 1"))
	r.relay.await().lose()
	if reply, err := c.TryReceive(); err == nil {
		t.Fatalf("a command of unknown fate was answered with %v", reply)
	}
	want(t, r.client.Do("EXISTS", "first", "second"), "0")
	if n := r.upstreamCalls("flushall"); n != 0 {
		t.Error("the command behind the lost one has run")
	}
}

func TestScriptsEndWhenTheUpstreamDiesAndServiceResumesWithIt(t *testing.T) {
	inBothModes(t, func(t *testing.T, mode string) {
		r := newRig(t, mode)
		held, unsent := r.hold(early+halfway, "k", "latch"), r.hold(halfway, "other", "second latch")
		r.redis.Kill()
		wantError(t, unsent.Receive(), "no write was applied")
		wantError(t, held.Receive(), "writes may have been applied")
		awaitLoading(t, r.gate)
		r.redis.Restart(t)
		awaitService(t, r.gate)
		want(t, r.dial().Do(eval("return redis.call('INCR', KEYS[1])", "k")...), "1")
	})
}
