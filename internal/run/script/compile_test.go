package script

import (
	"errors"
	"runtime"
	"testing"

	"go.uber.org/zap"
)

func TestShutdownEndsACompile(t *testing.T) {
	m, ended := newMonitor(Options{Log: zap.NewNop()}), make(chan error, 1)
	go func() {
		_, err := m.compileLibrary("#!lua name=l\nwhile true do end")
		ended <- err
	}()
	for len(ended) == 0 {
		m.AbortAll(errors.New("shutting down"))
		runtime.Gosched()
	}
	if err := <-ended; err == nil || err.Error() != "ERR luagate: shutting down; no write was applied" {
		t.Errorf("got %v", err)
	}
}
