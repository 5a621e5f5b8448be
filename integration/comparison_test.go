package integration

import (
	"errors"
	"fmt"
	"maps"
	"net"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

// rig is a luagate with its upstream, beside the reference. Comparisons take turns on it.
type rig struct {
	gate      *testenv.Gate
	upstream  *testenv.Redis
	reference *reference
	// admins were let in before any comparison could set a password.
	admins []*testenv.Conn
}

func startRig(t *testing.T, flags ...string) *rig {
	t.Helper()
	r := &rig{reference: startReference(t)}
	r.gate, r.upstream = testenv.StartPair(t, flags...)
	for _, addr := range []string{r.gate.Addr, r.reference.Addr} {
		admin := testenv.Dial(t, addr)
		admin.Want(ok, "ACL", "SETUSER", "rig", "on", "nopass", "~*", "&*", "+@all")
		admin.Want(ok, "AUTH", "rig", "")
		r.admins = append(r.admins, admin)
	}
	return r
}

func (r *rig) resetUsers() {
	for _, admin := range r.admins {
		admin.Want(ok, "ACL", "SETUSER", "default", "reset", "on", "nopass", "~*", "&*", "+@all")
		for _, user := range admin.Do("ACL", "USERS").All() {
			if name := user.Text(); name != "default" && name != "rig" {
				admin.Want(":1\r\n", "ACL", "DELUSER", name)
			}
		}
	}
}

// comparison gives luagate and the reference the same input, and fails at the
// first difference in what any of its clients receives.
type comparison struct {
	t       *testing.T
	rig     *rig
	clients map[string]*twin
	history []string
	// differences are the intended ones that have yet to show, in their order.
	differences []difference
}

// difference is bytes of Redis's, and what luagate sends in their place.
type difference struct{ redis, luagate string }

// twin is one client, with a connection to each side.
type twin struct {
	gate                *testenv.Conn
	reference           *net.UnixConn
	gateID, referenceID string
	closed              bool
}

// compare runs the steps of play on empty servers, and then compares their data.
func (r *rig) compare(t *testing.T, play func(*comparison)) {
	t.Helper()
	r.resetUsers()
	for _, admin := range r.admins {
		admin.Want(ok, "CLIENT", "UNPAUSE") // the one before may have failed half way
		admin.Want(ok, "CONFIG", "SET", "maxmemory", "0", "notify-keyspace-events", "")
		admin.Want(ok, "FLUSHALL")
		admin.Want(ok, "SCRIPT", "FLUSH")
	}
	c := &comparison{t: t, rig: r, clients: map[string]*twin{}}
	play(c)
	if len(c.differences) > 0 {
		c.fail("Redis never sent %q", c.differences[0].redis)
	}
	for _, name := range slices.Sorted(maps.Keys(c.clients)) {
		if !c.clients[name].closed {
			c.send(name, "RESET", "QUIT") // a stray frame would come before their replies
		}
	}
	r.resetUsers()
	testenv.SameData(t, testenv.Dataset(t, r.upstream.Addr), testenv.Dataset(t, r.reference.Addr))
}

func (c *comparison) client(name string) *twin {
	if c.clients[name] == nil {
		c.clients[name] = &twin{gate: testenv.Dial(c.t, c.rig.gate.Addr), reference: dialUnix(c.t, c.rig.reference.socket)}
	}
	return c.clients[name]
}

// send has a client write lines at once, and compares what every client then gets.
func (c *comparison) send(name string, lines ...string) {
	c.t.Helper()
	sender := c.client(name)
	c.history = append(c.history, fmt.Sprintf("%s> %.300s", name, strings.Join(lines, "\n | ")))
	wire := c.encode(lines, func(w *twin) string { return w.referenceID })
	_, err := sender.reference.Write(wire)
	must(c.t, err)
	c.rig.reference.settle(c.t, len(wire))
	sender.gate.SendRaw(string(c.encode(lines, func(w *twin) string { return w.gateID })))
	if slices.Equal(lines, []string{askID}) {
		reply, _ := arrived(c.t, sender.reference)
		sender.referenceID, sender.gateID = resp.Value(reply).Text(), sender.gate.Receive().Text()
		return
	}
	for _, name := range slices.Sorted(maps.Keys(c.clients)) {
		if !c.clients[name].closed {
			c.expect(name)
		}
	}
}

// askID is the line after which @NAME stands for the id of the client NAME.
const askID = "CLIENT ID"

func (c *comparison) encode(lines []string, id func(*twin) string) (wire []byte) {
	for _, line := range lines {
		words := testenv.Words(c.t, line)
		if words[0] == "raw:" {
			wire = append(wire, words[1]...)
			continue
		}
		for i, word := range words {
			if name, isID := strings.CutPrefix(word, "@"); isID && c.clients[name] != nil {
				words[i] = id(c.clients[name])
			}
		}
		wire = resp.AppendCommand(wire, words...)
	}
	return wire
}

// expect reads as many frames from luagate as the reference has sent.
func (c *comparison) expect(name string) {
	c.t.Helper()
	client := c.clients[name]
	sent, closed := arrived(c.t, client.reference)
	client.closed = closed
	want := c.frames(c.withDifferences(sent))
	var got []resp.Value
	for range want {
		frame, err := client.gate.TryReceive()
		if err != nil {
			c.fail("%s got %q and then: %v\nwant %q", name, c.canonical(got), err, c.canonical(want))
		}
		got = append(got, frame)
	}
	if got, want := c.canonical(got), c.canonical(want); !slices.Equal(got, want) {
		c.fail("%s\n got %q\nwant %q", name, got, want)
	}
	if client.closed {
		if frame, err := client.gate.TryReceive(); err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			c.fail("Redis closed %s, and luagate did not: it sent %s (%v)", name, frame, err)
		}
	}
}

