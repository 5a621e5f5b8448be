package txn

import (
	"bytes"
	"errors"
	"slices"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/run/view"
)

var (
	multiWire  = resp.AppendCommand(nil, "MULTI")
	execWire   = resp.AppendCommand(nil, "EXEC")
	askingWire = resp.AppendCommand(nil, "ASKING")

	errBadExec = errors.New("EXEC did not answer each command")
)

// batch is the commands of one round trip, and their replies.
type batch struct {
	path     Path
	wire     []byte
	sent     int   // commands in wire
	position []int // for each added command, its number in wire
	multi    int   // the number of MULTI in wire, or -1
	exec     int
	multiAt  int // where in wire it begins
	extras   []extra
	// commit is what the batch stands for, if it has calls.
	commit commit

	// arena holds the replies of this and of earlier trips, which all stay valid.
	arena   []byte
	raw     []resp.Value
	replies []resp.Value // for each added command, after unpack
	arrived chan error
	// room, unless zero, bounds the bytes that a trip may bring.
	room, received int
	overflowed     bool
	// tail, if set, is the transaction that ends with this batch and does not wait for it.
	tail *Txn
	// passesLocks lets the next user of the lane have tail's locks once the batch is queued.
	passesLocks bool
}

// extra is a command of luagate's own in a commit.
type extra struct {
	name  string
	index int
}

// keptBytes bounds the buffers that are used again.
const keptBytes = 128 << 10

// recycle readies the batch for another transaction, unless it has grown too large to keep.
func (b *batch) recycle() bool {
	b.path, b.commit, b.arena, b.room = Path{}, commit{}, b.arena[:0], 0
	return cap(b.wire) <= keptBytes && cap(b.arena) <= keptBytes
}

func newBatch() *batch { return &batch{arrived: make(chan error, 1)} }

func (b *batch) open(path Path) {
	b.path, b.wire, b.sent, b.position, b.multi = path, b.wire[:0], 0, b.position[:0], -1
	b.raw, b.replies, b.extras = emptied(b.raw), emptied(b.replies), emptied(b.extras)
	if len(b.arena) > keptBytes {
		b.arena = nil
	}
	b.received, b.overflowed = 0, false
	b.frame(path.Enter)
}

func (b *batch) frame(commands [][]string) {
	for _, words := range commands {
		b.wire = resp.AppendCommand(b.wire, words...)
		b.sent++
	}
}

func (b *batch) put(wire []byte) int {
	b.wire = append(b.wire, wire...)
	b.sent++
	return b.sent - 1
}

// add appends a command, and returns the index of its reply.
func (b *batch) add(args ...[]byte) int {
	at := b.next()
	b.wire = resp.AppendCommand(b.wire, args...)
	return at
}

// next makes a place for the command that is about to be appended to wire.
func (b *batch) next() int {
	if b.path.Asking && b.multi < 0 {
		b.put(askingWire)
	}
	b.position = append(b.position, b.put(nil))
	return len(b.position) - 1
}

func (b *batch) addFact(f *view.Fact) {
	b.next()
	var room [32]byte
	upper := append(room[:0], f.Name...)
	for i, letter := range upper {
		if letter != '|' {
			upper[i] -= 'a' - 'A'
		}
	}
	if name, subcommand, ok := bytes.Cut(upper, []byte("|")); ok {
		b.wire = resp.AppendBulk(resp.AppendBulk(resp.AppendArray(b.wire, 3+len(f.Rest)), name), subcommand)
	} else {
		b.wire = resp.AppendBulk(resp.AppendArray(b.wire, 2+len(f.Rest)), name)
	}
	b.wire = resp.AppendBulk(b.wire, f.Key.Name)
	for _, arg := range f.Rest {
		b.wire = resp.AppendBulk(b.wire, arg)
	}
}

func (b *batch) addExtra(args [][]byte) int {
	b.extras = append(b.extras, extra{string(args[0]), b.add(args...)})
	return len(b.position) - 1
}

// refusedExtras returns the names of those that have made the upstream discard the batch.
func (b *batch) refusedExtras() (names []string) {
	for _, e := range b.extras {
		if b.replies[e.index].IsError() {
			names = append(names, e.name)
		}
	}
	return names
}

const skipped = -1

// skip keeps the place of a command that is not sent. Its reply is nil.
func (b *batch) skip() int {
	b.position = append(b.position, skipped)
	return len(b.position) - 1
}

