package front

import (
	"cmp"
	"errors"
	"sync"
	"sync/atomic"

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

// recordings starts and stops the recordings of a s.
type recordings struct {
	log       *zap.Logger
	open      func(name string) (Sink, error)
	recorder  atomic.Pointer[Recorder]
	lastError atomic.Pointer[string]
	turn      sync.Mutex // keeps starts and stops in turn
}

// current returns nil while no recording is running.
func (s *recordings) current() *Recorder { return s.recorder.Load() }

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
func (s *recordings) StartRecording(open func() (Sink, error)) error {
	s.turn.Lock()
	defer s.turn.Unlock()
	if s.recorder.Load() != nil {
		return errRecording
	}
	sink, err := open()
	if err != nil {
		return err
	}
	s.lastError.Store(nil)
	s.recorder.Store(&Recorder{sink})
	return nil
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
		return RecordingStatus{Active: true}
	}
	if text := s.lastError.Load(); text != nil {
		return RecordingStatus{Error: *text}
	}
	return RecordingStatus{}
}

// serveRecord serves LUAGATE RECORD, for an administrator.
func (s *recordings) serveRecord(r request) resp.Value {
	var err error
	switch {
	case len(r.args) == 4 && command.Equal(r.args[2], "start"):
		s.checkRecording()
		err = s.StartRecording(func() (Sink, error) { return s.open(string(r.args[3])) })
	case len(r.args) == 3 && command.Equal(r.args[2], "stop"):
		err = s.stopRecording(s.recorder.Load())
	default:
		return resp.NewError("ERR use LUAGATE RECORD START <name>, or LUAGATE RECORD STOP")
	}
	if err != nil {
		return resp.NewError("ERR " + err.Error())
	}
	return resp.OK
}
