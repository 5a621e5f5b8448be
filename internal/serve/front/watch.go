package front

import (
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/txn"
)

// watch has the keys that a client watches on its own connection.
type watch struct {
	session *session
	keys    []txn.Key
}

func (w *watch) Keys() []txn.Key { return w.keys }

func (w *watch) isOn() bool { return len(w.keys) > 0 }

func (w *watch) clear() { w.keys = nil }

// observe follows the reply to a WATCH.
func (w *watch) observe(r request, reply resp.Value) resp.Value {
	if !reply.IsError() {
		for _, name := range r.args[1:] {
			w.keys = append(w.keys, txn.Key{DB: w.session.DB(), Name: string(name)})
		}
	}
	return reply
}
