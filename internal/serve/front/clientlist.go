package front

import (
	"slices"
	"strconv"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/system/outbound"
)

// The upstream answers these first, so its ACL decides who may use them.
func clientHandlers() map[string]handler {
	return map[string]handler{
		"client|list": {observe: (*client).correctList},
		"client|info": {observe: func(c *client, _ request, reply resp.Value) resp.Value {
			if reply.IsError() {
				return reply
			}
			return resp.AppendVerbatim(nil, c.session.Protocol(), "txt", c.presence.correct(reply.Text()))
		}},
		"client|kill":         {serve: (*client).kill},
		"client|setname":      {observe: onSuccess(func(c *client, r request) { c.presence.rename(r.args[2]) })},
		"client|trackinginfo": {observe: (*client).addPendingCaching},
	}
}

// correctList shows luagate's clients as they are, and none of its other connections.
func (c *client) correctList(_ request, reply resp.Value) resp.Value {
	if reply.IsError() {
		return reply
	}
	clients := map[string]*client{} // by the field that names their own connection
	c.server.eachClient(func(other *client) {
		if name, value := other.own.filter(); name != "" {
			clients[name+"="+value] = other
		}
	})
	var list strings.Builder
	for line := range strings.Lines(reply.Text()) {
		address := lanes.ClientField(line, "addr")
		switch byID, byAddress := clients["id="+lanes.ClientField(line, "id")], clients["addr="+address]; {
		case byID != nil:
			list.WriteString(byID.presence.correct(line))
		case byAddress != nil:
			list.WriteString(byAddress.presence.correct(line))
		case !outbound.Has(address) && !lanes.IsOwnName(lanes.ClientField(line, "name")):
			list.WriteString(line)
		}
	}
	return resp.AppendVerbatim(nil, c.session.Protocol(), "txt", list.String())
}

// filter returns what names the connection in CLIENT KILL and CLIENT LIST, if anything does. Any goroutine may call it.
func (o *ownConn) filter() (name, value string) {
	if id := o.id.Load(); id > 0 {
		return "id", strconv.FormatInt(id, 10)
	}
	if address := o.address.Load(); address != nil {
		return "addr", *address
	}
	return "", ""
}

// kill serves CLIENT KILL. Addresses of luagate's clients become names of their own connections, one command for each.
func (c *client) kill(r request) {
	filters, isOldForm := r.args[2:], len(r.args) == 3
	if isOldForm {
		filters = [][]byte{[]byte("ADDR"), r.args[2], []byte("SKIPME"), []byte("no")}
	}
	victims, others := c.server.clientsAt(filters)
	if len(victims) == 0 {
		c.relay.pass(r, hooks{})
		return
	}
	if at := slices.Index(victims, c); at >= 0 { // last, or it could not kill the rest
		victims = append(slices.Delete(victims, at, at+1), c)
	}
	count := &killCount{isOldForm: isOldForm}
	for i, victim := range victims {
		name, value := victim.own.filter()
		each := r
		each.wire = resp.AppendCommand(nil, slices.Concat(r.args[:2], command.Args(name, value), others)...)
		each.silent = r.silent || i < len(victims)-1
		c.relay.pass(each, hooks{observer: count})
	}
}

// clientsAt returns the clients that pass the ADDR and LADDR among some filters, if there are any, and the other filters.
func (s *Server) clientsAt(filters [][]byte) (found []*client, others [][]byte) {
	var address, local, id string
	for pair := range slices.Chunk(filters, 2) {
		switch {
		case len(pair) == 2 && command.Equal(pair[0], "addr"):
			address = string(pair[1])
		case len(pair) == 2 && command.Equal(pair[0], "laddr"):
			local = string(pair[1])
		case len(pair) == 2 && command.Equal(pair[0], "id"):
			id = string(pair[1])
			fallthrough
		default:
			others = append(others, pair...)
		}
	}
	s.eachClient(func(c *client) {
		name, value := c.own.filter()
		if name != "" && address+local != "" && (address == "" || address == c.presence.address()) && (local == "" || local == c.presence.local) &&
			(id == "" || name != "id" || id == value) {
			found = append(found, c)
		}
	})
	return found, others
}

// killCount sums up the replies to the commands that stand for one CLIENT KILL.
type killCount struct {
	isOldForm bool
	killed    int64
}

func (k *killCount) observe(_ request, reply resp.Value) resp.Value {
	n, ok := reply.Int()
	switch k.killed += n; {
	case !ok:
		return reply
	case !k.isOldForm:
		return resp.NewInt(k.killed)
	case k.killed == 0:
		return resp.NewError("ERR No such client")
	}
	return resp.OK
}

// addPendingCaching completes CLIENT TRACKINGINFO with the CLIENT CACHING that luagate keeps for the next request.
func (c *client) addPendingCaching(_ request, reply resp.Value) resp.Value {
	pending, flags := c.session.nextShot, reply.Field("flags")
	if len(pending) != 3 || flags == nil {
		return reply
	}
	var shown []resp.Value
	for _, flag := range flags.All() {
		if shown = append(shown, flag); strings.HasPrefix(flag.Text(), "opt") {
			shown = append(shown, resp.AppendBulk(nil, "caching-"+strings.ToLower(pending[2])))
		}
	}
	protocol, items := c.session.Protocol(), reply.Items()
	items[1] = slices.Concat(append([]resp.Value{resp.AppendSet(nil, protocol, len(shown))}, shown...)...)
	return slices.Concat(append([]resp.Value{resp.AppendMap(nil, protocol, len(items)/2)}, items...)...)
}
