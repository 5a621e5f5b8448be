package front

import (
	"net"
	"strings"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/debugger"
	"github.com/luagate/luagate/internal/run/script"
)

var debugModes = map[string]debugger.Mode{"no": debugger.Off, "yes": debugger.Rehearse, "sync": debugger.Sync}

func (sr *scriptRunner) setDebugMode(r request) resp.Value {
	mode, known := debugModes[strings.ToLower(string(r.args[2]))]
	switch {
	case r.queued:
		return resp.NewError("ERR SCRIPT DEBUG must be called outside a pipeline")
	case !known:
		return resp.NewError("ERR Use SCRIPT DEBUG YES/SYNC/NO")
	}
	sr.debugging = mode
	return resp.OK
}

// debug serves a request in the debugger, if the client has asked for that.
// As in Redis, the connection ends with the session.
func (sr *scriptRunner) debug(r request, call script.Request) bool {
	if sr.debugging == debugger.Off {
		return false
	}
	body, refusal, ok := call.ForDebugger()
	switch {
	case !ok:
		return false
	case refusal != nil:
		sr.replies.send(r, refusal)
		return true
	}
	sr.gathered.run()
	sr.own.drain() // what the prompt says must not overtake a reply
	if !sr.route.prepareForTxn(resp.RESP2) {
		return true
	}
	reserve := sr.replies.reserve
	if sr.debugging != debugger.Sync { // a replay must not make writes that were discarded
		reserve = sr.replies.reserveUnrecorded
	}
	sr.debugger.Run(prompt{sr.route, sr}, sr.debugging, call, body, reserve(r))
	sr.socket.hangUp()
	return true
}

// prompt is a client in the debugger, which talks to it in mid-command.
type prompt struct {
	*router
	runner *scriptRunner
}

func (p prompt) Send(frame []byte) { p.runner.replies.push(frame) }

func (p prompt) Receive() ([]string, error) {
	for !p.runner.socket.isHungUp() {
		wire, err := p.runner.socket.next(0, p.runner.session.authenticated)
		if wire != nil {
			var words []string
			for _, word := range resp.Value(wire).All() {
				words = append(words, word.Text())
			}
			return words, nil
		}
		if err == nil {
			err = p.runner.socket.fill()
		}
		if err != nil {
			p.runner.socket.hangUp()
			return nil, err
		}
	}
	return nil, net.ErrClosed
}

func (p prompt) HangUp() { p.runner.socket.hangUp() }

func (p prompt) IsGone() bool { return p.runner.socket.IsGone() }

func (sr *scriptRunner) stopDebugging() { sr.debugging = debugger.Off }
