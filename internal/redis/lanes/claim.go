package lanes

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/upstream"
)

const (
	// takeoverDelay is how long a standby waits after the owner is gone.
	takeoverDelay = time.Second
	// reclaimWindow is the part of that in which an owner may get its claim
	// back. The rest is for ending its scripts.
	reclaimWindow = 700 * time.Millisecond
	claimPoll     = 100 * time.Millisecond
)

var (
	errClaimed     = errors.New("another luagate owns the upstream")
	errCannotClaim = errors.New("the upstream does not let luagate subscribe and count subscribers")
)

// subscriber ignores what anybody publishes on the claim's channel.
type subscriber struct{}

func (subscriber) Unsolicited(frame resp.Value, awaited bool, _ *wire.Burst) bool {
	return !awaited || frame.At(0).Text() == "message"
}

func (subscriber) Closed() {}

// SharingChannel has those on command.ClaimChannel who share the upstream. One
// that does not sees them all as owners, and they see only those that do not.
const SharingChannel = command.ClaimChannel + ":shared"

// claimant is the channels that an instance subscribes to.
type claimant []string

func claimantFor(shares bool) claimant {
	if shares {
		return claimant{command.ClaimChannel, SharingChannel}
	}
	return claimant{command.ClaimChannel}
}

func (c claimant) shares() bool { return len(c) > 1 }

// countOwners counts those who keep the claimant out, and itself if it is one.
func (c claimant) countOwners(control *wire.Conn) (int64, error) {
	reply, err := control.DoWithin(wire.AnswerTimeout, append([]string{"PUBSUB", "NUMSUB"}, c...)...)
	if err != nil {
		return 0, err
	}
	if owners, ok := reply.At(1).Int(); ok {
		sharers, _ := reply.At(3).Int()
		return owners - sharers, nil
	}
	if reply.HasCode("BUSY") {
		return 0, &wire.RefusedError{Reply: reply}
	}
	return 0, errCannotClaim
}

// claim subscribes, unless somebody has. It returns the subscription.
func (c claimant) claim(ctx context.Context, endpoint upstream.Endpoint, capabilities *upstream.Capabilities, control *wire.Conn) (*wire.Conn, error) {
	if owners, err := c.countOwners(control); err != nil {
		return nil, err
	} else if owners > 0 {
		return nil, errClaimed
	}
	subscription, err := loginAt(endpoint).Connect(ctx, subscriber{})
	if err != nil {
		return nil, err
	}
	subscription.SetPipelining(capabilities.Has(upstream.Pipelining))
	nameAs("claim", subscription, capabilities)
	reply, err := subscription.DoWithin(wire.AnswerTimeout, append([]string{"SUBSCRIBE"}, c...)...)
	if err == nil && reply.Len() != 3 {
		err = errCannotClaim
	}
	if err == nil {
		// Two may have seen no owner at the same time. Then both step back.
		var owners int64
		switch owners, err = c.countOwners(control); {
		case err == nil && owners == 0 && !c.shares(): // the subscription is lost, or is elsewhere
			err = fmt.Errorf("%w, or %w", errClaimed, errOtherServer)
		case err == nil && (owners > 1 || owners > 0 && c.shares()):
			err = errClaimed
		}
	}
	if err != nil {
		subscription.Close()
		return nil, err
	}
	return subscription, nil
}

// awaitVacancy returns once nobody has owned the upstream for takeoverDelay.
func (c claimant) awaitVacancy(ctx context.Context, control *wire.Conn) error {
	var vacant time.Time
	for vacant.IsZero() || time.Since(vacant) < takeoverDelay {
		if !sleep(ctx, claimPoll/2+rand.N(claimPoll/2)) { // uneven, so that two standbys drift apart
			return ctx.Err()
		}
		owners, err := c.countOwners(control)
		switch {
		case err != nil:
			return err
		case owners > 0:
			vacant = time.Time{}
		case vacant.IsZero():
			vacant = time.Now()
		}
	}
	return nil
}