func (c *comparison) withDifferences(sent string) string {
	if len(c.differences) == 0 {
		return sent
	}
	next := c.differences[0]
	before, after, found := strings.Cut(sent, next.redis)
	if !found {
		return sent
	}
	c.differences = c.differences[1:]
	return before + next.luagate + c.withDifferences(after)
}

func (c *comparison) frames(data string) (frames []resp.Value) {
	c.t.Helper()
	reader := resp.NewReader(strings.NewReader(data), 4<<10)
	for left := len(data); left > 0; {
		frame, err := reader.Next()
		if err != nil {
			c.fail("Redis sent %q, which is not whole frames", data)
		}
		frames, left = append(frames, frame.Clone()), left-len(frame)
	}
	return frames
}

func (c *comparison) fail(format string, args ...any) {
	c.t.Helper()
	c.t.Fatalf("after\n%s\n%s", strings.Join(c.history, "\n"), fmt.Sprintf(format, args...))
}

var (
	helloID     = regexp.MustCompile(`\$2\r\nid\r\n:\d+`)
	monitorLine = regexp.MustCompile(`^\+\d+\.\d+ \[(\d+) [^\]]+\]`)
	errorWords  = regexp.MustCompile(`(?m)^(-[A-Z]+) [^\r]*`)
)

// canonical leaves out what two real servers would not share either. It also
// puts RESP3's messages and invalidations last: those that a script causes come
// over another connection than its reply, so either may be first.
func (c *comparison) canonical(frames []resp.Value) []string {
	var replies, pushes []string
	for _, frame := range frames {
		text := helloID.ReplaceAllString(string(frame), "id")
		text = monitorLine.ReplaceAllString(text, "+[$1]")
		if !testenv.IsRedis70() {
			text = errorWords.ReplaceAllString(text, "$1")
		}
		if frame.Kind() == resp.Push && !strings.HasSuffix(frame.At(0).Text(), "subscribe") {
			pushes = append(pushes, text)
		} else {
			replies = append(replies, text)
		}
	}
	return append(replies, pushes...)
}
