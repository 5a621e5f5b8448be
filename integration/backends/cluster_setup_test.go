package backends

import (
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/testenv"
)

// A block of ports has the nodes, then their buses, then their sidecars.
const (
	busOffset     = 5
	sidecarOffset = 10
	primaries     = 3
	slotCount     = 16384
)

type node struct {
	*testenv.Redis
	id     string
	direct *testenv.Conn
	gate   *testenv.Gate
}

// cluster has three primaries, and then perhaps a replica of the first.
type cluster []*node

// addressing returns the flags that tell each sidecar of the others, and the sidecars' ports.
type addressing func(nodePorts []int) (flags []string, sidecarPorts []int)

func byOffset(nodePorts []int) (flags []string, sidecarPorts []int) {
	for _, port := range nodePorts {
		sidecarPorts = append(sidecarPorts, port+sidecarOffset)
	}
	return []string{"--cluster-port-offset", strconv.Itoa(sidecarOffset)}, sidecarPorts
}

// byMap puts the sidecars in the opposite order, which no offset would find.
func byMap(nodePorts []int) (flags []string, sidecarPorts []int) {
	_, sidecarPorts = byOffset(nodePorts)
	slices.Reverse(sidecarPorts)
	for i, port := range nodePorts {
		flags = append(flags, "--cluster-map", testenv.Loopback(port)+"="+testenv.Loopback(sidecarPorts[i]))
	}
	return flags, sidecarPorts
}

func startNode(t *testing.T, port int, args ...string) *node {
	t.Helper()
	server := testenv.StartRedis(t, append([]string{
		"--port", strconv.Itoa(port), "--cluster-enabled", "yes", "--cluster-port", strconv.Itoa(port + busOffset),
		"--cluster-node-timeout", "5000", "--repl-diskless-sync-delay", "0", "--cluster-allow-replica-migration", "no",
	}, args...)...)
	server.Port, server.Addr = port, testenv.Loopback(port) // the later --port wins
	n := &node{Redis: server, direct: testenv.Dial(t, server.Addr)}
	n.id = n.direct.Do("CLUSTER", "MYID").Text()
	return n
}

// startCluster forms a cluster through its sidecars.
func startCluster(t *testing.T, size int, addresses addressing, redisArgs ...string) cluster {
	t.Helper()
	var c cluster
	var ports []int
	for i, base := 0, freeBlock(t); i < size; i++ {
		c, ports = append(c, startNode(t, base+i, redisArgs...)), append(ports, base+i)
	}
	flags, sidecarPorts := addresses(ports)
	for i, n := range c {
		n.gate = testenv.StartGate(t, append([]string{
			"--upstream", n.Addr, "--listen", testenv.Loopback(sidecarPorts[i]), "--busy-reply-threshold", "0",
		}, flags...)...)
	}
	for i, n := range c {
		admin := testenv.Dial(t, n.gate.Addr)
		admin.Want(ok, "CLUSTER", "SET-CONFIG-EPOCH", strconv.Itoa(i+1))
		if i < primaries {
			admin.Want(ok, "CLUSTER", "ADDSLOTSRANGE", strconv.Itoa(firstSlot(i)), strconv.Itoa(firstSlot(i+1)-1))
		}
		for _, other := range c[:i] {
			admin.Want(ok, "CLUSTER", "MEET", "127.0.0.1", strconv.Itoa(other.gate.Port), strconv.Itoa(other.Port+busOffset))
		}
	}
	for _, replica := range c[primaries:] {
		testenv.Eventually(t, "the replica to know its primary", func() bool {
			return !replica.direct.Do("CLUSTER", "REPLICATE", c[0].id).IsError()
		})
		replica.await(t, "master_link_status:up", "INFO", "replication")
		c[0].direct.Do("PUBLISH", "any", "thing") // CLUSTER SLOTS leaves out a replica that has copied nothing
		for _, n := range c {
			n.await(t, replica.id, "CLUSTER", "REPLICAS", c[0].id)
		}
	}
	c.awaitUp(t)
	return c
}

func (n *node) await(t *testing.T, text string, args ...string) {
	t.Helper()
	testenv.Eventually(t, strings.Join(args, " ")+" to show "+text, func() bool {
		return strings.Contains(string(n.direct.Do(args...)), text)
	})
}

func (c cluster) awaitUp(t *testing.T) {
	t.Helper()
	for _, n := range c {
		n.await(t, "cluster_state:ok", "CLUSTER", "INFO")
	}
}

func firstSlot(primary int) int { return primary * slotCount / primaries }

func slotOf(key string) string { return strconv.Itoa(int(command.Slot([]byte(key)))) }

// keyOn returns a key that a primary owns at the start.
func keyOn(primary int, taken ...string) string {
	return keyWhere(func(key string) bool {
		slot := int(command.Slot([]byte(key)))
		return firstSlot(primary) <= slot && slot < firstSlot(primary+1)
	}, taken...)
}

// asSidecars puts the sidecars' ports into a node's reply. All ports have five digits.
func (c cluster) asSidecars(reply string) string {
	for _, n := range c {
		for _, end := range []string{"\r\n", "@"} {
			reply = strings.ReplaceAll(reply, ":"+strconv.Itoa(n.Port)+end, ":"+strconv.Itoa(n.gate.Port)+end)
		}
	}
	return reply
}

// client returns a ClusterClient that is told of one sidecar, and must never be led to a node.
func (c cluster) client(t *testing.T, seed *node) *redis.ClusterClient {
	client := redis.NewClusterClient(&redis.ClusterOptions{
		Addrs: []string{seed.gate.Addr}, MaxRedirects: 20, ReadTimeout: testenv.Patience,
	})
	client.OnNewNode(func(found *redis.Client) {
		if addr := found.Options().Addr; !slices.ContainsFunc(c, func(n *node) bool { return n.gate.Addr == addr }) {
			t.Errorf("the client was led to %s, which is no sidecar", addr)
		}
	})
	t.Cleanup(func() { client.Close() })
	return client
}

func clusterTool(t *testing.T, args ...string) *testenv.Process {
	return testenv.Start(t, exec.Command("redis-cli", slices.Concat([]string{"--cluster"}, args, []string{"--cluster-yes"})...))
}
