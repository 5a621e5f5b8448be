package lanes

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/upstream"
)

const (
	retryPause    = 100 * time.Millisecond
	watchInterval = 500 * time.Millisecond
)

// Supervisor keeps luagate attached to its upstream, as its only owner, or beside others that watch.
type Supervisor struct {
	Endpoint upstream.Endpoint
	// AllowShared skips the claim, and with it the isolation between instances.
	AllowShared bool
	// Watches is --isolation watch.
	Watches bool
	// Lacks has the abilities that the probe must not try.
	Lacks    upstream.Ability
	Log      *zap.Logger
	Connects *Connects
	// Up says that service may begin on a new pool.
	Up func(*Pool)
	// Down says that it may not, and why. It must end all running scripts, as
	// another instance may take over a moment later.
	Down func(reason string)

	served   bool // at any time
	sawOwner bool // another instance, at the last look
	// These are of the last warning.
	reason, cause string
	logged        time.Time
}

// Connects counts connections to the upstream, over all spells of service.
type Connects struct {
	// Again counts the times that luagate has got its upstream back.
	Again atomic.Int64
	Lanes atomic.Int64
}

// attachment is what ties luagate to its upstream.
type attachment struct {
	control      *wire.Conn
	subscription *wire.Conn // nil without a claim
}

func (a attachment) close() {
	a.control.Close()
	if a.subscription != nil {
		a.subscription.Close()
	}
}

// Run returns nil when ctx ends. It returns an error only for a mistake that
// shows from the start and that waiting would not mend, such as a wrong password.
func (s *Supervisor) Run(ctx context.Context) error {
	if s.Endpoint.Sentinel != nil {
		defer s.Endpoint.Sentinel.Close()
	}
	for {
		err := s.serve(ctx)
		if ctx.Err() != nil {
			return nil
		}
		if errors.Is(err, errCannotWatch) && !s.served {
			return err
		}
		if fatal := s.explainMistake(err); fatal != nil && !s.served {
			return fatal
		}
		s.down("luagate is waiting for its upstream", err)
		if !sleep(ctx, retryPause) {
			return nil
		}
	}
}

func (s *Supervisor) down(reason string, cause error) {
	// The first cause may hide the one that lasts, such as a wrong certificate.
	const quiet = 5 * time.Second
	if text := fmt.Sprint(cause); reason != s.reason || text != s.cause && time.Since(s.logged) > quiet {
		s.cause, s.logged = text, time.Now()
		s.Log.Warn(reason, zap.Stringer("upstream", s.Endpoint), zap.Error(cause))
	}
	if reason != s.reason {
		s.reason = reason
		s.Down(reason)
	}
}

// serve covers one spell of service, from the probe to the reason for its end.
func (s *Supervisor) serve(ctx context.Context) error {
	endpoint, err := s.Endpoint.Resolve(ctx)
	if err != nil {
		return err
	}
	endpoint.Credentials = CurrentCredentials(endpoint)
	capabilities, err := upstream.Probe(ctx, endpoint, upstream.ProbeOptions{Lacks: s.Lacks, MayWrite: s.Watches})
	if err == nil && s.Watches {
		err = s.checkWatch(capabilities)
	}
	if err != nil {
		return err
	}
	claims := !s.AllowShared && capabilities.Has(upstream.Subscriptions)
	attached, err := s.attach(ctx, endpoint, capabilities, claims, true)
	if errors.Is(err, errCannotClaim) {
		claims = false
		attached, err = s.attach(ctx, endpoint, capabilities, false, true)
	}
	if err != nil {
		return err
	}
	if !claims && !s.AllowShared {
		s.Log.Warn("a second luagate on this upstream would go unnoticed, and break isolation", zap.Error(errCannotClaim))
	}

	pool := NewPool(endpoint, capabilities)
	defer pool.Close()
	pool.Claimed, pool.connects = claims, s.Connects
	pool.readLimits(attached.control)
	pool.learnDisguise(attached.control)
	server := runID(attached.control, capabilities)
	if s.served {
		s.Connects.Again.Add(1)
	}
	s.served, s.reason = true, ""
	s.Up(pool) // first, as whoever reads the log may connect at once
	s.Log.Info("serving", zap.Stringer("upstream", endpoint), zap.String("version", capabilities.Version))
	for err == nil {
		err = s.watch(ctx, pool, attached)
		attached.close()
		if err == nil {
			if attached, err = s.reattach(ctx, pool, server, claims); err == nil {
				s.Connects.Again.Add(1)
			}
		}
	}
	return err
}

