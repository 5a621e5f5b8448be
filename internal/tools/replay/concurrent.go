package replay

import (
	"context"
	"sync"
	"time"

	"github.com/luagate/luagate/internal/tools/replay/source"
)

const (
	// maxConnections bounds those that are open at once. Further recorded ones share them.
	maxConnections = 1000
	// maxQueued bounds the memory of the jobs that wait for their connections.
	maxQueued   = 16 << 20
	queueLength = 1024
)

// concurrentPlayer gives each recorded connection one of its own, and each job its time.
type concurrentPlayer struct {
	ctx    context.Context
	fail   context.CancelCauseFunc
	target *target
	judge  *judge

	byConn  map[uint64]*worker
	workers []*worker
	idle    []*worker // their connections have closed
	running sync.WaitGroup
	budget  budget
	// started is when the job of recorded time origin was played.
	started, origin time.Time
}

func newConcurrentPlayer(ctx context.Context, t *target, g *judge) *concurrentPlayer {
	p := &concurrentPlayer{target: t, judge: g, byConn: map[uint64]*worker{}}
	p.ctx, p.fail = context.WithCancelCause(ctx)
	p.budget.freed.L = &p.budget.mu
	return p
}

func (p *concurrentPlayer) play(j *job) error {
	if j.kind == dataJob || j.kind == subscriptionJob {
		p.awaitTime(j.last())
	}
	w := p.workerFor(j)
	if w != nil {
		p.budget.take(j.size())
		w.queue <- j
	}
	return context.Cause(p.ctx)
}

func (p *concurrentPlayer) awaitTime(r *request) {
	at := r.Time
	if r.waited {
		at = at.Add(r.Latency) // it stands in the input where it was served
	}
	if p.origin.IsZero() {
		p.started, p.origin = time.Now(), at
	}
	due := p.started.Add(time.Duration(float64(at.Sub(p.origin)) / float64(p.target.Speed)))
	if wait := time.Until(due); wait > 0 {
		select {
		case <-p.ctx.Done():
		case <-time.After(wait):
		}
	}
}

// workerFor returns nil for the close of a connection that has done nothing.
func (p *concurrentPlayer) workerFor(j *job) *worker {
	w := p.byConn[j.conn]
	switch {
	case w != nil && j.kind == closeJob:
		delete(p.byConn, j.conn)
		p.idle = append(p.idle, w)
		return w
	case w != nil:
		return w
	case len(p.workers) == maxConnections && (len(p.idle) == 0 || j.kind == closeJob):
		return p.workers[j.conn%maxConnections]
	case j.kind == closeJob:
		return nil
	case len(p.idle) > 0:
		w, p.idle = p.idle[0], p.idle[1:]
	default:
		w = &worker{client: newClient(p.ctx, p.target, p.judge), queue: make(chan *job, queueLength)}
		p.workers = append(p.workers, w)
		p.running.Go(func() { p.work(w) })
	}
	p.byConn[j.conn] = w
	return w
}

// work goes on taking jobs after a failure, so that play never waits for ever.
func (p *concurrentPlayer) work(w *worker) {
	defer w.close()
	for j := range w.queue {
		size := j.size()
		if p.ctx.Err() == nil {
			if err := w.play(j); err != nil {
				p.fail(err)
			}
		}
		p.budget.give(size)
	}
	if p.ctx.Err() == nil {
		if err := w.drain(); err != nil {
			p.fail(err)
		}
	}
}

func (p *concurrentPlayer) finish() error {
	defer p.fail(nil)
	for _, w := range p.workers {
		close(w.queue)
	}
	p.running.Wait()
	return context.Cause(p.ctx)
}

// worker is the goroutine behind one connection.
type worker struct {
	*client
	queue chan *job
	// busyUntil is the recorded time of the last reply so far.
	busyUntil time.Time
}

// play pipelines where the recorded client did, and else waits as it did.
func (w *worker) play(j *job) error {
	pipelined := false
	if j.kind == dataJob {
		pipelined = w.judge.format == source.AOF || j.first().Time.Before(w.busyUntil)
		w.busyUntil = j.last().Time.Add(j.last().Latency)
	}
	if !pipelined {
		if err := w.drain(); err != nil {
			return err
		}
		// The target may have closed it for being idle, with nothing lost.
		if j.kind == closeJob || w.target.Speed != MaxSpeed && w.link != nil && w.link.conn.IsClosed() {
			w.disconnect()
		}
	}
	if err := w.client.play(j); err != nil || len(w.queue) > 0 || w.link == nil {
		return err
	}
	return w.link.submit()
}

// budget makes one goroutine wait while too many bytes are taken.
type budget struct {
	mu    sync.Mutex // guards taken
	freed sync.Cond
	taken int
}

func (b *budget) take(size int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for b.taken > maxQueued {
		b.freed.Wait()
	}
	b.taken += size
}

func (b *budget) give(size int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.taken -= size
	b.freed.Signal()
}
