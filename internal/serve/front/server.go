// Package front is the redcon front end: it serves clients, and routes each
// command to the upstream, to a script, or to a wait. It knows nothing of
// flags, files or signals.
package front

import (
	"cmp"
	"context"
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/tidwall/redcon"
	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/run/access"
	"github.com/luagate/luagate/internal/run/debugger"
	"github.com/luagate/luagate/internal/run/function"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/slotlock"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/internal/run/usage"
	"github.com/luagate/luagate/internal/serve/blocking"
	"github.com/luagate/luagate/internal/serve/front/cluster"
	"github.com/luagate/luagate/internal/store/journal"
	"github.com/luagate/luagate/upstream"
)

// Options are fixed for the life of a Server, but for those that SetLimits and SetTimeLimit replace.
type Options struct {
	Upstream    upstream.Endpoint
	AllowShared bool
	// Lacks is --upstream-lacks, and Watches is --isolation watch.
	Lacks     upstream.Ability
	Watches   bool
	Multiplex bool
	// Unbuffered is --buffer-writes=false.
	Unbuffered bool
	Cluster    cluster.AddressMap

	Scripts script.Options
	Cache   *script.Cache
	// Functions may be nil, for libraries that are kept in memory only.
	Functions *function.Registry
	TimeLimit time.Duration
	// BusyServer gives BUSY to everyone while any script is past the limit.
	BusyServer bool
	// ScriptUsers, unless empty, are the only users who may use scripting.
	ScriptUsers  []string
	ScriptAdmins []string
	// DebugIdleLimit, unless zero, replaces debugger.IdleLimit.
	DebugIdleLimit time.Duration

	Journal *journal.Journal // may be nil
	// OpenRecording serves LUAGATE RECORD START.
	OpenRecording func(name string, withData bool) (Sink, error)
	// LoadedScripts returns the bodies that came by SCRIPT LOAD, for a recording's starting data.
	LoadedScripts func() []string

	MaxClients    int
	OutputLimit   int64
	ProtectedMode bool
	// AcceptSeeds turns LUAGATE SEED on, with which replay repeats math.random.
	AcceptSeeds bool

	Version string
	Log     *zap.Logger

	// outputLimit is OutputLimit as it is now.
	outputLimit *atomic.Int64
}

// Server is one proxy.
type Server struct {
	options  Options
	log      *zap.Logger
	started  time.Time
	locks    *slotlock.Table
	txns     *txn.Engine
	waiters  *blocking.Registry
	scripts  *script.Engine
	debugger *debugger.Service

	service     atomic.Pointer[service]
	waiting     atomic.Pointer[string] // why there is no service
	tried       chan struct{}          // closed after the first attempt to reach the upstream
	triedOnce   sync.Once
	subscribing subscribing
	counters    counters
	stop        context.CancelFunc
	ctx         context.Context
	clientIDs   atomic.Uint64

	recordings
	catalog  catalog
	monitors monitors
	usage    usage.Usage
	parked   parkedClients

	mu         sync.Mutex // guards the rest
	clients    map[*client]struct{}
	maxClients int
	closing    bool
}

// service is one spell of an upstream being there, and being ours.
type service struct {
	pool     *lanes.Pool
	rights   *access.Rights
	handlers map[string]handler
	// multiplex is off for an upstream on which one client could break a lane for all.
	multiplex bool
	pause     *txn.Pause
	info      upstreamInfo
}

// sharesLanes is false while one client's command could hold a lane up, or have it closed.
func (s *service) sharesLanes() bool { return s.multiplex && !s.pause.IsOn() && !s.pool.BoundsOutput() }

var errShuttingDown = errors.New("the proxy is shutting down")

// NewServer returns a server that answers LOADING until Supervise finds the upstream.
func NewServer(options Options) *Server {
	s := &Server{
		options: options, log: options.Log, started: time.Now(), locks: &slotlock.Table{SlowAfter: 10 * time.Millisecond},
		clients: map[*client]struct{}{}, maxClients: options.MaxClients, tried: make(chan struct{}),
		parked:     parkedClients{waiters: map[int64]*blocking.Waiter{}},
		recordings: recordings{log: options.Log, open: options.OpenRecording},
	}
	s.options.outputLimit = new(atomic.Int64)
	s.options.outputLimit.Store(options.OutputLimit)
	s.ctx, s.stop = context.WithCancel(context.Background())
	s.txns = &txn.Engine{Locks: s.locks, Journal: options.Journal, Buffers: !options.Unbuffered, Log: s.log}
	s.limitReplies(options.Scripts)
	s.txns.BeforePublish = s.subscribing.await
	s.waiters = blocking.NewRegistry(s.txns)
	s.txns.Waiters = s.waiters
	functions := options.Functions
	if functions == nil {
		functions = function.NewRegistry(nil)
	}
	functions.OnLoad = s.logLoadedLibrary
	options.Scripts.Usage = &s.usage
	s.scripts = script.NewEngine(s.ctx, s.txns, options.Cache, functions, options.Scripts)
	s.scripts.SetTimeLimit(options.TimeLimit)
	s.txns.Watches, s.txns.Patience = options.Watches, s.scripts.TimeLimit
	s.catalog = catalog{options: &s.options, engine: s.scripts}
	s.debugger = debugger.New(s.scripts, cmp.Or(options.DebugIdleLimit, debugger.IdleLimit), s.log)
	s.waiting.Store(new("luagate is waiting for its upstream"))
	go s.every(blocking.PollInterval, func() {
		if current := s.service.Load(); current != nil {
			s.waiters.Poll(current.pool)
		}
	})
	go s.every(lanes.SweepInterval, s.sweep)
	return s
}

