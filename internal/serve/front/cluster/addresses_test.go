package cluster

import (
	"slices"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
)

// These are the forms of address that a cluster on loopback does not show.
var sidecarsElsewhere = AddressMap{
	Sidecars:   map[string]string{"10.0.0.1:7000": "gate-a:6380", "node-b:7000": "gate-b:6380", "[fd00::1]:7000": "[fd00::2]:6380"},
	PortOffset: 100,
}

func TestRedirectsLeadToSidecars(t *testing.T) {
	for reply, want := range map[string]string{
		"MOVED 1 10.0.0.1:7000": "MOVED 1 gate-a:6380",
		"ASK 1 node-b:7000":     "ASK 1 gate-b:6380",
		"MOVED 1 fd00::1:7000":  "MOVED 1 fd00::2:6380",
		"MOVED 1 10.0.0.9:7000": "MOVED 1 10.0.0.9:7100",
		"MOVED 1 :7000":         "MOVED 1 :7100",
		"MOVED house":           "MOVED house",
		"ERR 1 10.0.0.1:7000":   "ERR 1 10.0.0.1:7000",
	} {
		if got := sidecarsElsewhere.RewriteRedirect(resp.NewError(reply)).Text(); got != want {
			t.Errorf("%s: got %s, want %s", reply, got, want)
		}
	}
}

func TestClusterNodesShowsSidecarsUnderEveryName(t *testing.T) {
	for address, want := range map[string]string{
		"10.0.0.1:7000@17000":        "gate-a:6380@17000",
		"10.0.0.1:7000@17000,":       "gate-a:6380@17000,",
		"10.0.0.2:7000@17000,node-b": "gate-b:6380@17000,gate-b",
		"10.0.0.9:7000@17000,node-z": "10.0.0.9:7100@17000,node-z",
		"fd00::1:7000@17000":         "fd00::2:6380@17000",
		":0@0":                       ":0@0",
	} {
		const rest = " master - 0 0 1 connected 0-5 [6->-id]\n"
		if got := sidecarsElsewhere.RewriteNodes(resp.AppendBulk(nil, "id "+address+rest)).Text(); got != "id "+want+rest {
			t.Errorf("%s: got %q, want %s", address, got, want)
		}
	}
}

func arrayOf(items ...resp.Value) resp.Value {
	return slices.Concat(append([]resp.Value{resp.AppendArray(nil, len(items))}, items...)...)
}

func TestSlotsAndShardsKeepNoNameOfAMappedNode(t *testing.T) {
	text := func(s string) resp.Value { return resp.AppendBulk(nil, s) }
	slots := func(ip, hostname string, port int64) resp.Value {
		return arrayOf(arrayOf(resp.NewInt(0), resp.NewInt(5), arrayOf(text(ip), resp.NewInt(port), text("id"), arrayOf(text("hostname"), text(hostname)))))
	}
	shards := func(ip, hostname string, port int64) resp.Value {
		node := arrayOf(text("id"), text("id"), text("tls-port"), resp.NewInt(port),
			text("ip"), text(ip), text("endpoint"), text(ip), text("hostname"), text(hostname))
		return arrayOf(arrayOf(text("slots"), arrayOf(resp.NewInt(0), resp.NewInt(5)), text("nodes"), arrayOf(node)))
	}
	for _, test := range []struct{ got, want resp.Value }{
		{sidecarsElsewhere.RewriteSlots(slots("10.0.0.2", "node-b", 7000)), slots("gate-b", "gate-b", 6380)},
		{sidecarsElsewhere.RewriteSlots(slots("10.0.0.9", "node-z", 7000)), slots("10.0.0.9", "node-z", 7100)},
		{sidecarsElsewhere.RewriteShards(shards("10.0.0.2", "node-b", 7000)), shards("gate-b", "gate-b", 6380)},
		{sidecarsElsewhere.RewriteShards(shards("10.0.0.1", "", 7000)), shards("gate-a", "", 6380)},
	} {
		if string(test.got) != string(test.want) {
			t.Errorf("\n got %v\nwant %v", test.got, test.want)
		}
	}
}
