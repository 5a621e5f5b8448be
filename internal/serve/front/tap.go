package front

import (
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/store/capture"
)

// tap makes the records of one client.
type tap struct {
	recordings *recordings
	session    *session
	clientID   uint64
	monitors   *monitors
	presence   *presence
	commands   *command.Table
}

func (t *tap) current() *Recorder { return t.recordings.current() }

// begin returns nil if recorder is nil, unless the request may wait until a recording has begun.
func (t *tap) begin(recorder *Recorder, r request) *pendingRecord {
	blocks := r.cmd != nil && r.cmd.HasBlockForm()
	seen := t.sight(r)
	if recorder == nil && seen == nil && !blocks && (r.cmd == nil || !r.cmd.Is(command.Scripting)) {
		return nil
	}
	if recorder != nil && r.arrived.IsZero() {
		r.arrived = time.Now()
	}
	return &pendingRecord{
		recordings: t.recordings, recorder: recorder, blocks: blocks, sighting: seen,
		Record: capture.Record{Time: r.arrived, Conn: t.clientID, DB: t.session.DB(), Protocol: t.session.Protocol(), Args: r.args},
	}
}

// sight returns nil unless monitors are to see a request. They see a queued one with its EXEC.
func (t *tap) sight(r request) *sighting {
	if !t.monitors.areThere() || r.cmd == nil || r.queued || r.shown {
		return nil
	}
	return &sighting{t.monitors, t.commands, r, t.presence.monitorAddress(), t.session.DB()}
}

// showNow is for a request that may wait for long.
func (t *tap) showNow(r *request) {
	if seen := t.sight(*r); seen != nil {
		seen.show(nil, nil)
	}
	r.shown = true
}

// beginExec counts an EXEC whose queue a copy of starting data would not learn of, until it has its locks.
func (t *tap) beginExec() (counted bool) {
	t.recordings.blindExecs.Add(1) // first, so that a copy that starts just now waits
	if r := t.current(); r == nil || r.changes.Load() == nil {
		return true
	}
	t.recordings.blindExecs.Add(-1)
	return false
}

func (t *tap) endExec(counted bool) {
	if counted {
		t.recordings.blindExecs.Add(-1)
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
	recordings *recordings
	recorder   *Recorder // may be nil
	sighting   *sighting // may be nil
	blocks     bool
	// ordered means that its place among other clients' records matters.
	ordered bool
}

func (p *pendingRecord) take(frame resp.Value, annotate func(*pendingRecord)) {
	if annotate != nil {
		annotate(p)
	}
	// What has waited belongs to the recording under which it took effect.
	if current := p.recordings.current(); current != p.recorder && p.ordered && (p.blocks || len(p.Runs) > 0) {
		p.recorder, p.Time = current, time.Now()
	}
	if (p.recorder != nil || p.sighting != nil) && p.Reply == nil {
		p.Reply, p.Latency = frame.Clone(), time.Since(p.Time)
	}
}

func (p *pendingRecord) emit() {
	if p.sighting != nil {
		p.sighting.show(p.Reply, p.Runs)
	}
	if p.recorder != nil {
		p.recorder.append(&p.Record)
	}
}
