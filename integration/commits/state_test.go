package commits

import (
	"slices"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

// upstreamStates are the ways to make a server refuse writes, and to undo that.
var upstreamStates = map[string][2]string{
	"full":              {"CONFIG SET maxmemory 1", "CONFIG SET maxmemory 0"},
	"short of replicas": {"CONFIG SET min-replicas-to-write 1", "CONFIG SET min-replicas-to-write 0"},
	"a replica":         {"REPLICAOF 127.0.0.1 0", "REPLICAOF NO ONE"},
}

// twins is a luagate and a Redis that must answer alike.
type twins struct {
	t              *testing.T
	upstream       *testenv.Redis
	oracle         *testenv.Redis
	clients, admin [2]*testenv.Conn
}

func newTwins(t *testing.T, flags ...string) *twins {
	t.Parallel()
	gate, upstream := testenv.StartPair(t, flags...)
	w := &twins{t: t, upstream: upstream, oracle: testenv.StartRedis(t)}
	for i, addr := range []string{gate.Addr, w.oracle.Addr} {
		w.clients[i], w.admin[i] = testenv.Dial(t, addr), testenv.Dial(t, addr)
	}
	return w
}

func (w *twins) same(conns [2]*testenv.Conn, lines ...string) {
	w.t.Helper()
	for _, line := range lines {
		words := testenv.Words(w.t, line)
		if got, want := string(conns[0].Do(words...)), string(conns[1].Do(words...)); got != want {
			w.t.Errorf("%s, of %q:\n got %q\nwant %q", line, lines, got, want)
		}
	}
}

func TestExecFollowsTheUpstreamsStateAtItsOwnTime(t *testing.T) {
	for name, flags := range map[string][]string{"by default": nil, "with a journal": {"--journal", "journal.aof"}} {
		t.Run(name, func(t *testing.T) {
			w := newTwins(t, flags...)
			for _, change := range upstreamStates {
				for _, queued := range [][]string{
					{"GET x"}, {"DEL y", "GET x"}, {"DEL y", "INCR x"}, {"DEL y", `EVAL "return 1" 0`, "INCR x"},
					{"GET x", `EVAL "return redis.call('GET', 'y')" 0`}, {"GET x", `EVAL "return redis.call('INCR', 'y')" 0`},
				} {
					w.same(w.clients, slices.Concat([]string{"MSET x 1 y 2", "MULTI"}, queued)...)
					w.same(w.admin, change[0])
					w.same(w.clients, "EXEC", "MGET x y")
					w.same(w.admin, change[1])
				}
			}
		})
	}
}

func TestChangesToFunctionsAreRefusedWhereAWriteWouldBe(t *testing.T) {
	w := newTwins(t)
	const load = `FUNCTION LOAD REPLACE "#!lua name=l\nredis.register_function('f', function() end)"`
	for _, change := range upstreamStates {
		w.same(w.clients, load)
		dump := w.clients[1].Do("FUNCTION", "DUMP").Text()
		w.same(w.admin, change[0])
		if got, want := w.clients[0].Do("FUNCTION", "RESTORE", dump, "REPLACE"), w.clients[1].Do("FUNCTION", "RESTORE", dump, "REPLACE"); got.Text() != want.Text() {
			t.Errorf("after %s, RESTORE got %v, want %v", change[0], got, want)
		}
		w.same(w.clients, load, "FUNCTION DELETE l", "FUNCTION FLUSH", "FUNCTION LIST")
		w.same(w.admin, change[1])
	}
}

func TestSortInAScriptOrdersASetThatItIsToldNotToSort(t *testing.T) {
	w := newTwins(t)
	w.same(w.clients, "SADD n 10 9 2", "RPUSH l 10 9 2", "MSET w2 a w9 b w10 c")
	for _, sort := range []string{
		"'SORT', 'n', 'BY', 'nosort'", "'SORT_RO', 'n', 'by', 'nosort', 'DESC', 'LIMIT', 0, 2, 'GET', 'w*'", "'SORT', 'l', 'BY', 'nosort'",
		"'SORT', 'n', 'BY', 'w*', 'ALPHA'", "'SORT', 'n', 'BY', 'nosort', 'STORE', 'out'", "'SORT', 'n', 'BY'", "'SORT', 'n'",
	} {
		w.same(w.clients, `EVAL "return redis.call(`+sort+`)" 0`, "LRANGE out 0 -1")
	}
}

func TestInvalidationsComeBehindTheReplyThatCausedThem(t *testing.T) {
	w := newTwins(t)
	w.clients[0].Do("HELLO", "3")
	w.clients[1].Do("HELLO", "3")
	w.same(w.clients, "CLIENT TRACKING ON")
	for range 30 {
		for _, lines := range [][]string{
			{`EVAL "redis.call('GET', KEYS[1]) return redis.call('SET', KEYS[1], 1)" 1 k`},
			{"LLEN src", "BLMOVE src dst LEFT LEFT 0"},
		} {
			w.same(w.admin, "RPUSH src x")
			w.same(w.clients, lines...)
			for _, c := range w.clients {
				if push := c.Receive(); push.At(0).Text() != "invalidate" {
					t.Fatalf("after %q came %v", lines, push)
				}
			}
		}
	}
}
