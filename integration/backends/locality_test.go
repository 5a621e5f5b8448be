package backends

import (
	"slices"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/testenv"
)

// The nodes keep their own Lua here, to be compared with.
func TestSidecarsAnswerAsTheirNodesDo(t *testing.T) {
	t.Parallel()
	for _, flag := range []string{"--multiplex=true", "--multiplex=false"} {
		t.Run(flag, func(t *testing.T) {
			t.Parallel()
			startCluster(t, primaries+1, func(nodePorts []int) ([]string, []int) {
				flags, sidecarPorts := byOffset(nodePorts)
				return append(flags, flag), sidecarPorts
			}).compareAll(t)
		})
	}
}

// compareAll leaves the cluster down.
func (c cluster) compareAll(t *testing.T) {
	t.Run("addresses", func(t *testing.T) {
		for _, subcommand := range [][]string{{"SLOTS"}, {"SHARDS"}, {"NODES"}, {"REPLICAS", c[0].id}, {"SLAVES", c[0].id}} {
			c.wantSidecars(t, append([]string{"CLUSTER"}, subcommand...)...)
		}
	})
	t.Run("plain commands", c.comparePlainCommands)
	t.Run("declared keys", c.compareDeclaredKeys)
	t.Run("keys of calls", c.compareCalls)
	t.Run("transactions", c.compareTransactions)
	t.Run("a replica", c.compareReplica)
	t.Run("a slot on the move", c.compareMigration)
	t.Run("a cluster that is down", c.compareDown)
}

// wantSidecars checks that a reply is the node's own, but for the addresses.
func (c cluster) wantSidecars(t *testing.T, args ...string) {
	t.Helper()
	for _, protocol := range []string{"2", "3"} {
		direct, gated := testenv.Dial(t, c[1].Addr), testenv.Dial(t, c[1].gate.Addr)
		direct.Do("HELLO", protocol)
		gated.Do("HELLO", protocol)
		// Times and offsets in the reply may change between the two.
		testenv.Eventually(t, strings.Join(args, " ")+" to show the sidecars in RESP"+protocol, func() bool {
			original := string(direct.Do(args...))
			want := c.asSidecars(original)
			return want != original && string(gated.Do(args...)) == want
		})
	}
}

// comparison sends the same commands to a node and to its sidecar.
type comparison struct {
	t *testing.T
	cluster
	node *node
	// before is sent first on each connection.
	before [][]string
}

func (c cluster) comparing(t *testing.T, n *node, before ...[]string) comparison {
	return comparison{t, c, n, before}
}

// same checks that the replies agree, and that the node's last one has the text
// in it. The commands must give the same replies each time.
func (c comparison) same(text string, commands ...[]string) {
	c.t.Helper()
	for _, protocol := range []string{"2", "3"} {
		transcript := func(addr string) (all, last string) {
			conn := testenv.Dial(c.t, addr)
			defer conn.Close()
			conn.Do("HELLO", protocol)
			for _, args := range slices.Concat(c.before, commands) {
				last = string(conn.Do(args...))
				all += last
			}
			return all, last
		}
		want, last := transcript(c.node.Addr)
		if !strings.Contains(last, text) {
			c.t.Errorf("%q: the node itself answers %q, not %q", commands, last, text)
			return
		}
		if got, _ := transcript(c.node.gate.Addr); got != c.asSidecars(want) {
			c.t.Errorf("%q %q in RESP%s:\n got %q\nwant %q", c.before, commands, protocol, got, c.asSidecars(want))
			return
		}
	}
}

func words(line string) []string { return strings.Fields(line) }

const (
	shebang   = "#!lua\n"
	noWrites  = "#!lua flags=no-writes\n"
	crossSlot = "#!lua flags=allow-cross-slot-keys\n"
	nonLocal  = "non local key"
)

func get(key string) string { return "return redis.call('GET', '" + key + "')" }
func set(key string) string { return "return redis.call('SET', '" + key + "', 'v')" }

// Two slots of the first primary, and one of the second.
var (
	here      = keyOn(0)
	alsoHere  = keyOn(0, here)
	elsewhere = keyOn(1)
)

func (c cluster) comparePlainCommands(t *testing.T) {
	compare := c.comparing(t, c[0])
	for _, line := range []string{"GET KEY", "BLPOP KEY 0", "WATCH KEY", "SSUBSCRIBE KEY", "SPUBLISH KEY m", "XREAD BLOCK 0 STREAMS KEY $"} {
		compare.same("MOVED", words(strings.Replace(line, "KEY", elsewhere, 1)))
	}
	compare.same("CROSSSLOT", []string{"MGET", here, alsoHere})
	compare.same("CROSSSLOT", []string{"BLPOP", here, alsoHere, "0.01"})
	compare.same("not allowed in cluster mode", words("SELECT 1"))
	compare.same("Invalid", words("CLUSTER MEET 127.0.0.1 port"))
}

