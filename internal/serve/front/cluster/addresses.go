// Package cluster replaces the addresses of cluster nodes in replies with those
// of their sidecars. It knows nothing of clients or connections.
package cluster

import (
	"net"
	"strconv"
	"strings"

	"github.com/luagate/luagate/internal/redis/resp"
)

// AddressMap leads from a cluster node to its sidecar, so that clients never
// learn an address that would take them around the locks.
type AddressMap struct {
	// Sidecars has HOST:PORT on both sides. It comes before PortOffset.
	Sidecars   map[string]string
	PortOffset int

	unmapped func(node string) // if set, hears of each node that has no sidecar
}

// Reporting returns a map that tells unmapped of each node that has no sidecar.
func (m AddressMap) Reporting(unmapped func(node string)) AddressMap {
	m.unmapped = unmapped
	return m
}

// IsEmpty reports whether the map changes no address.
func (m AddressMap) IsEmpty() bool { return len(m.Sidecars) == 0 && m.PortOffset == 0 }

// sidecar tries each name of a node. The first is the one to keep with PortOffset.
func (m AddressMap) sidecar(port int, hosts ...string) (string, int) {
	for _, host := range hosts {
		if address, ok := m.Sidecars[net.JoinHostPort(host, strconv.Itoa(port))]; ok {
			return splitAddress(address)
		}
	}
	if port == 0 { // a node whose address is not known yet
		return hosts[0], 0
	}
	if m.PortOffset == 0 && m.unmapped != nil && hosts[0] != "" {
		m.unmapped(net.JoinHostPort(hosts[0], strconv.Itoa(port)))
	}
	return hosts[0], port + m.PortOffset
}

// Node is the reverse of sidecar, for an address that a tool has been shown.
func (m AddressMap) Node(host string, port int) (string, int, bool) {
	for node, sidecar := range m.Sidecars {
		if sidecar == net.JoinHostPort(host, strconv.Itoa(port)) {
			host, port = splitAddress(node)
			return host, port, true
		}
	}
	return host, port - m.PortOffset, m.PortOffset != 0
}

// splitAddress also takes Redis's form of an IPv6 address, which has no brackets.
func splitAddress(address string) (host string, port int) {
	colon := strings.LastIndexByte(address, ':')
	port, _ = strconv.Atoi(address[colon+1:])
	return strings.Trim(address[:max(colon, 0)], "[]"), port
}

func (m AddressMap) rewriteAddress(address string, aliases ...string) string {
	host, port := splitAddress(address)
	host, port = m.sidecar(port, append([]string{host}, aliases...)...)
	return host + ":" + strconv.Itoa(port)
}

// RewriteRedirect rewrites MOVED, ASK and REDIRECT, and returns any other error as it is.
func (m AddressMap) RewriteRedirect(reply resp.Value) resp.Value {
	if m.IsEmpty() || !reply.HasCode("MOVED") && !reply.HasCode("ASK") && !reply.HasCode("REDIRECT") {
		return reply
	}
	words := strings.Split(reply.Text(), " ")
	last := len(words) - 1
	if last > 2 || !strings.Contains(words[last], ":") {
		return reply
	}
	words[last] = m.rewriteAddress(words[last])
	return resp.NewError(strings.Join(words, " "))
}

// mapItems returns an aggregate with each of its frames replaced.
func mapItems(aggregate resp.Value, replace func(int, resp.Value) resp.Value) resp.Value {
	count := aggregate.Len()
	if count == 0 {
		return aggregate
	}
	if aggregate.Kind() == resp.Map {
		count /= 2
	}
	out := resp.AppendHeader(nil, aggregate.Kind(), int64(count))
	for i, item := range aggregate.All() {
		out = append(out, replace(i, item)...)
	}
	return out
}

// mapFields is mapItems for the values of a map, by their names.
func mapFields(fields resp.Value, replace func(string, resp.Value) resp.Value) resp.Value {
	var name string
	return mapItems(fields, func(i int, item resp.Value) resp.Value {
		if i%2 == 0 {
			name = item.Text()
			return item
		}
		return replace(name, item)
	})
}

