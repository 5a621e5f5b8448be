package replay

import (
	"context"
	"slices"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/tools/replay/source"
)

// orderedPlayer sends every connection's jobs over one, which keeps their order
// with no need to wait for each reply.
type orderedPlayer struct {
	client    *client
	format    source.Format
	deadlines *deadlines
	waiters   []waiter
	err       error
}

func newOrderedPlayer(ctx context.Context, t *target, g *judge, expiry *deadlines) *orderedPlayer {
	return &orderedPlayer{client: newClient(ctx, t, g), format: g.format, deadlines: expiry}
}

func (p *orderedPlayer) play(j *job) error {
	p.waiters = slices.DeleteFunc(p.waiters, func(w waiter) bool { return w.endsBefore(j) })
	switch {
	case j.kind != dataJob || p.format == source.AOF:
		p.err = p.client.play(j)
	default:
		p.err = p.playAfterExpiry(j)
	}
	return p.err
}

// playAfterExpiry first removes the job's keys that had expired by its time.
// A replay runs ahead of the clock, so the target would still have them.
func (p *orderedPlayer) playAfterExpiry(j *job) error {
	for _, key := range p.deadlines.pass(j) {
		ttl, err := p.ask(key.db, j.protocol, command.Args("PTTL", key.name))
		if left, ok := ttl.Int(); ok && left >= 0 { // otherwise a later write has cleared the deadline
			_, err = p.ask(key.db, j.protocol, command.Args("DEL", key.name))
		}
		if err != nil {
			return err
		}
	}
	if p.format == source.Monitor {
		return p.playWithWaiters(j)
	}
	return p.client.play(j)
}

func (p *orderedPlayer) ask(db int, protocol resp.Protocol, args [][]byte) (resp.Value, error) {
	return p.exchange(entry{job: ownJob(db, protocol, args), unjudged: true})
}

// exchange plays a job of one step, and returns its reply.
func (p *orderedPlayer) exchange(e entry) (resp.Value, error) {
	if err := p.client.send(e); err != nil {
		return nil, err
	}
	if err := p.client.drain(); err != nil {
		return nil, err
	}
	return e.job.requests[0].steps[0].got, nil
}

// playWithWaiters serves blocked clients as Redis would have: after the write, in the order of their coming.
func (p *orderedPlayer) playWithWaiters(j *job) error {
	if j.exec == nil && j.requests[0].waited {
		reply, err := p.exchange(entry{job: j})
		if reply.IsNull() {
			p.waiters = append(p.waiters[max(len(p.waiters)+1-maxWaiters, 0):], newWaiter(j))
		}
		if err != nil || reply.IsNull() {
			return err
		}
	} else if err := p.client.play(j); err != nil {
		return err
	}
	for writes := []*job{j}; len(writes) > 0; writes = writes[1:] {
		for i := 0; i < len(p.waiters); i++ {
			w := p.waiters[i]
			if !w.mayBeServedBy(writes[0]) {
				continue
			}
			reply, err := p.exchange(entry{job: w.job, unjudged: true})
			if err != nil {
				return err
			}
			if !reply.IsNull() {
				p.waiters, i = slices.Delete(p.waiters, i, i+1), i-1
				if reply.Kind() == resp.Bulk { // it has moved its item to another list
					writes = append(writes, w.job)
				}
			}
		}
	}
	return nil
}

func (p *orderedPlayer) finish() error {
	defer p.client.close()
	if p.err != nil {
		return p.err
	}
	return p.client.drain()
}