func (c cluster) compareDeclaredKeys(t *testing.T) {
	compare := c.comparing(t, c[0])
	compare.same(":1", eval("return 1", here, here+"2"))
	compare.same(":1", eval("return 1"))
	for _, body := range []string{"return 1", get(elsewhere), shebang + "return 1", "not Lua"} {
		compare.same("MOVED", eval(body, elsewhere))
		compare.same("CROSSSLOT", eval(body, here, alsoHere))
		compare.same("CROSSSLOT", eval(body, elsewhere, here))
	}
	compare.same("MOVED", []string{"EVALSHA", strings.Repeat("0", 40), "1", elsewhere})
	compare.same("NOSCRIPT", []string{"EVALSHA", strings.Repeat("0", 40), "1", here})
	compare.same("MOVED", []string{"EVAL_RO", "return 1", "1", elsewhere})
	compare.same("greater than", []string{"EVAL", "return 1", "2", elsewhere})
	compare.same("no-cluster", eval("#!lua flags=no-cluster\nreturn 1", here))
	compare.same("MOVED", eval("#!lua flags=no-cluster\nreturn 1", elsewhere))
}

// refused is a part of the error for which later servers give a reason in the place of nonLocal.
var refused = testenv.ByVersion(nonLocal, "cript attempted to access")

func (c cluster) compareCalls(t *testing.T) {
	compare := c.comparing(t, c[0])
	both := "redis.call('SET', '" + here + "', 'v') redis.call('SET', '" + alsoHere + "', 'v') " + get(alsoHere)
	for _, header := range []string{"", shebang, crossSlot} {
		compare.same(nonLocal, eval(header+get(elsewhere)))
		compare.same(nonLocal, eval(header+set(elsewhere), here))
		compare.same(nonLocal, eval(header+"return {redis.pcall('GET', '"+elsewhere+"').err}", here))
		compare.same(refused, eval(header+"return redis.call('MGET', '"+here+"', '"+alsoHere+"')", here))
		compare.same(refused, eval(header+"return redis.call('MGET', '"+alsoHere+"', '"+here+"')", here))
		compare.same("cluster mode", eval(header+"return redis.call('SELECT', 1)"))
		compare.same("OK", eval(header+"redis.call('PING') "+set(here+"2"), here))
	}
	compare.same("$1\r\nv", eval(both, here))
	compare.same("$1\r\nv", eval(crossSlot+both, here))
	compare.same("same slot", eval(shebang+both, here))
	compare.same("same slot", eval(shebang+both))
	compare.same("same slot", eval(noWrites+get(alsoHere), here))

	// The write before a refused call stands, and the one after it is never made.
	compare.same("*2\r\n$1\r\nv\r\n", []string{"DEL", here + "a", here + "b"}, []string{"SET", here + "a", "old"},
		eval("redis.call('SET', KEYS[1], 'v') redis.call('SET', '"+elsewhere+"', 'v') redis.call('SET', KEYS[2], 'v')", here+"a", here+"b"),
		eval("local left = redis.call('MGET', KEYS[1], KEYS[2]) redis.call('DEL', KEYS[1]) return left", here+"a", here+"b"))
}

func (c cluster) compareTransactions(t *testing.T) {
	compare, exec := c.comparing(t, c[0], words("MULTI")), words("EXEC")
	compare.same("*2\r\n+OK", eval(set(here), here), words("GET "+here), exec)
	compare.same("EXECABORT", eval("return 1", elsewhere), exec)
	compare.same("EXECABORT", words("GET "+elsewhere), eval("return 1", here), exec)
	compare.same("EXECABORT", words("GET "+elsewhere), exec)
	compare.same("CROSSSLOT", eval("return 1", here), eval("return 1", alsoHere), exec)
	compare.same(nonLocal, eval(get(elsewhere), here), exec)
}

func (c cluster) compareReplica(t *testing.T) {
	replica := c[primaries]
	c[0].direct.Want(ok, "SET", here, "v")
	c[0].direct.Want(":1\r\n", "WAIT", "1", "0")
	plain, readOnly := c.comparing(t, replica), c.comparing(t, replica, words("READONLY"))
	plain.same("MOVED", eval(get(here), here))
	plain.same("MOVED", []string{"EVAL_RO", get(here), "1", here})
	plain.same(nonLocal, eval(get(here)))

	twice := "redis.call('GET', KEYS[1]) local v = redis.call('GET', KEYS[1]) return v"
	readOnly.same("$1\r\nv", words("GET "+here))
	readOnly.same("$1\r\nv", eval(twice, here))
	readOnly.same("$1\r\nv", eval(noWrites+twice, here))
	readOnly.same("$1\r\nv", []string{"EVAL_RO", twice, "1", here})
	readOnly.same("$1\r\nv", eval(get(here)))
	readOnly.same("MOVED", eval(get(elsewhere), elsewhere))
	readOnly.same("MOVED", eval(shebang+twice, here))
	readOnly.same("READONLY", eval(shebang+"return 1"))
	readOnly.same("READONLY", eval(set(here), here))
	readOnly.same("READONLY", eval(set(here)))
	readOnly.same("READONLY", eval(set(elsewhere), here))
	plain.same("READONLY", eval(set(here)))
	readOnly.same(nonLocal, eval(get(elsewhere), here))
	readOnly.same("MOVED", words("READWRITE"), eval(twice, here))
}