// wrap puts all commands in one MULTI/EXEC. It comes before the first.
func (b *batch) wrap() {
	if b.path.Asking {
		b.put(askingWire)
	}
	b.multiAt = len(b.wire)
	b.multi = b.put(multiWire)
}

// unwrapIfSingle takes the MULTI away from around one command.
func (b *batch) unwrapIfSingle() {
	if b.isWrapped() && len(b.position) == 1 {
		b.wire = slices.Delete(b.wire, b.multiAt, b.multiAt+len(multiWire))
		b.position[0], b.sent, b.multi = b.multi, b.sent-1, -1
	}
}

func (b *batch) isWrapped() bool { return b.multi >= 0 }

func (b *batch) send(writes bool) error {
	if b.isWrapped() {
		b.exec = b.put(execWire)
	}
	b.frame(b.path.Leave)
	return b.path.Conn.Send(b.wire, writes, b)
}

// exchange makes the round trip, and fills replies.
func (b *batch) exchange(writes bool) (verdict, error) { return b.await(b.send(writes)) }

// await is the rest of exchange. It takes what send has returned.
func (b *batch) await(err error) (verdict, error) {
	if err == nil {
		err = <-b.arrived
	}
	if err != nil {
		return ran, err
	}
	return b.unpack()
}

// absorb adds the commands inside the MULTI that another batch begins with, and returns the index of the first.
func (b *batch) absorb(other *batch) (first int) {
	first = len(b.position)
	for range other.sent - 1 {
		b.next()
	}
	b.wire, b.room = append(b.wire, other.wire[len(multiWire):]...), b.room+other.room
	return first
}

// takeReplies is unpack for a batch that was absorbed.
func (b *batch) takeReplies(replies []resp.Value) {
	for _, at := range b.position {
		if b.replies = append(b.replies, nil); at != skipped {
			b.replies[len(b.replies)-1] = replies[at-1]
		}
	}
}

func (b *batch) Queued() {
	if b.tail != nil && b.passesLocks {
		b.tail.engine.Locks.Sent(&b.tail.locks.slots)
	}
}

func (b *batch) HasRoom(size int) bool {
	b.overflowed = b.overflowed || b.room > 0 && b.received+size > b.room
	return !b.overflowed
}

func (b *batch) Receive(reply resp.Value, burst *wire.Burst) bool {
	if !b.HasRoom(len(reply)) {
		reply = resp.TooLarge
	}
	b.received += len(reply)
	if start := len(b.arena); len(reply) > largeFact {
		b.raw = append(b.raw, reply.Clone()) // or a small fact beside it would keep it alive
	} else {
		b.arena = append(b.arena, reply...)
		b.raw = append(b.raw, b.arena[start:len(b.arena):len(b.arena)])
	}
	if len(b.raw) < b.sent {
		return false
	}
	if b.overflowed {
		b.end(errTooLarge, burst)
	} else {
		b.end(nil, burst)
	}
	return true
}

func (b *batch) Fail(err error) { b.end(err, nil) }

func (b *batch) end(err error, burst *wire.Burst) {
	if t := b.tail; t != nil {
		b.tail = nil
		t.tailAnswered(err, burst)
	} else {
		burst.Resumed()
		b.arrived <- err
	}
}

// verdict is what became of the commands inside MULTI.
type verdict uint8

const (
	ran verdict = iota
	// ranBare means that MULTI was refused, so that they ran one by one.
	ranBare
	// discarded means that none ran. Their replies are those from queue time.
	discarded
	// conflicted means that none ran, as a watched key had changed.
	conflicted
)

// unpack fills replies.
func (b *batch) unpack() (verdict, error) {
	for _, at := range b.position {
		if b.replies = append(b.replies, nil); at != skipped {
			b.replies[len(b.replies)-1] = b.raw[at]
		}
	}
	switch {
	case !b.isWrapped():
		return ran, nil
	case b.raw[b.multi].IsError():
		return ranBare, nil
	case b.raw[b.exec].IsError():
		return discarded, nil
	case b.raw[b.exec].IsNull():
		return conflicted, nil
	case b.raw[b.exec].Len() != b.exec-b.multi-1:
		return ran, errBadExec
	}
	next := 0
	for _, reply := range b.raw[b.exec].All() {
		for b.position[next] == skipped {
			next++
		}
		b.replies[next], next = reply, next+1
	}
	return ran, nil
}
