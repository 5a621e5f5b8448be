package replay

import (
	"bytes"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
)

// batch is the jobs that go out in one write. It is their wire.Receiver.
type batch struct {
	judge   *judge
	wire    []byte
	size    int // of the jobs in memory
	entries []entry
	sent    time.Time
	done    chan error
	// heard counts replies, so that a slow batch can be told from a silent target.
	heard atomic.Int64

	current, frame int // the entry whose replies come next, and how many it has had
}

// entry is a job on the wire.
type entry struct {
	job   *job
	steps []*step
	// prelude counts the commands in front of it, whose replies are not compared.
	prelude int
	// unjudged is for a further try at a job that has been counted.
	unjudged bool
	answer
}

var (
	multiWire = resp.AppendCommand(nil, "MULTI")
	execWire  = resp.AppendCommand(nil, "EXEC")
)

// add appends an entry whose prelude is in the wire already.
func (b *batch) add(e entry) {
	if e.job.wrapped {
		b.wire = append(b.wire, multiWire...)
	}
	for _, r := range e.job.requests {
		for i := range r.steps {
			b.wire, e.steps = resp.AppendCommand(b.wire, r.steps[i].args...), append(e.steps, &r.steps[i])
		}
	}
	if e.job.wrapped {
		b.wire = append(b.wire, execWire...)
	}
	b.entries, b.size = append(b.entries, e), b.size+e.job.size()
}

func (*batch) Queued() {}

func (b *batch) Fail(err error) { b.done <- err }

func (b *batch) Receive(reply resp.Value, _ *wire.Burst) bool {
	b.heard.Add(1)
	e := &b.entries[b.current]
	if b.frame++; b.frame <= e.prelude {
		b.judge.notePrelude(e.job, reply)
		return false
	}
	if !e.take(b.frame-e.prelude-1, reply) {
		return false
	}
	if e.latency = time.Since(b.sent); !e.unjudged {
		b.judge.judge(e.job, &e.answer)
	}
	*e = entry{}
	if b.current, b.frame = b.current+1, 0; b.current < len(b.entries) {
		return false
	}
	b.done <- nil
	return true
}

// take files the job's i-th reply, and reports whether it is the last.
func (e *entry) take(i int, reply resp.Value) bool {
	switch {
	case !e.job.wrapped:
		e.steps[i].keep(reply)
		return i == len(e.steps)-1
	case i == 0:
		e.multi = reply.Clone()
	case i > len(e.steps):
		if e.exec = reply.Clone(); reply.Len() == len(e.steps) {
			for i, result := range e.exec.All() {
				e.steps[i].got = result
			}
		}
		return true
	case !bytes.Equal(reply, resp.Queued):
		e.steps[i-1].keep(reply)
	}
	return false
}

func (s *step) keep(reply resp.Value) {
	if s.got = s.want; !bytes.Equal(reply, s.want) {
		s.got = reply.Clone()
	}
}
