package front

import (
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/redis/guarantee"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/run/script"
	"github.com/luagate/luagate/internal/run/usage"
	"github.com/luagate/luagate/internal/store/journal"
	"github.com/luagate/luagate/upstream"
)

type counters struct {
	rejected     atomic.Int64
	lockWaits    atomic.Int64
	lockWaitTime atomic.Int64
	connects     lanes.Connects
}

// Figures are the server's numbers at one moment, for INFO, the metrics and the status page.
type Figures struct {
	Ready                          bool
	Uptime                         time.Duration
	Clients, BlockedClients, Lanes int
	RejectedClients                int64
	Reconnects, LanesOpened        int64
	LocksHeld, LocksAwaited        int
	LockWaits                      int64
	LockWaitTime                   time.Duration
	RunningScripts, CachedScripts  int
	CacheBytes, RoamingRuns        int64
	GroupCommits, WrongGuesses     int64
	Busy                           bool
	Commands                       []usage.Replies
	Scripts                        []script.Figures
	// AllScripts sums Scripts up.
	AllScripts script.Figures
	Journal    journal.Status
	Recording  RecordingStatus
}

// Figures returns the present numbers.
func (s *Server) Figures() Figures {
	f := Figures{
		Ready: s.IsReady(), Uptime: time.Since(s.started),
		Clients: s.clientCount(), BlockedClients: s.waiters.Len(), RejectedClients: s.counters.rejected.Load(),
		Reconnects: s.counters.connects.Again.Load(), LanesOpened: s.counters.connects.Lanes.Load(),
		LockWaits: s.counters.lockWaits.Load(), LockWaitTime: time.Duration(s.counters.lockWaitTime.Load()),
		RunningScripts: s.scripts.Running(), RoamingRuns: s.txns.Roamers.Load(),
		GroupCommits: s.txns.Groups.Load(), WrongGuesses: s.txns.WrongGuesses.Load(), Busy: s.scripts.IsBusy(),
		Commands: s.usage.Latencies.All(), Scripts: s.scripts.Stats.All(), Recording: s.recordingStatus(),
	}
	for i := range f.Scripts {
		f.AllScripts.Add(&f.Scripts[i])
	}
	f.LocksHeld, f.LocksAwaited = s.locks.Load()
	f.CachedScripts, f.CacheBytes = s.scripts.Cache.Usage()
	if current := s.service.Load(); current != nil {
		f.Lanes = current.pool.Lanes()
	}
	if s.options.Journal != nil {
		f.Journal = s.options.Journal.Status()
	}
	return f
}

// Oldest returns the scripts that have been running the longest.
func (s *Server) Oldest(most int) []script.Underway { return s.scripts.Oldest(most) }

// UpstreamStatus describes the upstream. No text in it holds a password.
type UpstreamStatus struct {
	Address, Dialect string
	// Waiting is why there is no service. Conditions is nil then.
	Waiting    string
	Conditions *guarantee.Conditions
}

// Upstream asks the upstream for its role and its eviction policy. If it is slow to answer, the last answer stands.
func (s *Server) Upstream() UpstreamStatus {
	current, o := s.service.Load(), &s.options
	if current == nil {
		return UpstreamStatus{Address: o.Upstream.String(), Waiting: *s.waiting.Load()}
	}
	conditions := &guarantee.Conditions{
		Capabilities: current.pool.Capabilities, Claimable: current.pool.Claimed,
		Settings: guarantee.Settings{Watches: o.Watches, Unbuffered: o.Unbuffered, AllowShared: o.AllowShared, BusyServer: o.BusyServer},
	}
	if conditions.Has(upstream.Info) {
		conditions.ReadInfo(current.info.read(current.pool))
	}
	return UpstreamStatus{Address: current.pool.Endpoint.String(), Dialect: s.Dialect(), Conditions: conditions}
}

// upstreamInfo has at most one INFO on its way, however many ask.
type upstreamInfo struct {
	asking atomic.Bool
	last   atomic.Pointer[string]
}

func (u *upstreamInfo) read(pool *lanes.Pool) string {
	const patience = 2 * time.Second
	if u.asking.CompareAndSwap(false, true) {
		answered := make(chan struct{})
		go func() {
			if reply, err := pool.Ask("INFO"); err == nil && !reply.IsError() {
				u.last.Store(new(reply.Text()))
			}
			u.asking.Store(false)
			close(answered)
		}()
		select {
		case <-answered:
		case <-time.After(patience):
		}
	}
	if last := u.last.Load(); last != nil {
		return *last
	}
	return ""
}
