package replay

import (
	"cmp"
	"context"
	"errors"
	"math"
	"net"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/luagate/luagate/internal/tools/replay/source"

	"go.uber.org/zap"

	"github.com/luagate/luagate/config"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/serve/front"
	"github.com/luagate/luagate/internal/system/version"
	"github.com/luagate/luagate/upstream"
)

const gateStartLimit = 30 * time.Second

// gate is a luagate in this process, which runs the scripts for a target. Its
// socket is in a folder that other users cannot enter.
type gate struct {
	endpoint upstream.Endpoint
	dir      string
	listener net.Listener
	server   *front.Server
	running  sync.WaitGroup
}

func startGate(ctx context.Context, target upstream.Endpoint, input *source.Source) (*gate, error) {
	dir, err := os.MkdirTemp("", "luagate")
	if err != nil {
		return nil, err
	}
	g := &gate{dir: dir, endpoint: upstream.Endpoint{Network: "unix", Address: filepath.Join(dir, "s"), Credentials: target.Credentials}}
	if g.listener, err = net.Listen("unix", g.endpoint.Address); err != nil {
		return nil, errors.Join(err, os.Remove(dir))
	}
	g.server = front.NewServer(gateOptions(target, input))

	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	defer time.AfterFunc(gateStartLimit, func() { fail(errors.New("the target does not answer")) }).Stop()
	g.running.Go(func() { fail(g.server.Supervise()) })
	g.running.Go(func() { _ = g.server.Serve(g.listener) }) // it ends only when the listener is closed
	for !g.server.IsReady() {
		select {
		case <-ctx.Done():
			g.close()
			return nil, cmp.Or(context.Cause(ctx), ctx.Err())
		case <-time.After(time.Millisecond):
		}
	}
	return g, nil
}

func gateOptions(target upstream.Endpoint, input *source.Source) front.Options {
	defaults, log := config.Default(), zap.NewNop()
	return front.Options{
		Upstream: target, AllowShared: true, AcceptSeeds: true,
		Scripts: script.Options{
			Strict: input.Strict, Dialect: input.Dialect, KeyPolicy: script.AnyKey,
			MemoryLimit: int64(defaults.ScriptMemory), MaxRunning: maxConnections, Log: log,
		},
		Cache:        script.NewCache(int64(defaults.ScriptCache)),
		ScriptAdmins: []string{target.Credentials.UserName()},
		MaxClients:   math.MaxInt32, OutputLimit: math.MaxInt64,
		Version: version.String(), Log: log,
	}
}

func (g *gate) close() {
	const grace = 100 * time.Millisecond // nobody waits for what still runs
	ctx, cancel := context.WithTimeout(context.Background(), grace)
	defer cancel()
	g.listener.Close()
	g.server.Shutdown(ctx)
	g.running.Wait()
	_ = os.RemoveAll(g.dir) // an empty temporary folder is no reason to fail
}
