package replay

import (
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/tools/replay/flat"
	"github.com/luagate/luagate/internal/tools/replay/report"
)

const (
	maxBatchSize = 1 << 20
	unknown      = -1
)

// link is a pipelined connection to the target, for one goroutine. One batch is
// on its way while the next is put together.
type link struct {
	ctx    context.Context
	target *target
	judge  *judge
	conn   *wire.Conn

	next, flying *batch
	spare        []byte
	// db and protocol are the connection's once the jobs so far have run.
	db, protocol setting
	loaded       *flat.Recent[string, struct{}]
}

// setting is a state of the connection that a command with one number selects.
type setting struct {
	command          string
	initial, current int
	// refusals has the target's answer to each number that was tried: nil if it agreed.
	refusals map[int]resp.Value
}

func openLink(ctx context.Context, t *target, g *judge) (*link, error) {
	conn, err := t.connect(ctx, nil)
	if err != nil {
		return nil, err
	}
	return &link{
		ctx: ctx, target: t, judge: g, conn: conn, loaded: flat.NewRecent[string, struct{}](rememberedScripts),
		db:       setting{"SELECT", 0, 0, map[int]resp.Value{}},
		protocol: setting{"HELLO", int(resp.RESP2), int(resp.RESP2), map[int]resp.Value{}},
	}, nil
}

// send queues an entry's job, behind whatever the connection needs for it.
func (l *link) send(e entry) error {
	j := e.job
	noDB, err := l.try(&l.db, j.db)
	if err != nil {
		return err
	}
	noProtocol, err := l.try(&l.protocol, int(j.protocol))
	if err != nil {
		return err
	}
	if noDB != nil || !j.wrapped && len(j.requests[0].steps) == 0 {
		l.answerUnsent(e, noDB)
		return nil
	}
	if l.next == nil {
		l.next, l.spare = &batch{judge: l.judge, wire: l.spare[:0], done: make(chan error, 1)}, nil
	}
	e.prelude, e.otherProtocol = l.appendPrelude(j), noProtocol != nil
	l.next.add(e)
	if j.selects {
		l.db.current = unknown
	}
	if j.greets {
		l.protocol.current = unknown
	}
	if slices.ContainsFunc(j.requests, unloads) {
		l.loaded.Clear()
	}
	if len(l.next.entries) >= l.target.Pipeline || l.next.size >= maxBatchSize {
		return l.submit()
	}
	return nil
}

func unloads(r *request) bool {
	return r.name == "script|flush" || r.name == "function|flush" || r.name == "function|restore"
}

// answerUnsent judges a job that has nothing to send, or that would land in the wrong database.
func (l *link) answerUnsent(e entry, refusal resp.Value) {
	for _, r := range e.job.requests {
		for i := range r.steps {
			r.steps[i].got = refusal
		}
	}
	if !e.unjudged {
		l.judge.judge(e.job, &answer{latency: report.Unmeasured})
	}
}

// try asks the target for a setting the first time that a job needs it, as a
// refusal in mid-pipeline would come too late for the commands behind it.
func (l *link) try(s *setting, value int) (refusal resp.Value, err error) {
	if s.current == value {
		return nil, nil
	}
	refusal, tried := s.refusals[value]
	if !tried {
		reply, err := l.ask(s.command, strconv.Itoa(value))
		if err != nil {
			return nil, err
		}
		if refusal = reply; !reply.IsError() {
			refusal, s.current = nil, value
		}
		s.refusals[value] = refusal
	}
	if refusal != nil && value == s.initial { // it lacks the command, so nothing has changed
		refusal, s.current = nil, value
	}
	return refusal, nil
}

func (l *link) appendPrelude(j *job) (commands int) {
	b := l.next
	choose := func(s *setting, value int) {
		if s.current != value && s.refusals[value] == nil {
			b.wire, s.current = resp.AppendCommand(b.wire, s.command, strconv.Itoa(value)), value
			commands++
		}
	}
	choose(&l.db, j.db)
	choose(&l.protocol, int(j.protocol))
	for _, needed := range j.loads {
		if _, done := l.loaded.Get(needed.sha); !done {
			l.loaded.Put(needed.sha, struct{}{})
			b.wire = needed.appendTo(b.wire)
			commands++
		}
	}
	if len(j.seeds) > 0 {
		words := []string{"LUAGATE", "SEED"}
		for _, seed := range j.seeds {
			words = append(words, strconv.Itoa(int(seed)))
		}
		b.wire = resp.AppendCommand(b.wire, words...)
		commands++
	}
	return commands
}

// submit sends the queued jobs, once those before them have their replies.
func (l *link) submit() error {
	if l.next == nil {
		return nil
	}
	if err := l.await(); err != nil {
		return err
	}
	b := l.next
	l.next, b.sent = nil, time.Now()
	if err := l.conn.Send(b.wire, false, b); err != nil {
		return l.target.lost(err)
	}
	if l.flying = b; cap(b.wire) <= maxBatchSize {
		l.spare = b.wire // Send has copied it
	}
	return nil
}

func (l *link) await() error {
	b := l.flying
	if b == nil {
		return nil
	}
	l.flying = nil
	patience := time.NewTicker(l.target.Timeout)
	defer patience.Stop()
	for heard := b.heard.Load(); ; {
		select {
		case err := <-b.done:
			if err != nil {
				return l.target.lost(err)
			}
			return nil
		case <-l.ctx.Done():
			return context.Cause(l.ctx)
		case <-patience.C:
			before := heard
			if heard = b.heard.Load(); heard == before {
				return l.target.silent()
			}
		}
	}
}

// drain returns when all jobs so far have been judged.
func (l *link) drain() error {
	if err := l.submit(); err != nil {
		return err
	}
	return l.await()
}

// ask sends a command of the replay's own, behind all jobs so far.
func (l *link) ask(words ...string) (reply resp.Value, err error) {
	if err := l.drain(); err != nil {
		return nil, err
	}
	err = l.target.within(l.ctx, l.conn, func() (err error) {
		reply, err = l.conn.Do(words...)
		return err
	})
	return reply, err
}

// close returns when no further reply will be judged.
func (l *link) close() {
	l.conn.Close()
	<-l.conn.Done()
}
