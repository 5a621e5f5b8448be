package cli

import (
	"context"
	"fmt"
	"io"
	"os"
	"sync/atomic"

	"go.uber.org/zap"

	"github.com/luagate/luagate/config"
	"github.com/luagate/luagate/internal/system/textfile"
	"github.com/luagate/luagate/proxy"
)

// reloader serves SIGHUP.
type reloader struct {
	args        []string
	started     *serveCommand
	proxy       *proxy.Proxy
	log         *zap.Logger
	level       zap.AtomicLevel
	memoryTotal atomic.Int64
}

func (r *reloader) run(ctx context.Context, signals <-chan os.Signal) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-signals:
			if err := r.reload(); err != nil {
				r.log.Error("cannot reload, so nothing has changed", zap.Error(err))
			}
		}
	}
}

// reload starts from the command line, so that a key that has left the file has its default again.
func (r *reloader) reload() error {
	if textfile.IsPipe(r.started.Config) {
		return fmt.Errorf("%s can be read only once: give --config a file", r.started.Config)
	}
	var line commandLine
	parsed, err := parse(&line, r.args, io.Discard)
	if err != nil {
		return err
	}
	wanted := &line.Serve
	if _, err := wanted.complete(parsed, os.Environ()); err != nil {
		return err
	}
	needRestart, err := r.proxy.Reload(config.Config(wanted.Settings))
	if err != nil {
		return err
	}
	r.level.SetLevel(wanted.level())
	r.memoryTotal.Store(int64(wanted.Settings.ScriptMemoryTotal))
	if wanted.LogFormat != r.started.LogFormat {
		needRestart = append(needRestart, "log-format")
	}
	if needRestart != nil {
		r.log.Warn("some changes need a restart", zap.Strings("settings", needRestart))
	}
	r.log.Info("reloaded")
	return nil
}
