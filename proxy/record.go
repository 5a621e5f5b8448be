package proxy

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/serve/front"
	"github.com/luagate/luagate/internal/store/capture"
)

// recordingsDir is the folder of the state directory that LUAGATE RECORD writes to.
const recordingsDir = "recordings"

var recordingName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]{0,127}$`)

// createRecording serves LUAGATE RECORD START. The name comes from a client.
func (p *Proxy) createRecording(name string, withData bool) (front.Sink, error) {
	if p.config.StateDir == "" {
		return nil, errors.New("recordings are kept in the state directory, and there is none: start luagate with --state-dir")
	}
	if !recordingName.MatchString(name) {
		return nil, errors.New("the name of a recording is up to 128 letters, digits and the characters _ . -, " +
			"and begins with neither . nor -")
	}
	dir := filepath.Join(p.config.StateDir, recordingsDir)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot create the recording: %w", err)
	}
	return p.openRecording(filepath.Join(dir, name), withData)
}

// startRecording serves --record, and sees to it that any recording is completed at the end.
func (p *Proxy) startRecording() error {
	p.onClose(func() error {
		_ = p.server.StopRecording() // it has logged the cause, and no client's write is lost
		return nil
	})
	if p.config.Record == "" {
		return nil
	}
	open := func() (front.Sink, error) { return p.openRecording(p.config.Record, p.config.RecordData) }
	return p.server.StartRecording(open, p.config.RecordData)
}

func (p *Proxy) openRecording(path string, withData bool) (front.Sink, error) {
	writer, err := capture.Create(path, capture.Options{
		Settings: capture.Settings{Strict: p.config.Determinism == "strict", Data: withData}, Limit: int64(p.config.RecordLimit),
		LateDialect: p.server.Dialect,
	})
	if err != nil {
		return nil, err
	}
	p.log.Info("recording", zap.String("file", path))
	return writer, nil
}
