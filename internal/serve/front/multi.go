package front

import (
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/store/journal"
	"github.com/luagate/luagate/upstream"
)

// transaction is a client's MULTI, WATCH and EXEC.
type transaction struct {
	socket   *socket
	own      *ownConn
	session  *session
	route    *router
	locks    *locker
	relay    *relay
	replies  *replies
	tap      *tap
	scripts  *scriptRunner
	commands commands
	engine   *script.Engine
	journal  *journal.Journal // may be nil

	open    *commandQueue // nil outside MULTI
	watch   *watch
	stepper stepper
}

// commands is what a transaction needs of the handlers. Each request has a known command.
type commands interface {
	observer
	handlerOf(r request) handler
	answerLocally(r request) resp.Value
}

func (tx *transaction) isOpen() bool { return tx.open != nil }

// forget leaves MULTI and WATCH without telling the upstream.
func (tx *transaction) forget() {
	tx.open = nil
	tx.watch.clear()
}

var (
	errNotInMulti = resp.NewError("ERR Command not allowed inside a transaction")
	multiWire     = resp.AppendCommand(nil, "MULTI")
)

func (tx *transaction) begin(r request) {
	switch {
	case tx.open != nil:
		tx.refuse(r, resp.NewError("ERR MULTI calls can not be nested"))
	case !tx.mayTransact(r):
		tx.replies.send(r, tx.route.denied(r))
	default:
		tx.open = &commandQueue{
			stepwise: !tx.route.Upstream().Capabilities.Has(upstream.Transactions), recorder: tx.tap.current(),
		}
		tx.replies.send(r, resp.OK)
	}
}

// mayTransact reports whether the user may run MULTI or EXEC, whichever r is.
func (tx *transaction) mayTransact(r request) bool {
	if !tx.route.Upstream().Capabilities.Has(upstream.Transactions) {
		return true
	}
	if path, err := tx.route.Path(tx.session.DB(), tx.session.Protocol(), false); err == nil {
		defer path.Close()
		if path.Transacts {
			return true
		}
	}
	return tx.route.mayRun(r)
}

func (tx *transaction) watchKeys(r request) {
	if tx.open != nil {
		tx.refuse(r, resp.NewError("ERR WATCH inside MULTI is not allowed"))
		return
	}
	if !tx.route.Upstream().Capabilities.Has(upstream.Watch) {
		tx.replies.send(r, unknownCommand(r))
		return
	}
	tx.relay.pass(r, hooks{observer: tx.watch})
}

func (tx *transaction) discard(r request) {
	if tx.open == nil {
		tx.replies.send(r, resp.NewError("ERR DISCARD without MULTI"))
		return
	}
	tx.sendChecks()
	if !tx.route.mayRun(r) {
		tx.open.refused.Store(true)
		tx.replies.send(r, tx.route.denied(r))
		return
	}
	tx.dropInTurn()
	tx.replies.send(r, resp.OK)
}

// abort answers an EXEC that cannot run.
func (tx *transaction) abort(r request, cause resp.Value) {
	tx.sendChecks()
	tx.dropInTurn()
	tx.replies.send(r, refusal.ExecAborted(cause))
}

// dropInTurn is drop behind commands that may never answer. Only that wait notices a client which leaves.
func (tx *transaction) dropInTurn() {
	if tx.watch.isOn() {
		tx.own.drain()
	}
	tx.drop()
}

// drop leaves MULTI, and ends the client's WATCH as that does in Redis.
func (tx *transaction) drop() {
	if tx.watch.isOn() {
		// EXEC ends a WATCH even if the user may not run it. If the connection is closed, so is the client.
		_, _ = tx.own.Conn().Pipeline([]string{"MULTI"}, []string{"EXEC"})
	}
	tx.forget()
}

// refuse answers behind the queued commands. A refused EXEC ends the transaction.
func (tx *transaction) refuse(r request, rejection resp.Value) {
	if r.isExec() {
		tx.abort(r, rejection)
		return
	}
	tx.sendChecks()
	tx.replies.send(r, rejection)
}
