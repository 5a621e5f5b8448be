package front

import (
	"net"
	"strings"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/debugger"
	"github.com/luagate/luagate/internal/run/script"
)

// debugging is a client's state of SCRIPT DEBUG.
type debugging = debugger.Mode

var debugModes = map[string]debugging{"no": debugger.Off, "yes": debugger.Rehearse, "sync": debugger.Sync}

func (c *client) scriptDebug(r request) resp.Value {
	mode, known := debugModes[strings.ToLower(string(r.args[2]))]
	switch {
	case r.queued:
		return resp.NewError("ERR SCRIPT DEBUG must be called outside a pipeline")
	case !known:
		return resp.NewError("ERR Use SCRIPT DEBUG YES/SYNC/NO")
	}
	c.debugging = mode
	return resp.OK
}

// debugScript serves a request in the debugger, if the client has asked for that.
// As in Redis, the connection ends with the session.
func (c *client) debugScript(r request, request script.Request) bool {
	if c.debugging == debugger.Off {
		return false
	}
	body, refusal, ok := request.ForDebugger()
	switch {
	case !ok:
		return false
	case refusal != nil:
		c.reply(r, refusal)
		return true
	}
	c.drain() // what the prompt says must not overtake a reply
	if !c.prepareForTxn(resp.RESP2, request.Keys()) {
		return true
	}
	var record *pendingRecord
	if c.debugging == debugger.Sync { // a replay must not make writes that were discarded
		record = c.newRecord(r)
	}
	c.server.debugger.Run(prompt{c}, c.debugging, request, body, c.outbox.reserve(r.silent, record))
	c.hangUp()
	return true
}

// prompt is a client in the debugger, which talks to it in mid-command.
type prompt struct{ *client }

func (p prompt) Send(frame []byte) {
	p.outbox.push(frame)
	p.outbox.Flush()
}

func (p prompt) Receive() ([]string, error) {
	for !p.hungUp.Load() {
		wire, err := p.requests.Next(0, p.maySendLarge)
		if wire != nil {
			var words []string
			for _, word := range resp.Value(wire).All() {
				words = append(words, word.Text())
			}
			return words, nil
		}
		if err == nil {
			err = p.requests.Fill(p.Conn)
		}
		if err != nil {
			p.hangUp()
			return nil, err
		}
	}
	return nil, net.ErrClosed
}

func (p prompt) HangUp() { p.hangUp() }
