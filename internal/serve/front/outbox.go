package front

import (
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/usage"
	"github.com/luagate/luagate/internal/store/capture"
)

const (
	// keptOutput is the largest buffer that a client keeps between replies.
	keptOutput = 8 << 10
	// farewellPatience is how long a client that is being closed may leave its replies unread.
	farewellPatience = 5 * time.Second
)

// outbox puts a client's replies in the order of its requests, and writes them
// without ever making the goroutine that brings one wait for the client.
type outbox struct {
	socket  *socket
	options *Options
	// changed tells the client's goroutine, if it waits, that a slot or a write is done.
	changed chan struct{}

	mu         sync.Mutex // guards the rest, and all slots
	head, tail *slot
	open       int // slots from head to tail
	ready      []byte
	held       int64 // bytes in slots behind the head, and in the write under way
	writing    bool
	broken     bool // the socket takes no more
	ended      bool // a final slot has passed
	watched    bool
	closing    bool
}

// slot is the place of one reply.
type slot struct {
	outbox *outbox
	next   *slot
	early  []byte // what came before its turn
	done   bool
	final  bool // nothing behind it may be sent
	silent bool // under CLIENT REPLY OFF or SKIP
	record *pendingRecord
	// latency, if set, counts the time since began.
	latency *usage.Latency
	began   time.Duration
}

var slots = sync.Pool{New: func() any { return new(slot) }}

func (o *outbox) reserve(silent bool, record *pendingRecord) *slot {
	s := slots.Get().(*slot)
	s.outbox, s.silent, s.record = o, silent, record
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.tail == nil {
		o.head = s
	} else {
		o.tail.next = s
	}
	o.tail = s
	o.open++
	return s
}

// Answer completes the slot with the reply of a command that still holds its locks.
func (s *slot) Answer(reply resp.Value, runs []capture.Run, burst *wire.Burst) {
	o := s.outbox
	s.fill(reply, true, func(record *pendingRecord) { record.Runs, record.ordered = runs, true })
	burst.FlushLater(o)
}

// fill adds a frame. After the last one the slot must not be used again.
func (s *slot) fill(frame resp.Value, last bool, annotate func(*pendingRecord)) {
	o := s.outbox
	failed := len(frame) > 0 && resp.Kind(frame[0]) == resp.Error
	if failed {
		frame = o.options.Cluster.RewriteRedirect(frame)
	}
	if last && s.latency != nil {
		s.latency.Add(usage.Now()-s.began, failed)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if s.record != nil {
		s.record.take(frame, annotate)
	}
	switch {
	case s.silent || o.broken || o.ended:
	case s == o.head:
		o.ready = append(o.ready, frame...)
	default:
		s.early = append(s.early, frame...)
		o.held += int64(len(frame))
	}
	if s.done = last; last {
		// Its place among other clients' records is now, while it holds its locks.
		if s != o.head && s.record != nil && s.record.ordered {
			s.record.emit()
			s.record = nil
		}
		o.advance()
	}
	o.enforceLimit()
}

// cut completes the slot with no reply, and keeps all later replies back.
func (s *slot) cut() {
	o := s.outbox
	o.mu.Lock()
	defer o.mu.Unlock()
	s.done, s.final = true, true
	o.advance()
}

func (o *outbox) advance() {
	for o.head != nil && o.head.done {
		s := o.head
		if s.record != nil {
			s.record.emit()
		}
		o.ended = o.ended || s.final
		if o.head = s.next; o.head == nil {
			o.tail = nil
		} else if early := o.head.early; early != nil && !o.ended && !o.broken {
			o.ready, o.head.early = append(o.ready, early...), nil
			o.held -= int64(len(early))
		}
		o.open--
		*s = slot{}
		slots.Put(s)
	}
	o.signal()
}

// push adds a frame that answers no request.
func (o *outbox) push(frame []byte) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if !o.broken {
		o.ready = append(o.ready, frame...)
		o.enforceLimit()
	}
}

func (o *outbox) backlog() int64 {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.held + int64(len(o.ready))
}

func (o *outbox) enforceLimit() {
	if limit := o.options.outputLimit.Load(); !o.broken && o.held+int64(len(o.ready)) > limit {
		o.options.Log.Warn("closing a client whose unread replies exceed --client-output-limit",
			zap.Stringer("client", o.socket.RemoteAddr()), zap.Int64("limit", limit))
		o.breakOff()
		go o.socket.drop()
	}
}

func (o *outbox) breakOff() {
	o.broken, o.ready = true, nil
	o.signal()
}

func (o *outbox) signal() {
	if o.watched {
		o.watched = false
		select {
		case o.changed <- struct{}{}:
		default:
		}
	}
}

// Flush writes what is ready. If the socket is full, a goroutine takes over.
func (o *outbox) Flush() {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.writing || len(o.ready) == 0 {
		return
	}
	if rest := o.socket.TryWrite(o.ready); len(rest) > 0 {
		o.ready, o.writing = rest, true
		go o.writeAll()
	} else if o.ready = o.ready[:0]; cap(o.ready) > keptOutput {
		o.ready = nil
	}
}

func (o *outbox) writeAll() {
	const piece = 256 << 10 // so that progress shows
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.ready) > 0 && !o.broken {
		data := o.ready
		o.ready = nil
		o.held += int64(len(data))
		for len(data) > 0 && !o.broken {
			n := min(len(data), piece)
			if o.closing {
				o.setFarewellDeadline()
			}
			o.mu.Unlock()
			_, err := o.socket.Write(data[:n])
			o.mu.Lock()
			data, o.held = data[n:], o.held-int64(n)
			if err != nil {
				o.breakOff() // what the client has sent still runs, and then its read fails too
			}
		}
	}
	o.writing = false
	o.signal()
}

func (o *outbox) setFarewellDeadline() {
	_ = o.socket.SetWriteDeadline(time.Now().Add(farewellPatience)) // on a closed socket, the write fails too
}

// isBelow reports whether fewer than n slots are open. If not, changed will tell when to ask again.
func (o *outbox) isBelow(n int) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.watched = o.open >= n
	return !o.watched
}

// finish writes the last replies, for as long as the client keeps reading.
func (o *outbox) finish() {
	o.Flush()
	o.mu.Lock()
	defer o.mu.Unlock()
	o.closing = true
	o.setFarewellDeadline()
	for o.writing {
		o.watched = true
		o.mu.Unlock()
		<-o.changed
		o.mu.Lock()
	}
	o.breakOff()
}
