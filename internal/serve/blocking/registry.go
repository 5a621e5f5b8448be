// Package blocking does the waiting for blocking commands. A client parked in
// the upstream would take what a running script has just pushed, so luagate
// tries each call without blocking, under the lock, and lines the client up by
// key. The package knows nothing of sockets or scripts.
package blocking

import (
	"container/list"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/slotlock"
	"github.com/luagate/luagate/internal/run/txn"
)

// Registry has all waiting clients.
type Registry struct {
	engine  *txn.Engine
	waiters atomic.Int64

	mu     sync.RWMutex // guards keys and all that it leads to
	keys   map[txn.Key]*waitedKey
	rounds uint64 // of Poll
	wakes  uint64
}

type waitedKey struct {
	lines   []*line // in the order in which they formed
	polling bool
	polled  uint64 // the round of its last try
}

// line has the waiters with one wish, in arrival order.
type line struct {
	wish    string
	tickets list.List
}

// NewRegistry returns the registry for an engine, whose Waiters it must become.
func NewRegistry(engine *txn.Engine) *Registry {
	return &Registry{engine: engine, keys: map[txn.Key]*waitedKey{}}
}

// Len returns the number of waiting clients.
func (r *Registry) Len() int { return int(r.waiters.Load()) }

// Awaits reports whether any client waits for a key.
func (r *Registry) Awaits(db int, key []byte) bool {
	if r.waiters.Load() == 0 {
		return false
	}
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.keys[txn.Key{DB: db, Name: string(key)}] != nil
}

// Start tries a blocking call. If it returns no Waiter, the client has had its Answer.
func (r *Registry) Start(client Client, call txn.Call, block command.Block) *Waiter {
	timeout, refusal := block.Timeout(call.Args)
	if refusal != nil {
		client.Answer(refusal, nil)
		return nil
	}
	started := time.Now()
	w := &Waiter{registry: r, client: client, call: call, block: block}
	s := r.newService()
	s.hold.Patient = false
	for nth := range block.Count {
		s.cover(w.key(nth))
	}
	s.coverDestination(w)
	if !r.engine.Locks.Request(s.hold) {
		if err := client.Await(s.hold); err != nil {
			client.Answer(nil, err)
			return nil
		}
	}
	defer s.finish()
	// Those who came earlier get what a write past luagate may have left.
	// In a pause their writes would hold up a reader, which takes nothing from them.
	if call.Command.Is(command.Write) || !r.engine.Pause.IsOn() {
		for nth := range block.Count {
			s.ready(w.key(nth))
		}
		s.serveReady()
	}

	w.mu.Lock()
	defer w.mu.Unlock()
	parked := false
	client.Attempt(func() {
		reply, err := r.engine.Once(client, call)
		if err == nil && reply.IsNull() {
			reply, err = w.pinStreamIDs()
		}
		if parked = reply == nil && err == nil; !parked {
			s.readyDestination(w)
			s.handOver()
			client.Answer(reply, err)
		}
	})
	if !parked {
		return nil
	}
	w.mayStall = w.lacksMulti()
	client.Parked(w)
	r.add(w)
	if timeout > 0 {
		w.timer = time.AfterFunc(timeout-time.Since(started), func() { w.TimeOut() })
	}
	return w
}

func (r *Registry) add(w *Waiter) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.waiters.Add(1)
	for nth := range w.block.Count {
		key, wish := w.key(nth), w.wish(nth)
		waited := r.keys[key]
		if waited == nil {
			waited = new(waitedKey)
			r.keys[key] = waited
		}
		at := slices.IndexFunc(waited.lines, func(l *line) bool { return l.wish == wish })
		if at < 0 {
			at, waited.lines = len(waited.lines), append(waited.lines, &line{wish: wish})
		}
		l := waited.lines[at]
		w.places = append(w.places, place{key, l, l.tickets.PushBack(ticket{w, nth})})
	}
}

func (r *Registry) remove(w *Waiter) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.waiters.Add(-1)
	for _, p := range w.places {
		if p.line.tickets.Remove(p.element); p.line.tickets.Len() > 0 {
			continue
		}
		waited := r.keys[p.key]
		if waited.lines = slices.DeleteFunc(waited.lines, func(l *line) bool { return l == p.line }); len(waited.lines) == 0 {
			delete(r.keys, p.key)
		}
	}
	w.places = nil
}

// CancelAll ends every wait with a reply.
func (r *Registry) CancelAll(reply resp.Value) {
	var all []*Waiter
	r.mu.RLock()
	for _, waited := range r.keys {
		for _, l := range waited.lines {
			for e := l.tickets.Front(); e != nil; e = e.Next() {
				all = append(all, e.Value.(ticket).waiter)
			}
		}
	}
	r.mu.RUnlock()
	for _, w := range all {
		w.Cancel(reply)
	}
}

func (r *Registry) lines(key txn.Key) []*line {
	r.mu.RLock()
	defer r.mu.RUnlock()
	if waited := r.keys[key]; waited != nil {
		return slices.Clone(waited.lines)
	}
	return nil
}

func (r *Registry) first(l *line, popsOnly bool) (ticket, bool) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for e := l.tickets.Front(); e != nil; e = e.Next() {
		if t := e.Value.(ticket); !popsOnly || t.waiter.block.Destination == 0 {
			return t, true
		}
	}
	return ticket{}, false
}

// Destinations appends the slots to which the first few in a key's lines would move an element, and so on from there.
func (r *Registry) Destinations(slots []uint16, key txn.Key) []uint16 {
	r.mu.RLock()
	defer r.mu.RUnlock()
	reached := []txn.Key{key}
	for i := 0; i < len(reached); i++ {
		r.eachOfTheFirst(reached[i], func(w *Waiter) {
			if w.block.Destination != 0 && !slices.Contains(reached, w.destination()) {
				reached, slots = append(reached, w.destination()), append(slots, command.Slot(w.call.Args[w.block.Destination]))
			}
		})
	}
	return slots
}

// Wake has the waiters on these keys served next. The caller holds their slots.
func (r *Registry) Wake(keys []txn.Key) {
	s := r.newService()
	for _, key := range keys {
		s.cover(key)
		s.ready(key)
		s.hold.Slots = r.Destinations(s.hold.Slots, key) // which must not be seen empty either
	}
	r.promise(s)
	granted := r.engine.Locks.Promote(s.hold)
	go s.run(granted)
}

// promise gives a service the first turn with those who also wait for other keys, whose services could overtake it.
func (r *Registry) promise(s *service) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.wakes++
	s.number, s.ended = r.wakes, make(chan struct{})
	for _, key := range s.queue {
		r.eachOfTheFirst(key, func(w *Waiter) {
			if earlier := w.promised.Load(); w.block.Count > 1 && (earlier == nil || earlier.hasEnded()) {
				w.promised.Store(s)
			}
		})
	}
}

// eachOfTheFirst visits the first few in a key's lines. The caller holds the mutex.
func (r *Registry) eachOfTheFirst(key txn.Key, visit func(*Waiter)) {
	const few = 16
	if waited := r.keys[key]; waited != nil {
		for _, l := range waited.lines {
			for e, n := l.tickets.Front(), 0; e != nil && n < few; e, n = e.Next(), n+1 {
				visit(e.Value.(ticket).waiter)
			}
		}
	}
}

func (r *Registry) newService() *service {
	return &service{registry: r, hold: &slotlock.Hold{Mode: slotlock.Exclusive, Patient: true}}
}
