// Package debugger is the server's side of `redis-cli --ldb`: the prompt, its
// commands, and the copies of keys that a session works on when its writes are
// to be discarded. The rules of a run are script's business, and Lua is luavm's.
// It knows nothing of sockets.
package debugger

import (
	"cmp"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/run/script"
)

// IdleLimit is how long a session lasts without a command from its client.
const IdleLimit = 5 * time.Minute

// Mode is what SCRIPT DEBUG has chosen.
type Mode uint8

// The modes of NO, YES and SYNC.
const (
	Off Mode = iota
	Rehearse
	Sync
)

// Client is the one who debugs.
type Client interface {
	script.Caller
	// Send writes a frame. It does not wait for the client to read it.
	Send(frame []byte)
	// Receive waits for a command. It fails once the client is gone or hung up on.
	Receive() ([]string, error)
	// IsGone and HangUp are for any goroutine.
	IsGone() bool
	HangUp()
}

// Service runs the sessions of one proxy.
type Service struct {
	scripts   *script.Engine
	idleLimit time.Duration
	log       *zap.Logger
	servers   chan struct{} // one item for each private server
}

// New returns a Service whose sessions end after idleLimit without a command.
func New(scripts *script.Engine, idleLimit time.Duration, log *zap.Logger) *Service {
	return &Service{scripts: scripts, idleLimit: idleLimit, log: log, servers: make(chan struct{}, maxServers)}
}

// Run serves a session for the script in body, and gives its reply to answerer.
// The client is of no use afterwards.
func (s *Service) Run(client Client, mode Mode, request script.Request, body []byte, answerer script.Answerer) {
	session := newSession(client, body, s.patience)
	var c *copies
	var rehearsal script.Detour
	if mode == Rehearse {
		c = newCopies(s, client)
		defer c.close()
		rehearsal = c.serve
	}
	run, refusal := s.scripts.Debug(client, request, session, rehearsal)
	if refusal != nil {
		session.end()
		answerer.Answer(refusal, nil, nil)
		return
	}
	s.log.Info("a debugging session has begun", zap.String("user", client.State().User.UserName()), zap.Bool("sync", mode == Sync))
	if c != nil {
		if err := c.open(request.Keys()); err != nil {
			run.Abort(err)
		}
	}
	ended := make(chan struct{})
	watched := make(chan struct{})
	go func() {
		defer close(watched)
		s.watch(client, run, &session.commands, ended)
	}()
	run.Run()
	close(ended)
	<-watched
	session.end()
	run.Finish(answerer)
}

// patience is how long a script may run on from the prompt, before it is taken for an endless loop.
func (s *Service) patience() time.Duration { return cmp.Or(s.scripts.TimeLimit(), 5*time.Second) }

var errDeserted = errors.New("the debugger's connection is closing, and the script has not ended in time")

// watch ends a run that nobody attends to, and wakes one that has been ended
// while it waits at the prompt. A run may also be stuck in code that has no stops.
func (s *Service) watch(client Client, run *script.Debugged, commands *atomic.Int64, ended <-chan struct{}) {
	const interval = 50 * time.Millisecond
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	heard, seen, count := time.Now(), time.Now(), commands.Load()
	for !run.IsStopped() {
		select {
		case <-ended:
			return
		case <-ticker.C:
		}
		if latest := commands.Load(); latest != count {
			heard, count = time.Now(), latest
		}
		if !client.IsGone() {
			seen = time.Now()
		}
		switch {
		case time.Since(heard) > s.idleLimit:
			s.log.Warn("ending a debugging session that was left idle", zap.Duration("limit", s.idleLimit))
			run.Abort(fmt.Errorf("the debugger was left idle for %v", s.idleLimit))
		case time.Since(seen) > s.patience():
			run.Abort(errDeserted)
		}
	}
	client.HangUp()
}
