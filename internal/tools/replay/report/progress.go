package report

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/luagate/luagate/internal/tools/replay/show"
)

const (
	progressInterval = 100 * time.Millisecond
	barWidth         = 24
	clearLine        = "\r\x1b[K"
)

// ShowProgress keeps a bar on a terminal's last line, until stop wipes it.
// position returns the bytes read, and the size of the input or 0.
func (t *Tally) ShowProgress(terminal io.Writer, columns int, position func() (read, size int64)) (stop func()) {
	stopped := make(chan struct{})
	var drawing sync.WaitGroup
	drawing.Go(func() {
		defer fmt.Fprint(terminal, clearLine)
		ticker := time.NewTicker(progressInterval)
		defer ticker.Stop()
		for {
			line := t.progressLine(position())
			fmt.Fprint(terminal, clearLine+line[:min(len(line), columns-1)]) // a line that wraps cannot be wiped
			select {
			case <-stopped:
				return
			case <-ticker.C:
			}
		}
	})
	return func() {
		close(stopped)
		drawing.Wait()
	}
}

func (t *Tally) progressLine(read, size int64) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	counts := fmt.Sprintf("%d replayed, %s", t.total.Replayed, show.Count(t.total.Differences, "difference"))
	if size <= 0 {
		return counts
	}
	done := min(float64(read)/float64(size), 1)
	return fmt.Sprintf("[%-*s] %3.0f%%  %s", barWidth, strings.Repeat("=", int(done*barWidth)), 100*done, counts)
}
