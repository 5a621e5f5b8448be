package txn

import (
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
)

// single is the Work of one plain command.
type single struct {
	Job
	call     Call
	reply    resp.Value
	finished func(resp.Value, Outcome, *wire.Burst)
}

// Single returns the job of one command, which locks what options name. finished is as Work.Finished.
func Single(options Options, c Call, finished func(resp.Value, Outcome, *wire.Burst)) *Job {
	s := &single{Job: Job{Options: options}, call: c, finished: finished}
	s.Work, s.call.Need, s.call.Result = s, Later, &s.reply
	s.DB, s.Protocol = c.DB, c.Protocol
	return &s.Job
}

func (s *single) Run(t *Txn)    { _, _ = t.Call(s.call) } // the outcome has the error
func (*single) Interrupt(error) {}

func (s *single) Finished(outcome Outcome, burst *wire.Burst) { s.finished(s.reply, outcome, burst) }

// Once makes a single call under locks that the caller holds exclusively, and
// returns its reply. The caller also wakes those who wait for what it wrote.
func (e *Engine) Once(client Client, c Call) (reply resp.Value, err error) {
	finished := make(chan struct{})
	job := Single(Options{}, c, func(got resp.Value, outcome Outcome, _ *wire.Burst) {
		reply, err = got.Clone(), outcome.Err
		close(finished)
	})
	t, err := e.open(client, job)
	if err != nil {
		return nil, err
	}
	t.locks.borrowed = true
	t.drive(client, []*Job{job})
	<-finished
	return reply, err
}
