package front

import (
	"strconv"
	"sync"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/serve/front/cluster"
)

func clusterHandlers(addresses cluster.AddressMap, log *zap.Logger) map[string]handler {
	var warned sync.Map // by node
	addresses = addresses.Reporting(func(node string) {
		if _, again := warned.LoadOrStore(node, true); !again {
			log.Warn("A CLUSTER NODE IS NOT IN --cluster-map, SO CLIENTS WILL REACH IT AROUND LUAGATE'S LOCKS", zap.String("node", node))
		}
	})
	rewriting := func(rewrite func(resp.Value) resp.Value) handler {
		return handler{observe: func(_ *client, _ request, reply resp.Value) resp.Value {
			if reply.IsError() {
				return reply
			}
			return rewrite(reply)
		}}
	}
	return map[string]handler{
		"cluster|slots":    rewriting(addresses.RewriteSlots),
		"cluster|shards":   rewriting(addresses.RewriteShards),
		"cluster|nodes":    rewriting(addresses.RewriteNodes),
		"cluster|replicas": rewriting(addresses.RewriteReplicas),
		"cluster|slaves":   rewriting(addresses.RewriteReplicas),
		"cluster|meet":     {serve: func(c *client, r request) { c.relay.pass(meetNode(addresses, r), hooks{}) }},
	}
}

// meetNode turns a sidecar's address back into its node's, as nodes talk directly.
func meetNode(addresses cluster.AddressMap, r request) request {
	port, isNumber := resp.ParseInt(r.args[3])
	if host, port, ok := addresses.Node(string(r.args[2]), int(port)); ok && isNumber {
		args := append([][]byte{r.args[0], r.args[1], []byte(host), []byte(strconv.Itoa(port))}, r.args[4:]...)
		r.wire = resp.AppendCommand(nil, args...)
	}
	return r
}
