// Package atomicity tests luagate's guarantees from outside: the built binary,
// in front of a real Redis that has no scripting.
package atomicity

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// rig is a luagate and its upstream. It has no time limit unless its flags
// give one, so that a slow machine brings no BUSY.
type rig struct {
	t      *testing.T
	gate   *testenv.Gate
	redis  *testenv.Redis
	relay  *relay        // nil if luagate connects straight to its upstream
	client *testenv.Conn // to luagate
	direct *testenv.Conn // to the upstream, past every lock
}

func newRig(t *testing.T, flags ...string) *rig {
	t.Helper()
	r := &rig{t: t, redis: testenv.StartRedis(t, testenv.NoScripting()...)}
	return r.start(r.redis.Addr, flags)
}

func newRelayedRig(t *testing.T, flags ...string) *rig {
	t.Helper()
	r := &rig{t: t, redis: testenv.StartRedis(t, testenv.NoScripting()...)}
	r.relay = startRelay(t, r.redis.Addr)
	return r.start(r.relay.addr, flags)
}

func (r *rig) start(upstream string, flags []string) *rig {
	r.t.Helper()
	r.gate = testenv.StartGate(r.t, slices.Concat([]string{"--upstream", upstream, "--busy-reply-threshold=0"}, flags)...)
	r.client, r.direct = r.dial(), testenv.Dial(r.t, r.redis.Addr)
	return r
}

// The ways in which commands reach the upstream.
const (
	shared = "--multiplex=true"
	own    = "--multiplex=false"
)

// inBothModes runs a test with shared connections, and without.
func inBothModes(t *testing.T, test func(t *testing.T, mode string)) {
	inModes(t, map[string]string{"shared": shared, "own": own}, test)
}

func inModes(t *testing.T, modes map[string]string, test func(t *testing.T, mode string)) {
	t.Parallel()
	for name, mode := range modes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, mode)
		})
	}
}

func (r *rig) dial() *testenv.Conn { return testenv.Dial(r.t, r.gate.Addr) }

// send makes a new client send a command.
func (r *rig) send(args ...string) *testenv.Conn {
	c := r.dial()
	c.Send(args...)
	return c
}

// queue is send for a command that must wait for a lock, and returns once it does.
func (r *rig) queue(args ...string) *testenv.Conn {
	r.t.Helper()
	before := r.figure("luagate_locks_awaited")
	c := r.send(args...)
	r.gate.AwaitInfo(r.t, "luagate_locks_awaited", strconv.Itoa(before+1))
	return c
}

// park is send for a blocking command, and returns once it is blocked.
func (r *rig) park(args ...string) *testenv.Conn {
	r.t.Helper()
	c := r.dial()
	park(r.t, r.client, c, args...)
	return c
}

func park(t *testing.T, observer, c *testenv.Conn, args ...string) {
	t.Helper()
	before := blockedClients(observer)
	c.Send(args...)
	awaitBlocked(t, observer, before+1)
}

func awaitBlocked(t *testing.T, observer *testenv.Conn, n int) {
	t.Helper()
	testenv.Eventually(t, strconv.Itoa(n)+" blocked clients", func() bool { return blockedClients(observer) == n })
}

func blockedClients(c *testenv.Conn) int { return infoNumber(c, "clients", "\nblocked_clients:") }

func (r *rig) figure(name string) int { return infoNumber(r.client, "luagate", name+":") }

// upstreamCalls returns how often the upstream has run a command.
func (r *rig) upstreamCalls(name string) int {
	return infoNumber(r.direct, "commandstats", "cmdstat_"+name+":calls=")
}

// infoNumber returns the number behind a label, or 0 if there is none.
func infoNumber(c *testenv.Conn, section, label string) int {
	_, rest, _ := strings.Cut(c.Do("INFO", section).Text(), label)
	n, _ := strconv.Atoi(rest[:len(rest)-len(strings.TrimLeft(rest, "0123456789"))])
	return n
}

// pause stops a script until the test opens its latch, which is its last key.
// It only reads, and leaves the script confined.
const pause = " while redis.call('HEXISTS', KEYS[#KEYS], 'open') == 0 do end "

// early sends the writes so far, after which the script cannot start over.
const early = " local _ = redis.pcall('XDEL', KEYS[#KEYS], '1-1') "

func eval(script string, keys ...string) []string {
	return append([]string{"EVAL", script, strconv.Itoa(len(keys))}, keys...)
}

// paused is a client whose script stands at its pause.
type paused struct {
	*testenv.Conn
	rig   *rig
	latch string
}

// hold runs a script up to its pause. Its last key is the latch.
func (r *rig) hold(script string, keys ...string) paused {
	r.t.Helper()
	return r.awaitPause(r.send(eval(script, keys...)...), keys[len(keys)-1])
}

func (r *rig) awaitPause(c *testenv.Conn, latch string) paused {
	r.t.Helper()
	monitor := testenv.Dial(r.t, r.redis.Addr)
	defer monitor.Close()
	monitor.Do("MONITOR")
	looks := 0
	testenv.Eventually(r.t, "a script to pause at "+latch, func() bool {
		for range 100 {
			if strings.Contains(monitor.Receive().Text(), `"HEXISTS" "`+latch+`"`) {
				looks++
			}
			if looks == 3 { // the first of a try may have been sent along with an earlier call
				return true
			}
		}
		return false
	})
	return paused{c, r, latch}
}

func (p paused) open() { p.rig.direct.Do("HSET", p.latch, "open", "1") }

// finish opens the latch, and returns the script's reply.
func (p paused) finish() resp.Value {
	p.open()
	return p.Receive()
}

// show writes a reply the same way for both protocols.
func show(reply resp.Value) string {
	switch {
	case reply.IsNull():
		return "nil"
	case reply.Kind() != resp.Array && reply.Kind() != resp.Push:
		return reply.Text()
	}
	var items []string
	for _, item := range reply.All() {
		items = append(items, show(item))
	}
	return list(items...)
}

func list(items ...string) string { return "[" + strings.Join(items, " ") + "]" }

func want(t *testing.T, reply resp.Value, shown string) {
	t.Helper()
	if got := show(reply); got != shown {
		t.Fatalf("got %q, want %q", got, shown)
	}
}

func wantError(t *testing.T, reply resp.Value, part string) {
	t.Helper()
	if !reply.IsError() || !strings.Contains(reply.Text(), part) {
		t.Fatalf("got %v, want an error with %q", reply, part)
	}
}

// pipeline sends commands in one write, and returns their replies.
func pipeline(c *testenv.Conn, commands ...[]string) []resp.Value {
	sendAll(c, commands...)
	return receive(c, len(commands))
}

func sendAll(c *testenv.Conn, commands ...[]string) { c.SendRaw(string(encode(commands...))) }

func encode(commands ...[]string) (wire []byte) {
	for _, args := range commands {
		wire = resp.AppendCommand(wire, args...)
	}
	return wire
}

func receive(c *testenv.Conn, n int) []resp.Value {
	replies := make([]resp.Value, n)
	for i := range replies {
		replies[i] = c.Receive()
	}
	return replies
}

func words(line string) []string { return strings.Fields(line) }

func transaction(commands ...[]string) [][]string {
	return slices.Concat([][]string{{"MULTI"}}, commands, [][]string{{"EXEC"}})
}