var errCannotWatch = errors.New("--isolation watch cannot be used")

// checkWatch lets Redis 7 and its forks pass while they take no write, as a
// replica or a new node of a cluster does. Any other server has to prove its WATCH.
func (s *Supervisor) checkWatch(c *upstream.Capabilities) error {
	switch err := CheckWatchIsolation(c); {
	case err == nil:
		return nil
	case c.Denied&upstream.ExactWatch != 0:
		return fmt.Errorf("%w: to prove WATCH, luagate's user needs SET, DEL, EXISTS and @transaction on the keys %s:*: %w",
			errCannotWatch, command.ProbeKey, err)
	case errors.Is(err, ErrWatchUntried) && PresumesWatch(c):
		s.Log.Warn("WATCH is taken to work as in Redis 7, whose other trials the upstream has passed", zap.Error(err))
		return nil
	default:
		return fmt.Errorf("%w: %w", errCannotWatch, err)
	}
}

func (s *Supervisor) attach(ctx context.Context, endpoint upstream.Endpoint, capabilities *upstream.Capabilities, claims, standBy bool) (attachment, error) {
	control, err := Connect(ctx, endpoint)
	if err != nil {
		return attachment{}, err
	}
	control.SetPipelining(capabilities.Has(upstream.Pipelining))
	if nameAs("control", control, capabilities); !claims {
		return attachment{control: control}, nil
	}
	defer context.AfterFunc(ctx, control.Close)()
	for err == nil {
		if s.sawOwner && standBy {
			s.down("luagate is standing by, as another instance owns its upstream", nil)
			if err = claimantFor(s.Watches).awaitVacancy(ctx, control); err != nil {
				break
			}
			// The owner may have left for a new primary.
			if err = (&failover{endpoint: endpoint, capabilities: capabilities, control: control}).check(ctx); err != nil {
				break
			}
		}
		var subscription *wire.Conn
		subscription, err = claimantFor(s.Watches).claim(ctx, endpoint, capabilities, control)
		if err == nil {
			s.sawOwner = false
			return attachment{control, subscription}, nil
		}
		if errors.Is(err, errClaimed) && !errors.Is(err, errOtherServer) && standBy {
			s.sawOwner, err = true, checkNotLuagate(control, capabilities)
		}
	}
	control.Close()
	return attachment{}, err
}

// reattach gets a lost claim back before a standby would take it. Service goes
// on meanwhile: the upstream may only have dropped this one connection. server
// is the run id of the one that the lanes lead to.
func (s *Supervisor) reattach(ctx context.Context, pool *Pool, server string, claims bool) (attachment, error) {
	ctx, cancel := context.WithTimeout(ctx, reclaimWindow)
	defer cancel()
	for {
		attached, err := s.attach(ctx, pool.Endpoint, pool.Capabilities, claims, false)
		if err == nil && server != "" {
			keep := context.AfterFunc(ctx, attached.control.Close)
			reached := runID(attached.control, pool.Capabilities)
			if keep(); reached != "" && reached != server {
				attached.close()
				return attachment{}, errOtherServer
			}
		}
		// errClaimed may be our own subscription, which the upstream has yet to drop.
		if !errors.Is(err, errClaimed) || !sleep(ctx, claimPoll/2) {
			return attached, err
		}
	}
}

// watch returns nil when a connection is lost, and an error when service must end.
func (s *Supervisor) watch(ctx context.Context, pool *Pool, attached attachment) error {
	lost := attached.control.Done()
	if attached.subscription != nil {
		lost = attached.subscription.Done()
	}
	// The checks can be slow, and must not delay the news of a lost claim.
	checking, stop := context.WithCancel(ctx)
	defer stop()
	moved := make(chan error, 1)
	go func() {
		primary := failover{endpoint: pool.Endpoint, capabilities: pool.Capabilities, control: attached.control}
		for sleep(checking, watchInterval) {
			if err := primary.check(checking); err != nil {
				moved <- err
				return
			}
			if pool.Capabilities.Has(upstream.Config) {
				pool.readLimits(attached.control)
			} else {
				attached.control.KeepAlive()
			}
		}
	}()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case err := <-moved:
		return err
	case <-lost:
	case <-attached.control.Done():
	}
	return nil
}
