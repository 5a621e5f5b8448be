package front

import (
	"cmp"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/store/capture"
)

// Sink is the file of a recording.
type Sink interface {
	// Append takes a record that does not change afterwards. It must not wait for a disk.
	Append(record *capture.Record)
	// Err returns why the sink has stopped taking records, or nil.
	Err() error
	Close() error
}

// Recorder is one recording.
type Recorder struct{ sink Sink }

// RecordingStatus is the state of the current recording, or of the last.
type RecordingStatus struct {
	Active bool
	// Error is why it stopped by itself.
	Error string
}

var (
	errRecording    = errors.New("a recording is running already")
	errNotRecording = errors.New("no recording is running")
)

// StartRecording sends all traffic to the sink that open returns.
func (s *Server) StartRecording(open func() (Sink, error)) error {
	s.recording.Lock()
	defer s.recording.Unlock()
	if s.recorder.Load() != nil {
		return errRecording
	}
	sink, err := open()
	if err != nil {
		return err
	}
	s.recordingError.Store(nil)
	s.recorder.Store(&Recorder{sink})
	return nil
}

// StopRecording completes the file. It does nothing if no recording is running.
func (s *Server) StopRecording() error {
	if err := s.stopRecording(s.recorder.Load()); !errors.Is(err, errNotRecording) {
		return err
	}
	return nil
}

func (s *Server) stopRecording(r *Recorder) error {
	s.recording.Lock()
	defer s.recording.Unlock()
	if r == nil || !s.recorder.CompareAndSwap(r, nil) {
		return errNotRecording
	}
	err := cmp.Or(r.sink.Close(), r.sink.Err())
	if err != nil {
		s.recordingError.Store(new(err.Error()))
		s.log.Warn("the recording has stopped early; traffic goes on", zap.Error(err))
	}
	return err
}

// checkRecording ends a recording whose sink has given up.
func (s *Server) checkRecording() {
	if r := s.recorder.Load(); r != nil && r.sink.Err() != nil {
		_ = s.stopRecording(r) // it has logged the cause
	}
}

func (s *Server) recordingStatus() RecordingStatus {
	if r := s.recorder.Load(); r != nil {
		if err := r.sink.Err(); err != nil {
			return RecordingStatus{Error: err.Error()}
		}
		return RecordingStatus{Active: true}
	}
	if text := s.recordingError.Load(); text != nil {
		return RecordingStatus{Error: *text}
	}
	return RecordingStatus{}
}

func (c *client) luagateRecord(r request) resp.Value {
	var err error
	server := c.server
	switch {
	case !c.isAdministrator():
		return resp.NewError("NOPERM only an administrator may record traffic (see --script-admins)")
	case len(r.args) == 4 && command.Equal(r.args[2], "start"):
		server.checkRecording()
		err = server.StartRecording(func() (Sink, error) { return server.options.OpenRecording(string(r.args[3])) })
	case len(r.args) == 3 && command.Equal(r.args[2], "stop"):
		err = server.stopRecording(server.recorder.Load())
	default:
		return resp.NewError("ERR use LUAGATE RECORD START <name>, or LUAGATE RECORD STOP")
	}
	if err != nil {
		return resp.NewError("ERR " + err.Error())
	}
	return resp.OK
}

// pendingRecord is a request whose reply is still to come.
type pendingRecord struct {
	capture.Record
	recorder *Recorder
	// ordered means that its place among other clients' records matters.
	ordered bool
}

func (c *client) newRecord(r request) *pendingRecord { return c.recordFor(c.server.recorder.Load(), r) }

func (c *client) recordFor(recorder *Recorder, r request) *pendingRecord {
	if recorder == nil {
		return nil
	}
	if r.arrived.IsZero() {
		r.arrived = time.Now()
	}
	return &pendingRecord{
		recorder: recorder,
		Record:   capture.Record{Time: r.arrived, Conn: c.id, DB: c.db, Protocol: c.protocol, Args: r.args},
	}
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

// reserveQueued is reserve for a command inside MULTI, which is recorded only with its MULTI.
func (c *client) reserveQueued(r request) *slot {
	return c.outbox.reserve(r.silent, c.recordFor(c.multi.recorder, r))
}

// recordLateTransaction records the start of a transaction that began before the recording did.
func (c *client) recordLateTransaction() {
	t, recorder := c.multi, c.server.recorder.Load()
	if recorder == nil || recorder == t.recorder {
		return
	}
	c.drain()
	t.recorder = recorder
	record := func(r request, reply resp.Value) {
		p := c.recordFor(recorder, r)
		p.take(reply, nil)
		p.emit()
	}
	record(request{args: command.Args("MULTI")}, resp.OK)
	for _, q := range t.queued[:t.answered] {
		record(q, resp.Queued)
	}
}

func (c *client) recordClose() {
	if p := c.newRecord(request{}); p != nil {
		p.emit()
	}
}
