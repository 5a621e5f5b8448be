package proxy

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/lua/dialect"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/run/function"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/serve/front"
	"github.com/luagate/luagate/internal/serve/front/cluster"
	"github.com/luagate/luagate/internal/store/journal"
	"github.com/luagate/luagate/internal/store/state"
	"github.com/luagate/luagate/internal/system/child"
	"github.com/luagate/luagate/internal/system/dirlock"
	"github.com/luagate/luagate/internal/system/version"
	"github.com/luagate/luagate/upstream"
)

func (p *Proxy) open() error {
	options := p.serverOptions()
	for _, step := range []func(*front.Options) error{p.openKeys, p.openListeners, p.openState, p.openUpstream, p.openJournal} {
		if err := step(&options); err != nil {
			return err
		}
	}
	if options.AllowShared {
		p.log.Warn("--allow-shared-upstream is set: scripts are not isolated from the traffic of other luagate instances")
	}
	p.server = front.NewServer(options)
	p.onClose(func() error {
		p.server.Shutdown(context.Background()) // for a New that fails; after Run there is nothing left to do
		return nil
	})
	if err := p.openHTTP(); err != nil {
		return err
	}
	return p.startRecording() // last, so that a start that fails leaves no file behind
}

func (p *Proxy) onClose(closer func() error) { p.closers = append(p.closers, closer) }

func (p *Proxy) serverOptions() front.Options {
	c := p.config
	sidecars := map[string]string{}
	for _, pair := range c.ClusterMap {
		node, sidecar, _ := strings.Cut(pair, "=")
		sidecars[node] = sidecar
	}
	lacks, _ := lanes.AbilitiesNamed(c.UpstreamLacks) // they have been checked
	limits := p.limits(c)
	scripts := limits.Scripts
	scripts.Strict, scripts.KeyPolicy = c.Determinism == "strict", script.KeyPolicy(c.KeyPolicy)
	scripts.Dialect, scripts.Log = dialect.Named(c.Dialect), p.log
	return front.Options{
		Lacks:         lacks,
		Watches:       c.Isolation == "watch",
		AllowShared:   c.AllowSharedUpstream,
		Multiplex:     c.Multiplex,
		Unbuffered:    !c.BufferWrites,
		Cluster:       cluster.AddressMap{Sidecars: sidecars, PortOffset: c.ClusterPortOffset},
		Scripts:       scripts,
		Cache:         script.NewCache(limits.Cache),
		TimeLimit:     time.Duration(c.BusyReplyThreshold),
		BusyServer:    c.BusyScope == "server",
		ScriptUsers:   c.ScriptUsers,
		ScriptAdmins:  c.ScriptAdmins,
		OpenRecording: p.createRecording,
		MaxClients:    limits.Clients,
		OutputLimit:   limits.Output,
		ProtectedMode: c.ProtectedMode,
		Version:       version.String(),
		Log:           p.log,
	}
}

func (p *Proxy) openState(options *front.Options) error {
	loaded := &loadedScripts{bodies: map[string]string{}}
	options.Cache.UseStore(loaded)
	if options.LoadedScripts = loaded.all; p.config.StateDir == "" {
		return nil
	}
	lock, err := dirlock.Acquire(p.config.StateDir)
	if err != nil {
		return err
	}
	p.onClose(lock.Close)
	store, err := state.Open(p.config.StateDir, p.log)
	if err != nil {
		return err
	}
	p.onClose(store.Close)
	options.Functions = function.NewRegistry(store.SaveLibraries)
	if err := options.Functions.Reload(store.Libraries()); err != nil {
		return fmt.Errorf("the function libraries in %s: %w", p.config.StateDir, err)
	}
	loaded.store = store
	for _, saved := range store.Scripts() {
		if err := options.Cache.Restore(saved.SHA, saved.Body, saved.Loaded); err != nil {
			return fmt.Errorf("the script %s in %s: %w", saved.SHA, p.config.StateDir, err)
		}
	}
	return nil
}

func (p *Proxy) openUpstream(options *front.Options) (err error) {
	if p.config.Upstream != "" {
		options.Upstream = p.keys.Upstream
		return nil
	}
	dataDir := filepath.Join(p.config.StateDir, "redis")
	if p.private, err = upstream.StartPrivate(upstream.PrivateOptions{DataDir: dataDir}); err != nil {
		return err
	}
	p.log.Info("started a private redis-server", zap.String("data", dataDir))
	p.onClose(func() error {
		if err := p.private.Stop(); !errors.Is(err, child.ErrServerSignalled) {
			return err
		}
		return nil // Run reports it, unless luagate was ending too, as when a supervisor signals both
	})
	options.Upstream = p.private.Endpoint
	return nil
}

func (p *Proxy) openJournal(options *front.Options) (err error) {
	c := p.config
	if c.Journal == "" && len(c.Mirror) == 0 {
		return nil
	}
	opened, err := journal.Open(journal.Options{
		Path: c.Journal, Fsync: journal.Fsync(c.JournalFsync), Mirrors: p.keys.Mirrors, Backlog: int64(c.MirrorBacklog), Log: p.log,
	})
	if err != nil {
		return err
	}
	options.Journal = opened
	p.onClose(func() error {
		ctx, cancel := context.WithTimeout(context.Background(), drainPeriod)
		defer cancel()
		err := opened.Close(ctx)
		if err != nil && opened.Status().File.LastError == "" {
			p.log.Warn("a mirror did not get the last writes", zap.Error(err))
			return nil // no acknowledged write is lost
		}
		return err
	})
	return nil
}
