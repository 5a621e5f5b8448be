package script

import (
	"container/list"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/internal/store/capture"
)

// Session is what runs under one set of locks and one time limit: a script, or
// a transaction with all its commands and scripts. It may start over.
type Session struct {
	job      txn.Job
	engine   *Engine
	caller   Caller
	answerer Answerer
	txn      *txn.Txn // of the present try
	entered  bool     // in any try
	kept     int64    // bytes that the try's scripts have left behind

	only run      // for a Session of one script
	room [64]byte // for its reply, if that is short
	transaction

	// The Monitor's mutex guards the rest.
	entry   *list.Element
	started time.Time
	spent   time.Duration // in earlier tries
	current *run
	overdue bool
	// spared means that it has sent a write, so that the timeout cannot end it.
	spared  bool
	aborted error
}

// work is a Session as its job's Work.
type work Session

func (w *work) Run(t *txn.Txn) {
	s := (*Session)(w)
	if !s.enter(t) {
		return
	}
	if s.steps != nil {
		s.scripts, s.refused, s.seedsUsed = s.scripts[:0], nil, 0
		t.FixInstant(s.watched)
		s.steps.Run(s)
	} else {
		s.only.locateAndExecute()
		t.JournalAs(s.only.journalForm())
	}
	s.engine.leave(s)
}

// enter begins a try. If it reports true, the caller must have the Monitor leave it.
func (s *Session) enter(t *txn.Txn) bool {
	s.txn, s.kept = t, 0
	if err := s.engine.enter(s); err != nil {
		t.Abandon(err)
		return false
	}
	// Checked after enter, so that either this or AbortAll sees it.
	if s.caller.Upstream().Context().Err() != nil {
		s.engine.abort(s, ErrUpstreamGone)
		t.Abandon(ErrUpstreamGone)
	}
	return true
}

func (w *work) Interrupt(cause error) { w.engine.interrupt((*Session)(w), cause) }

func (w *work) Finished(outcome txn.Outcome, burst *wire.Burst) {
	s := (*Session)(w)
	var reply resp.Value
	var runs []capture.Run
	if s.steps != nil {
		reply, runs = s.concludeTransaction(outcome)
		s.engine.options.Usage.CountError(reply)
	} else {
		reply = s.only.reply(s.room[:0], outcome)
		runs = s.only.conclude(nil, reply, outcome)
	}
	s.answerer.Answer(reply, runs, burst)
	if s.entered {
		s.engine.done()
	}
	if s.steps == nil && !s.only.debugged {
		*s = Session{}
		spareSessions.Put(s)
	}
}
