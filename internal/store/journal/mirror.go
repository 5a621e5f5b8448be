package journal

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/upstream"
)

const (
	// A batch is one pipeline. These bound it, unless one entry is larger.
	maxBatchEntries = 4096
	maxBatchBytes   = 1 << 20

	firstReconnectPause = 20 * time.Millisecond
	maxReconnectPause   = time.Second
	// argumentOverhead is about what holding an argument costs beyond its bytes.
	argumentOverhead = 32
)

// parcel is an entry on its way to the mirrors, which share what it points to.
type parcel struct {
	effects []Effect
	script  *Script
	loads   string // the SHA of a SCRIPT LOAD
	flushes bool   // for a SCRIPT FLUSH

	size     int64
	appended time.Time
}

// stamp fills in the size and the time.
func (p *parcel) stamp() {
	p.appended, p.size = time.Now(), effectsSize(p.effects)
	if s := p.script; s != nil {
		p.size += int64(len(s.Body)) + argumentsSize(s.Keys) + argumentsSize(s.Args) + effectsSize(s.Before)
	}
}

func effectsSize(effects []Effect) (size int64) {
	for _, effect := range effects {
		size += argumentOverhead + argumentsSize(effect.Args)
	}
	return size
}

func argumentsSize(args [][]byte) (size int64) {
	for _, arg := range args {
		size += argumentOverhead + int64(len(arg))
	}
	return size
}

// mirror holds one follower's backlog, and keeps a link to it.
type mirror struct {
	endpoint upstream.Endpoint
	limit    int64
	log      *zap.Logger
	wake     chan struct{} // the backlog has grown
	drained  chan struct{} // it has been empty
	cancel   context.CancelFunc
	workers  sync.WaitGroup

	mu        sync.Mutex // guards the rest
	backlog   []parcel   // a batch stays in it until it is answered
	bytes     int64
	connected bool
	reason    string // for its divergence
	lost      int64
}

func startMirror(endpoint upstream.Endpoint, limit int64, log *zap.Logger) *mirror {
	ctx, cancel := context.WithCancel(context.Background())
	m := &mirror{
		endpoint: endpoint, limit: limit, log: log.With(zap.Stringer("mirror", endpoint)),
		wake: make(chan struct{}, 1), drained: make(chan struct{}, 1), cancel: cancel,
	}
	m.workers.Go(func() { m.run(ctx) })
	return m
}

// offer queues a parcel, or drops it if the backlog is full. An empty backlog
// takes a parcel of any size.
func (m *mirror) offer(p parcel) {
	m.mu.Lock()
	fits := len(m.backlog) == 0 || m.bytes+p.size <= m.limit
	if fits {
		m.backlog = append(m.backlog, p)
		m.bytes += p.size
	}
	m.mu.Unlock()
	if !fits {
		m.diverge("its backlog was full, so writes were dropped", 1)
	}
	notify(m.wake)
}

// diverge records that the mirror may differ from the upstream. It goes on
// getting writes, which a shadow test still has use for.
func (m *mirror) diverge(reason string, lost int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.lost += int64(lost)
	if m.reason != "" {
		return
	}
	m.reason = m.redact(reason)
	field := zap.String("reason", m.reason)
	// Logging is I/O, for which Append must not wait.
	m.workers.Go(func() { m.log.Error("a mirror has diverged", field) })
}

// redact removes the arguments that a server repeats of a command that it
// lacks, which may be AUTH, and the password wherever else it stands.
func (m *mirror) redact(text string) string {
	text, _, _ = strings.Cut(text, ", with args beginning with")
	if password := m.endpoint.Credentials.Password; password != "" {
		text = strings.ReplaceAll(text, password, "(password)")
	}
	return text
}

func (m *mirror) run(ctx context.Context) {
	if m.endpoint.Sentinel != nil {
		defer m.endpoint.Sentinel.Close()
	}
	reported := false // that it is down
	for pause := firstReconnectPause; ; pause = min(2*pause, maxReconnectPause) {
		l, err := dialLink(ctx, m.endpoint)
		if err == nil {
			m.log.Info("connected to a mirror", zap.Bool("scripting", l.scripting), zap.Bool("transactions", !l.out.bare))
			err = m.feed(ctx, l)
			reported, pause = false, firstReconnectPause
		}
		if !reported && ctx.Err() == nil {
			m.log.Warn("a mirror is down: its writes wait in the backlog", zap.String("reason", m.redact(err.Error())))
			reported = true
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// feed sends batch after batch until the link fails or ctx ends.
func (m *mirror) feed(ctx context.Context, l *link) error {
	m.setConnected(true)
	defer m.setConnected(false)
	defer l.close()
	defer context.AfterFunc(ctx, l.conn.Close)()
	// If the mirror closed an idle link just as a batch set out, its fate would be unknown.
	keepAlive := time.NewTicker(lanes.SweepInterval)
	defer keepAlive.Stop()
	for {
		if batch := m.nextBatch(); len(batch) > 0 {
			settled, err := l.deliver(batch, m.diverge)
			if m.remove(settled); err != nil {
				return err
			}
			continue
		}
		select {
		case <-m.wake:
		case <-keepAlive.C:
			l.conn.KeepAlive()
		case <-l.conn.Done():
			return errors.New("it closed the connection")
		}
	}
}

func (m *mirror) setConnected(connected bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.connected = connected
}

// nextBatch returns the front of the backlog, which offer never writes to.
func (m *mirror) nextBatch() []parcel {
	m.mu.Lock()
	defer m.mu.Unlock()
	n := 0
	for size := int64(0); n < len(m.backlog) && n < maxBatchEntries && size < maxBatchBytes; n++ {
		size += m.backlog[n].size
	}
	return m.backlog[:n]
}

func (m *mirror) remove(n int) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, p := range m.backlog[:n] {
		m.bytes -= p.size
	}
	clear(m.backlog[:n])
	if m.backlog = m.backlog[n:]; len(m.backlog) == 0 {
		m.backlog = nil
		notify(m.drained)
	}
}

func (m *mirror) status() MirrorStatus {
	m.mu.Lock()
	defer m.mu.Unlock()
	status := MirrorStatus{
		Address: m.endpoint.String(), Connected: m.connected,
		Diverged: m.reason != "", Reason: m.reason, Lost: m.lost,
		BacklogEntries: len(m.backlog), BacklogBytes: m.bytes,
	}
	if len(m.backlog) > 0 {
		status.Lag = time.Since(m.backlog[0].appended)
	}
	return status
}

// close must follow the last offer.
func (m *mirror) close(ctx context.Context) error {
	for m.status().BacklogEntries > 0 && ctx.Err() == nil {
		select {
		case <-m.drained:
		case <-ctx.Done():
		}
	}
	left := m.status().BacklogEntries
	if left > 0 {
		m.diverge("luagate stopped before the backlog was drained", 0)
	}
	m.cancel()
	m.workers.Wait()
	if left > 0 {
		return fmt.Errorf("mirror %s has not confirmed its last %d entries: %w", m.endpoint, left, ctx.Err())
	}
	return nil
}
