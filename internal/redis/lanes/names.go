package lanes

import (
	"crypto/rand"
	"net"
	"strings"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/system/outbound"
	"github.com/luagate/luagate/upstream"
)

// instanceName begins the names of this process's connections that are no client's.
var instanceName = "luagate-" + strings.ToLower(rand.Text()[:8])

// IsOwnName reports whether a name in CLIENT LIST is that of such a connection.
func IsOwnName(name string) bool { return strings.HasPrefix(name, instanceName+"-") }

// nameAs does not wait for the reply, so the next command may follow before it.
func nameAs(purpose string, conn *wire.Conn, capabilities *upstream.Capabilities) {
	if capabilities.Has(upstream.ClientID) {
		_ = conn.Send(resp.AppendCommand(nil, "CLIENT", "SETNAME", instanceName+"-"+purpose), false, wire.Ignore) // its next use tells
	}
}

// ClientField returns a field of a line of CLIENT LIST.
func ClientField(line, name string) string {
	_, rest, _ := strings.Cut(" "+line, " "+name+"=")
	value, _, _ := strings.Cut(rest, " ")
	return strings.TrimSpace(value)
}

// learnDisguise finds out whether the upstream sees other addresses than luagate connects from, as behind NAT or a tunnel.
func (p *Pool) learnDisguise(control *wire.Conn) {
	if !p.Capabilities.Has(upstream.ClientID) || p.Endpoint.Network == "unix" {
		return
	}
	reply, _ := control.DoWithin(wire.AnswerTimeout, "CLIENT", "INFO") // with no answer, they are taken to be true
	if address := ClientField(reply.Text(), "addr"); address != "" && !outbound.Has(address) {
		if p.disguise, _, _ = net.SplitHostPort(address); p.disguise == "" || strings.HasSuffix(address, ":0") {
			p.disguise = "unix"
		}
	}
}

// ShowsAddresses reports whether the upstream knows each of luagate's connections by its local address.
func (p *Pool) ShowsAddresses() bool { return p.Endpoint.Network != "unix" && p.disguise == "" }

// MayBeOwn reports whether an address in MONITOR may be one of luagate's.
func (p *Pool) MayBeOwn(address string) bool {
	if strings.HasPrefix(address, "unix:") {
		return p.Endpoint.Network == "unix" || p.disguise == "unix"
	}
	host, _, _ := net.SplitHostPort(address)
	return outbound.Has(address) || host != "" && host == p.disguise
}
