package blocking

import (
	"container/list"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/luagate/luagate/internal/lua/dialect"
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/txn"
	"github.com/luagate/luagate/upstream"
)

// Client is one that makes a blocking call. While it waits, other goroutines
// use it, one at a time.
type Client interface {
	txn.Client
	// IsGone reports whether it has disconnected.
	IsGone() bool
	// Parked runs before anybody can tell that the client waits.
	Parked(waiter *Waiter)
	// Attempt runs one try of the call, with its Answer if that has one.
	Attempt(try func())
	// Answer takes the reply, or the error that stands for it, or neither if
	// the client has left. It runs once for each call, and must not block.
	Answer(reply resp.Value, err error)
}

// Waiter is a call that found nothing.
type Waiter struct {
	registry *Registry
	client   Client
	call     txn.Call
	block    command.Block
	mayStall bool // a try that finds nothing may wait in the upstream
	timer    *time.Timer
	places   []place // guarded by the registry's mutex
	// promised is the service of the first write to any of its keys.
	promised atomic.Pointer[service]

	mu   sync.Mutex // held during an attempt, which must not be cut short
	done bool
}

type place struct {
	key     txn.Key
	line    *line
	element *list.Element // of a ticket
}

// ticket is a waiter in the line for one of its keys.
type ticket struct {
	waiter *Waiter
	nth    int // which of its keys
}

func (w *Waiter) key(nth int) txn.Key {
	return txn.Key{DB: w.call.DB, Name: string(w.call.Args[w.block.First+nth])}
}

func (w *Waiter) destination() txn.Key {
	return txn.Key{DB: w.call.DB, Name: string(w.call.Args[w.block.Destination])}
}

// wish is the same for calls that a key cannot serve if it cannot serve one of them.
func (w *Waiter) wish(nth int) string {
	switch {
	case w.block.Group != 0:
		return "group " + string(w.call.Args[w.block.Group])
	case w.block.IsStream():
		return "after " + string(w.call.Args[w.block.First+w.block.Count+nth])
	}
	return w.block.Type
}

// end answers the call and takes it out of every line. The caller holds w.mu.
func (w *Waiter) end(reply resp.Value, err error) {
	w.done = true
	if w.timer != nil {
		w.timer.Stop()
	}
	w.registry.remove(w)
	w.client.Answer(reply, err)
}

// Cancel ends the wait with a reply, or with nil for a client that has left. It
// reports false if the wait had ended already.
func (w *Waiter) Cancel(reply resp.Value) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.done {
		return false
	}
	w.end(reply, nil)
	return true
}

// TimeOut ends the wait as its timeout would.
func (w *Waiter) TimeOut() bool { return w.Cancel(w.call.Protocol.NullArray()) }

// attempt returns the call for one of its keys. A blocked stream reader that
// names no COUNT gets a thousand entries at most, unless its call is repeated.
func (w *Waiter) attempt(nth int, written []txn.Key) txn.Call {
	call := w.call
	call.Args = w.block.Narrow(call.Args, w.keysToTry(nth, written)...)
	if w.block.IsStream() && !w.isRepeated() {
		read := command.ParseStreamRead(call.Args)
		if n, _ := resp.ParseInt(call.Args[read.Count]); n <= 0 {
			call.Args = slices.Insert(call.Args, read.FirstKey-1, command.Args("COUNT", "1000")...)
		}
	}
	return call
}

// keysToTry returns the key that wakes the waiter. A call that is repeated also finds the others that one write has filled.
func (w *Waiter) keysToTry(nth int, written []txn.Key) []int {
	var keys []int
	for i := range w.block.Count {
		if i == nth || w.key(i) != w.key(nth) && slices.Contains(written, w.key(i)) {
			keys = append(keys, i)
		}
	}
	if len(keys) > 1 && w.isRepeated() && w.hasRightType(nth) { // or else the others' waiters come first
		return keys
	}
	return []int{nth}
}

// isRepeated reports whether the upstream would wake the waiter by running its command again, as Redis does from 7.2 on.
func (w *Waiter) isRepeated() bool {
	c := w.client.Upstream().Capabilities
	return dialect.Of(c.Product, c.Version) != dialect.Redis70
}