// rewriteHost replaces any name of a node that has moved to another host.
func rewriteHost(name resp.Value, oldHost, newHost string) resp.Value {
	if oldHost == newHost {
		return name
	}
	return resp.AppendBulk(nil, newHost)
}

// RewriteSlots reads ranges of [first, last, node...], a node being [host, port, id, other names].
func (m AddressMap) RewriteSlots(reply resp.Value) resp.Value {
	return mapItems(reply, func(_ int, slots resp.Value) resp.Value {
		return mapItems(slots, func(_ int, node resp.Value) resp.Value {
			oldPort, _ := node.At(1).Int()
			oldHost, names := node.At(0).Text(), node.At(3)
			host, port := m.sidecar(int(oldPort), oldHost, names.Field("ip").Text(), names.Field("hostname").Text())
			return mapItems(node, func(i int, item resp.Value) resp.Value {
				switch i {
				case 0:
					return rewriteHost(item, oldHost, host)
				case 1:
					return resp.NewInt(int64(port))
				}
				return mapFields(item, func(_ string, name resp.Value) resp.Value { return rewriteHost(name, oldHost, host) })
			})
		})
	})
}

// RewriteShards rewrites the reply to CLUSTER SHARDS.
func (m AddressMap) RewriteShards(reply resp.Value) resp.Value {
	return mapItems(reply, func(_ int, shard resp.Value) resp.Value {
		return mapFields(shard, func(name string, nodes resp.Value) resp.Value {
			if name != "nodes" {
				return nodes
			}
			return mapItems(nodes, func(_ int, node resp.Value) resp.Value { return m.rewriteShardNode(node) })
		})
	})
}

func (m AddressMap) rewriteShardNode(node resp.Value) resp.Value {
	hosts := []string{node.Field("endpoint").Text(), node.Field("ip").Text(), node.Field("hostname").Text()}
	oldPort, hasPlain := node.Field("port").Int()
	if !hasPlain {
		oldPort, _ = node.Field("tls-port").Int()
	}
	host, _ := m.sidecar(int(oldPort), hosts...)
	m.unmapped = nil // a node with two ports needs an entry for one only
	return mapFields(node, func(name string, value resp.Value) resp.Value {
		switch name {
		case "endpoint", "ip", "hostname":
			if value.Text() != "" {
				return rewriteHost(value, hosts[0], host)
			}
		case "port", "tls-port":
			n, _ := value.Int()
			_, port := m.sidecar(int(n), hosts...)
			return resp.NewInt(int64(port))
		}
		return value
	})
}

// RewriteNodes reads lines of "id host:port@bus[,hostname...] ...".
func (m AddressMap) RewriteNodes(reply resp.Value) resp.Value {
	var out strings.Builder
	for line := range strings.Lines(reply.Text()) {
		fields := strings.SplitN(line, " ", 3)
		if len(fields) == 3 {
			address, bus, hasBus := strings.Cut(fields[1], "@")
			extras := strings.Split(bus, ",")
			fields[1] = m.rewriteAddress(address, extras[1:]...)
			oldHost, _ := splitAddress(address)
			if host, _ := splitAddress(fields[1]); host != oldHost && len(extras) > 1 && extras[1] != "" {
				extras[1] = host
			}
			if hasBus {
				fields[1] += "@" + strings.Join(extras, ",")
			}
		}
		out.WriteString(strings.Join(fields, " "))
	}
	if reply.Kind() == resp.Verbatim {
		return resp.AppendVerbatim(nil, resp.RESP3, "txt", out.String())
	}
	return resp.AppendBulk(nil, out.String())
}

// RewriteReplicas reads a list of the lines of RewriteNodes.
func (m AddressMap) RewriteReplicas(reply resp.Value) resp.Value {
	return mapItems(reply, func(_ int, line resp.Value) resp.Value { return m.RewriteNodes(line) })
}
