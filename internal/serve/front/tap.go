package front

import (
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/store/capture"
)

// tap makes the records of one client.
type tap struct {
	recordings *recordings
	session    *session
	clientID   uint64
}

func (t *tap) current() *Recorder { return t.recordings.current() }

// begin returns nil if recorder is nil.
func (t *tap) begin(recorder *Recorder, r request) *pendingRecord {
	if recorder == nil {
		return nil
	}
	if r.arrived.IsZero() {
		r.arrived = time.Now()
	}
	return &pendingRecord{
		recorder: recorder,
		Record:   capture.Record{Time: r.arrived, Conn: t.clientID, DB: t.session.DB(), Protocol: t.session.Protocol(), Args: r.args},
	}
}

// recordAnswered records a request that has had its reply.
func (t *tap) recordAnswered(recorder *Recorder, r request, reply resp.Value) {
	p := t.begin(recorder, r)
	p.take(reply, nil)
	p.emit()
}

func (t *tap) recordClose() {
	if p := t.begin(t.current(), request{}); p != nil {
		p.emit()
	}
}

// pendingRecord is a request whose reply is still to come.
type pendingRecord struct {
	capture.Record
	recorder *Recorder
	// ordered means that its place among other clients' records matters.
	ordered bool
}

func (p *pendingRecord) take(frame resp.Value, annotate func(*pendingRecord)) {
	if p.Reply == nil {
		p.Reply, p.Latency = frame.Clone(), time.Since(p.Time)
	}
	if annotate != nil {
		annotate(p)
	}
}

func (p *pendingRecord) emit() { p.recorder.sink.Append(&p.Record) }
