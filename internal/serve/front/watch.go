package front

import (
	"github.com/luagate/luagate/internal/redis/resp"
)

// watch has the keys that a client watches on its own connection.
type watch struct{ keys [][]byte }

func (w *watch) Keys() [][]byte { return w.keys }

func (w *watch) isOn() bool { return len(w.keys) > 0 }

func (w *watch) clear() { w.keys = nil }

// observe follows the reply to a WATCH.
func (w *watch) observe(r request, reply resp.Value) resp.Value {
	if !reply.IsError() {
		w.keys = append(w.keys, r.args[1:]...)
	}
	return reply
}