// Supervise keeps the server attached to its upstream until Shutdown. It
// returns an error only if the upstream refuses luagate's credentials.
func (s *Server) Supervise() error {
	supervisor := &lanes.Supervisor{
		Endpoint: s.options.Upstream, AllowShared: s.options.AllowShared, Lacks: s.options.Lacks, Watches: s.options.Watches,
		Log: s.log, Up: s.up, Down: s.down, Connects: &s.counters.connects,
	}
	return supervisor.Run(s.ctx)
}

// Limits are the bounds that may change while a Server runs.
type Limits struct {
	Scripts       script.Options // only its limits count
	Cache, Output int64
	Clients       int
}

// SetLimits closes no client for being one too many.
func (s *Server) SetLimits(limits Limits) {
	s.scripts.SetLimits(limits.Scripts)
	s.limitReplies(limits.Scripts)
	s.scripts.Cache.SetLimit(limits.Cache)
	s.options.outputLimit.Store(limits.Output)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.maxClients = limits.Clients
}

func (s *Server) limitReplies(scripts script.Options) {
	s.txns.ReplyLimit.Store(scripts.MemoryTotal / 2) // reading them takes up to four times that
}

// SetTimeLimit does what CONFIG SET busy-reply-threshold does.
func (s *Server) SetTimeLimit(limit time.Duration) { s.scripts.SetTimeLimit(limit) }

// IsReady reports whether commands are being served.
func (s *Server) IsReady() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.service.Load() != nil && !s.closing
}

// Dialect returns the name of the dialect that scripts run in, or "" before it is known.
func (s *Server) Dialect() string {
	if !s.scripts.KnowsDialect() {
		return ""
	}
	return s.scripts.Dialect().Name
}

func (s *Server) up(pool *lanes.Pool) {
	s.scripts.Follow(pool.Capabilities)
	capabilities := pool.Capabilities
	if capabilities.Has(upstream.Cluster) && s.options.Cluster.IsEmpty() {
		s.log.Warn("THE UPSTREAM IS A CLUSTER NODE, AND ITS REDIRECTS WILL LEAD CLIENTS AROUND LUAGATE'S LOCKS: " +
			"set --cluster-port-offset or --cluster-map")
	}
	s.txns.Pause.End()
	s.service.Store(&service{
		pause: &s.txns.Pause,
		pool:  pool, rights: access.New(pool), handlers: s.handlersFor(capabilities),
		multiplex: s.options.Multiplex && !capabilities.HangsUp,
	})
	s.triedOnce.Do(func() { close(s.tried) })
}

func (s *Server) down(reason string) {
	s.waiting.Store(&reason)
	s.service.Store(nil)
	s.triedOnce.Do(func() { close(s.tried) })
	s.scripts.AbortAll(script.ErrUpstreamGone)
	s.eachClient(func(c *client) {
		if c.own.Conn() != nil {
			c.socket.hangUp()
		}
	})
}

func (s *Server) eachClient(visit func(*client)) {
	s.mu.Lock()
	clients := make([]*client, 0, len(s.clients))
	for c := range s.clients {
		clients = append(clients, c)
	}
	s.mu.Unlock()
	for _, c := range clients {
		visit(c)
	}
}

func (s *Server) every(interval time.Duration, work func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-s.ctx.Done():
			return
		case <-ticker.C:
			work()
		}
	}
}

func (s *Server) sweep() {
	s.checkRecording()
	if current := s.service.Load(); current != nil {
		current.pool.Sweep()
		if current.pool.MayCloseIdle() {
			s.eachClient(func(c *client) { c.own.keepAlive() })
		}
	}
}

// Serve accepts clients until the listener is closed, and then hangs up on them.
func (s *Server) Serve(listener net.Listener) error {
	// An upstream that is there takes a moment to probe. Nobody need see LOADING for that.
	select {
	case <-s.tried:
	case <-s.ctx.Done():
	case <-time.After(time.Second):
	}
	return redcon.Serve(&guardedListener{Listener: listener, server: s},
		func(conn redcon.Conn, cmd redcon.Command) {
			conn.NetConn().(*feed).client.handle(request{args: cmd.Args, wire: cmd.Raw})
		},
		nil,
		func(conn redcon.Conn, _ error) { go conn.NetConn().(*feed).client.end() })
}

// admit registers a new client, unless there is no room for it.
func (s *Server) admit(c *client) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closing || len(s.clients) >= s.maxClients {
		return false
	}
	s.clients[c] = struct{}{}
	return true
}

func (s *Server) forget(c *client) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.clients, c)
}

func (s *Server) clientCount() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.clients)
}

// Shutdown stops new work, and lets what has begun finish until ctx ends. It
// then ends the remaining scripts, and gives the upstream up.
func (s *Server) Shutdown(ctx context.Context) {
	s.mu.Lock()
	s.closing = true
	s.mu.Unlock()
	s.scripts.Refuse(errShuttingDown)
	s.txns.Pause.End()
	s.eachClient(func(c *client) { c.socket.hangUp() })
	if !s.awaitIdle(ctx) {
		s.log.Warn("ending the scripts and clients that have not finished", zap.Int("scripts", s.scripts.Running()))
		s.scripts.AbortAll(errShuttingDown)
		const lastWords = time.Second // for their errors to reach their clients
		ctx, cancel := context.WithTimeout(context.Background(), lastWords)
		defer cancel()
		s.awaitIdle(ctx)
		s.eachClient(func(c *client) { c.socket.drop() })
	}
	s.stop()
}

func (s *Server) awaitIdle(ctx context.Context) bool {
	for s.clientCount() > 0 || s.scripts.Running() > 0 {
		select {
		case <-ctx.Done():
			return false
		case <-time.After(5 * time.Millisecond):
		}
	}
	return true
}
