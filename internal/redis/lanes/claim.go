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

func countOwners(control *wire.Conn) (int64, error) {
	reply, err := control.DoWithin(wire.AnswerTimeout, "PUBSUB", "NUMSUB", command.ClaimChannel)
	if err != nil {
		return 0, err
	}
	if owners, ok := reply.At(1).Int(); ok {
		return owners, nil
	}
	if reply.HasCode("BUSY") {
		return 0, &wire.RefusedError{Reply: reply}
	}
	return 0, errCannotClaim
}

// claim subscribes, unless somebody has. It returns the subscription.
func claim(ctx context.Context, endpoint upstream.Endpoint, control *wire.Conn) (*wire.Conn, error) {
	if owners, err := countOwners(control); err != nil {
		return nil, err
	} else if owners > 0 {
		return nil, errClaimed
	}
	subscription, err := loginAt(endpoint).Connect(ctx, subscriber{})
	if err != nil {
		return nil, err
	}
	reply, err := subscription.DoWithin(wire.AnswerTimeout, "SUBSCRIBE", command.ClaimChannel)
	if err == nil && reply.Len() != 3 {
		err = errCannotClaim
	}
	if err == nil {
		// Two may have seen no owner at the same time. Then both step back.
		var owners int64
		switch owners, err = countOwners(control); {
		case err == nil && owners == 0: // the subscription is lost, or is elsewhere
			err = fmt.Errorf("%w, or %w", errClaimed, errOtherServer)
		case err == nil && owners > 1:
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
func awaitVacancy(ctx context.Context, control *wire.Conn) error {
	var vacant time.Time
	for vacant.IsZero() || time.Since(vacant) < takeoverDelay {
		if !sleep(ctx, claimPoll/2+rand.N(claimPoll/2)) { // uneven, so that two standbys drift apart
			return ctx.Err()
		}
		owners, err := countOwners(control)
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
