package replay

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/tools/replay/source"
)

// A deadline that has passed since would remove its key at once, and the next
// write would make the key again with no TTL. So it is parked: sent as a time
// far ahead, which follows its key through any RENAME and shows what it stands
// for. At the end, the target's keys get their true deadlines back.
//
// These are in milliseconds.
const (
	day  = 24 * 60 * 60 * 1000
	year = 365 * day
	// parkingOffset leads to years that nobody chooses, and that still fit a clock in nanoseconds.
	parkingOffset = 180 * year
	// parkingReach is how far from now a parked deadline may truly be.
	parkingReach = 20 * year
)

// parking is for the planner's goroutine.
type parking struct {
	format source.Format
	// paced means that the replay follows the input's clock, so that the target can expire keys itself.
	paced bool
	now   int64
	used  bool
}

func newParking(format source.Format, speed Speed) *parking {
	return &parking{format: format, paced: speed != InOrder && format != source.AOF, now: time.Now().UnixMilli()}
}

// deadlineIn reports whether a command gives a key, or a hash's fields, an absolute deadline.
func deadlineIn(cmd *command.Command, args [][]byte) (command.TTL, bool) {
	ttl, ok := cmd.ParseTTL(args)
	if !ok {
		fields, ok := cmd.ParseFieldTTL(args)
		if ttl = fields.TTL; !ok {
			return command.TTL{}, false
		}
	}
	return ttl, ttl.Absolute && ttl.Index > 0
}

// threatened reports whether a command of a given time names a deadline that was
// ahead then, and may pass before the replay ends.
func (k *parking) threatened(cmd *command.Command, args [][]byte, at time.Time) (command.TTL, bool) {
	ttl, ok := deadlineIn(cmd, args)
	if !ok {
		return ttl, false
	}
	earliest, deadline := k.now-parkingReach, ttl.Deadline(0)
	if k.format != source.AOF {
		earliest = max(earliest, at.UnixMilli())
	}
	return ttl, earliest < deadline && deadline < k.now+day
}

// protect changes a step of the traffic if it needs that.
func (k *parking) protect(cmd *command.Command, s *step, at time.Time) {
	ttl, threatened := k.threatened(cmd, s.args, at)
	switch {
	case threatened && k.paced:
		s.args = postponed(s.args, ttl, max(time.Since(at).Milliseconds(), 0))
	case threatened:
		s.args, k.used = postponed(s.args, ttl, parkingOffset), true
	}
	if k.used && ttl.Options.Has(command.GT|command.LT) {
		k.decide(cmd, s, ttl)
	}
}

// decide settles a GT or LT by the input, as the target would compare a parked deadline
// with a true one. A call that passed for only some of its fields stays as it is.
func (k *parking) decide(cmd *command.Command, s *step, ttl command.TTL) {
	name, replies, fieldList := "PEXPIREAT", []resp.Value{s.want}, [][]byte(nil)
	if fields, ok := cmd.ParseFieldTTL(s.args); ok {
		name, replies, fieldList = "HPEXPIREAT", s.want.Items(), s.args[fields.First-2:fields.First+fields.Count]
	}
	passed := slices.ContainsFunc(replies, func(reply resp.Value) bool { n, _ := reply.Int(); return n > 0 })
	failed := slices.ContainsFunc(replies, func(reply resp.Value) bool { return reply.Text() == "0" })
	switch {
	case k.format == source.AOF, passed && !failed:
		s.args = slices.Concat(s.args[:ttl.Index+1], fieldList)
	case failed && !passed:
		s.args = append(command.Args(name, string(s.args[1]), "1", "GT"), fieldList...)
	}
}

// parkData is for a command of the starting data, whose deadlines all count from the input's clock.
func (k *parking) parkData(cmd *command.Command, args [][]byte) [][]byte {
	if ttl, ok := deadlineIn(cmd, args); ok && k.inReach(ttl.Deadline(0)) {
		k.used = true
		return postponed(args, ttl, parkingOffset)
	}
	return args
}

func (k *parking) inReach(deadline int64) bool {
	return k.now-parkingReach <= deadline && deadline <= k.now+parkingReach
}

func postponed(args [][]byte, ttl command.TTL, ms int64) [][]byte {
	args = slices.Clone(args)
	args[ttl.Index] = strconv.AppendInt(nil, ttl.Value+ms/ttl.Unit.Milliseconds(), 10)
	return args
}

// release gives the parked keys their deadlines, also after an interrupt. Unless
// clock is zero, each gets the time that it had left at that moment of the input.
func (k *parking) release(ctx context.Context, t *target, clock time.Time) error {
	if !k.used {
		return nil
	}
	k.used = false
	server, err := t.openData(context.WithoutCancel(ctx))
	if err == nil {
		defer server.Close()
		var shift int64
		if !clock.IsZero() {
			shift = (time.Since(clock) + t.capabilities.Skew).Milliseconds()
		}
		err = server.MoveDeadlines(func(deadline int64) int64 {
			if k.inReach(deadline - parkingOffset) {
				return deadline - parkingOffset + shift
			}
			return deadline
		})
	}
	if err != nil {
		return fmt.Errorf("some keys of the target are left to expire 180 years late: %w", err)
	}
	return nil
}