// hasRightType reports whether a key is known to be of the type that the waiter needs.
func (w *Waiter) hasRightType(nth int) bool {
	if w.client.Upstream().Capabilities.Skipped&upstream.Type != 0 {
		return false
	}
	key := w.key(nth)
	kind, _ := w.ask("TYPE", key.Name) // if the upstream is lost, the next attempt says so
	if kind.HasCode("NOPERM") {
		if lane, err := ownLane(w.client.Upstream(), key.DB); err == nil {
			kind, _ = lane.Do("TYPE", key.Name)
		}
	}
	return strings.EqualFold(kind.Text(), w.block.Type)
}

// lacksMulti reports whether the user may have nothing but the blocking command to try with.
func (w *Waiter) lacksMulti() bool {
	path, err := w.client.Path(w.call.DB, w.call.Protocol, false)
	if err != nil {
		return false
	}
	defer path.Close()
	return !path.Transacts && w.client.Upstream().Capabilities.Has(upstream.ACL)
}

// hasSource reports false if the key that the waiter pops is known to be missing.
func (w *Waiter) hasSource() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.done {
		return true
	}
	reply, _ := w.ask("EXISTS", w.key(0).Name) // an attempt will meet the same error
	n, ok := reply.Int()
	return !ok || n > 0
}

// ask makes a call of luagate's own about one of the waiter's keys.
func (w *Waiter) ask(words ...string) (resp.Value, error) {
	args := command.Args(words...)
	return w.registry.engine.Once(w.client, txn.Call{
		Command: w.client.Upstream().Commands.Lookup(args), Args: args,
		DB: w.call.DB, Protocol: w.call.Protocol,
	})
}

// pinStreamIDs replaces XREAD's "$" with the id that it stands for now.
func (w *Waiter) pinStreamIDs() (refusal resp.Value, err error) {
	if !w.block.IsStream() || w.block.Group != 0 {
		return nil, nil
	}
	w.call.Args = slices.Clone(w.call.Args)
	for nth := range w.block.Count {
		id := &w.call.Args[w.block.First+w.block.Count+nth]
		if string(*id) != "$" {
			continue
		}
		// New entries come after the last id ever given, so the last one present will do.
		reply, err := w.ask("XREVRANGE", w.key(nth).Name, "+", "-", "COUNT", "1")
		if reply.HasCode("NOPERM") {
			reply, err = w.ask("XREAD", "STREAMS", w.key(nth).Name, "0") // slow, but sure to be allowed
			reply = lastEntry(reply)
		}
		if err != nil || reply.IsError() {
			return reply, err
		}
		if *id = reply.At(0).At(0).Bytes(); *id == nil {
			*id = []byte("0-0")
		}
	}
	return nil, nil
}

// lastEntry reshapes XREAD's reply for one stream like XREVRANGE's with COUNT 1.
func lastEntry(reply resp.Value) resp.Value {
	entries := reply.At(1)
	if reply.Kind() == resp.Array {
		entries = reply.At(0).At(1)
	}
	if entries.Len() == 0 {
		return reply
	}
	return append(resp.AppendArray(nil, 1), entries.At(entries.Len()-1)...)
}

// rewordForWaiter turns the error of a repeated attempt into what Redis tells a
// blocked client. nil means that the client goes on waiting.
func (w *Waiter) rewordForWaiter(nth int, reply resp.Value) resp.Value {
	if !reply.HasCode("WRONGTYPE") && !reply.HasCode("NOGROUP") {
		if reply.HasCode("READONLY") {
			return refusal.Demoted
		}
		if slices.ContainsFunc([]string{"BUSY", "LOADING", "MISCONF", "NOREPLICAS", "OOM"}, reply.HasCode) {
			return nil // these pass
		}
		return reply
	}
	if w.block.Group != 0 && w.isRepeated() {
		return reply
	}
	rightType := w.hasRightType(nth)
	switch {
	case w.block.Group != 0 && rightType:
		return resp.NewError("NOGROUP the consumer group this client was blocked on no longer exists")
	case w.block.Group != 0:
		return refusal.StreamGone
	case rightType:
		return reply // about the destination
	}
	return nil
}