func (c cluster) compareMigration(t *testing.T) {
	from, to, tag := c[0], c[1], keyOn(0, here, alsoHere)
	stays, gone, absent := tag+"stays", tag+"gone", tag+"absent"
	asking := words("ASKING")
	from.direct.Want(ok, "SET", stays, "v")
	to.direct.Want(ok, "CLUSTER", "SETSLOT", slotOf(tag), "IMPORTING", from.id)
	from.direct.Want(ok, "CLUSTER", "SETSLOT", slotOf(tag), "MIGRATING", to.id)
	to.direct.Want(ok, asking...)
	to.direct.Want(ok, "SET", gone, "v")

	source := c.comparing(t, from)
	source.same("ASK", words("GET "+gone))
	source.same("ASK", words("BLPOP "+absent+" 0"))
	source.same("ASK", eval("return 1", gone))
	source.same("ASK", eval(shebang+"return 1", gone, absent))
	source.same("TRYAGAIN", eval("return 1", stays, gone))
	source.same("$1\r\nv", eval(get(stays), stays))
	source.same(nonLocal, eval(get(gone), stays))
	source.same(nonLocal, eval("redis.call('SET', KEYS[1], 'v') redis.call('SET', '"+absent+"', 'v')", stays))
	source.same(nonLocal, eval("redis.call('SET', KEYS[1], 'v') "+set(gone), stays))
	// To Redis, a key that a script has deleted belongs on the other node. In one commit it never leaves.
	const replace = "if redis.call('DEL', KEYS[1]) == 1 then redis.call('SET', KEYS[1], 'w') end"
	from.direct.Want(ok, "CLUSTER", "SETSLOT", slotOf(tag), "STABLE")
	from.direct.Want(ok, "MSET", tag+"direct", "v", tag+"gated", "v")
	from.direct.Want(ok, "CLUSTER", "SETSLOT", slotOf(tag), "MIGRATING", to.id)
	wantError(t, from.direct, nonLocal, eval(replace, tag+"direct")...)
	testenv.Dial(t, from.gate.Addr).Want("$-1\r\n", eval(replace, tag+"gated")...)
	from.direct.Want("$1\r\nw\r\n", "GET", tag+"gated")

	target := c.comparing(t, to)
	several := "redis.call('SET', KEYS[1], 'v') redis.call('SET', KEYS[1], redis.call('GET', KEYS[1])) " + get(gone)
	target.same("MOVED", eval(several, gone))
	target.same("$1\r\nv", asking, words("GET "+gone))
	target.same("$1\r\nv", asking, eval(several, gone))
	target.same("$1\r\nv", asking, eval(shebang+several, gone))
	target.same("$1\r\nv", asking, eval(get(gone)))
	target.same("OK", asking, eval("redis.call('SET', KEYS[1], 1) redis.call('SET', KEYS[1] .. 2, 1) "+
		"redis.call('DEL', KEYS[1]) redis.call('DEL', KEYS[1] .. 2) return 'OK'", absent))
	target.same("TRYAGAIN", asking, eval("return 1", gone, absent))
	target.same("MOVED", asking, eval(several, gone), eval(several, gone))
	target.same("MOVED", asking, words("PING"), eval(several, gone))
	target.same("*2\r\n$1\r\nv", asking, words("MULTI"), eval(several, gone), words("GET "+gone), words("EXEC"))
	target.same("*1\r\n$1\r\nv", asking, words("MULTI"), words("GET "+gone), words("EXEC"))
}

func (c cluster) compareDown(t *testing.T) {
	n, unserved := c[2], keyOn(2)
	served := keyOn(2, unserved)
	n.direct.Want(ok, "SET", served, "v")
	n.direct.Want(ok, "CLUSTER", "DELSLOTS", slotOf(unserved))
	n.await(t, "cluster_state:fail", "CLUSTER", "INFO")
	compare := c.comparing(t, n)
	compare.same(":1", eval("return 1"))
	compare.same("CLUSTERDOWN Hash slot not served", eval("return 1", unserved))
	compare.same("CLUSTERDOWN The cluster is down", eval("return 1", served))
	compare.same("CLUSTERDOWN The cluster is down", eval(shebang+"return 1", served))
	compare.same("while the cluster is down", eval(get(served)))
	compare.same(refused, eval(get(unserved)))

	n.direct.Want(ok, "CONFIG", "SET", "cluster-allow-reads-when-down", "yes")
	compare.same("$1\r\nv", eval(get(served), served))
	compare.same("$1\r\nv", eval(noWrites+get(served), served))
	compare.same("down and readonly", eval(set(served), served))
	compare.same("only accepts read commands", eval(shebang+get(served), served))
}
