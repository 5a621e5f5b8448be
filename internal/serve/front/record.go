package front

import (
	"cmp"
	"errors"
	"sync"
	"sync/atomic"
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
	// AppendData and EndData take the starting data, before any record. They may wait.
	AppendData(db int, args [][]byte) error
	EndData(at time.Time) error
	// Abandon stops the sink, for a cause that Err then returns.
	Abandon(cause error)
	// Err returns why the sink has stopped taking records, or nil.
	Err() error
	Close() error
}

// Recorder is one recording.
type Recorder struct {
	sink Sink
	// changes takes the records in the sink's place, while starting data is being copied.
	changes atomic.Pointer[changes]
}

func (r *Recorder) append(record *capture.Record) {
	if c := r.changes.Load(); c == nil || !c.take(record) {
		r.sink.Append(record)
	}
}

// recordings starts and stops the recordings of a server.
type recordings struct {
	log       *zap.Logger
	open      func(name string, withData bool) (Sink, error)
	recorder  atomic.Pointer[Recorder]
	lastError atomic.Pointer[string]
	// blindExecs is kept by tap.beginExec.
	blindExecs atomic.Int64
	turn       sync.Mutex // keeps starts and stops in turn
}

// current returns nil while no recording is running.
func (s *recordings) current() *Recorder { return s.recorder.Load() }

// RecordingStatus is the state of the current recording, or of the last.
type RecordingStatus struct {
	// Active is false until the starting data, if any, is complete.
	Active bool
	// Error is why it stopped by itself.
	Error string
}

var (
	errRecording    = errors.New("a recording is running already")
	errNotRecording = errors.New("no recording is running")
)

// StartRecording sends all traffic to the sink that open returns. With data,
// that begins once the upstream is there and its data has been copied.
func (s *Server) StartRecording(open func() (Sink, error), withData bool) error {
	r, err := s.startRecording(open, withData)
	if err == nil && withData {
		go func() { _ = s.recordData(r) }() // it has logged the cause
	}
	return err
}

func (s *recordings) startRecording(open func() (Sink, error), withData bool) (*Recorder, error) {
	s.turn.Lock()
	defer s.turn.Unlock()
	if s.recorder.Load() != nil {
		return nil, errRecording
	}
	sink, err := open()
	if err != nil {
		return nil, err
	}
	r := &Recorder{sink: sink}
	if withData {
		r.changes.Store(newChanges())
	}
	s.lastError.Store(nil)
	s.recorder.Store(r)
	return r, nil
}

// StopRecording completes the file. It does nothing if no recording is running.
func (s *recordings) StopRecording() error {
	if err := s.stopRecording(s.recorder.Load()); !errors.Is(err, errNotRecording) {
		return err
	}
	return nil
}

func (s *recordings) stopRecording(r *Recorder) error {
	s.turn.Lock()
	defer s.turn.Unlock()
	if r == nil || !s.recorder.CompareAndSwap(r, nil) {
		return errNotRecording
	}
	err := cmp.Or(r.sink.Close(), r.sink.Err())
	if err != nil {
		s.lastError.Store(new(err.Error()))
		s.log.Warn("the recording has stopped early; traffic goes on", zap.Error(err))
	}
	return err
}

// checkRecording ends a recording whose sink has given up.
func (s *recordings) checkRecording() {
	if r := s.recorder.Load(); r != nil && r.sink.Err() != nil {
		_ = s.stopRecording(r) // it has logged the cause
	}
}

func (s *recordings) recordingStatus() RecordingStatus {
	if r := s.recorder.Load(); r != nil {
		if err := r.sink.Err(); err != nil {
			return RecordingStatus{Error: err.Error()}
		}
		return RecordingStatus{Active: r.changes.Load() == nil}
	}
	if text := s.lastError.Load(); text != nil {
		return RecordingStatus{Error: *text}
	}
	return RecordingStatus{}
}

// serveRecord serves LUAGATE RECORD, for an administrator.
func (s *Server) serveRecord(r request) resp.Value {
	var err error
	switch withData := len(r.args) == 5 && command.Equal(r.args[4], "data"); {
	case (len(r.args) == 4 || withData) && command.Equal(r.args[2], "start"):
		s.checkRecording()
		var recorder *Recorder
		recorder, err = s.startRecording(func() (Sink, error) { return s.open(string(r.args[3]), withData) }, withData)
		if err == nil && withData {
			err = s.recordData(recorder)
		}
	case len(r.args) == 3 && command.Equal(r.args[2], "stop"):
		err = s.stopRecording(s.recorder.Load())
	default:
		return resp.NewError("ERR use LUAGATE RECORD START <name> [DATA], or LUAGATE RECORD STOP")
	}
	if err != nil {
		return resp.NewError("ERR " + err.Error())
	}
	return resp.OK
}
