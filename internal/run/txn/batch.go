package txn

import (
	"errors"

	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
)

// Path is a way to the upstream for one database and protocol.
type Path struct {
	Conn *wire.Conn
	// Lane is set if Conn is shared. It comes pinned.
	Lane *lanes.Lane
	// Enter puts a client's own connection into the state that was asked
	// for, and Leave puts it back.
	Enter, Leave [][]string
	// Asking puts ASKING in front of each command.
	Asking bool
	// Transacts says that MULTI and EXEC can be used, and behave as in Redis.
	Transacts bool
}

var (
	multiWire  = resp.AppendCommand(nil, "MULTI")
	execWire   = resp.AppendCommand(nil, "EXEC")
	askingWire = resp.AppendCommand(nil, "ASKING")

	errBadExec = errors.New("EXEC did not answer each command")
)

// batch is the commands of one round trip, and their replies.
type batch struct {
	path      Path
	wire      []byte
	sent      int   // commands in wire
	position  []int // for each added command, its number in wire
	multi     int   // the number of MULTI in wire, or -1
	exec      int
	wrapped   int // the first added command inside MULTI
	questions []question

	arena   []byte
	raw     []resp.Value
	replies []resp.Value // for each added command, after unpack
	arrived chan error
	// tail, if set, is the transaction that ends with this batch and does not wait for it.
	tail *Txn
}

func newBatch() *batch { return &batch{arrived: make(chan error, 1)} }

func (b *batch) open(path Path) {
	b.path, b.wire, b.sent, b.position, b.multi = path, b.wire[:0], 0, b.position[:0], -1
	b.arena, b.raw, b.replies = b.arena[:0], b.raw[:0], b.replies[:0]
	b.questions = b.questions[:0]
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
	if b.path.Asking && b.multi < 0 {
		b.put(askingWire)
	}
	b.wire = resp.AppendCommand(b.wire, args...)
	b.position = append(b.position, b.put(nil))
	return len(b.position) - 1
}

// wrap puts the remaining commands in one MULTI/EXEC.
func (b *batch) wrap() {
	if b.path.Asking {
		b.put(askingWire)
	}
	b.multi, b.wrapped = b.put(multiWire), len(b.position)
}

func (b *batch) isWrapped() bool { return b.multi >= 0 }

func (b *batch) send(writes bool) error {
	if b.isWrapped() {
		b.exec = b.put(execWire)
	}
	b.frame(b.path.Leave)
	return b.path.Conn.Send(b.wire, writes, b)
}

func (b *batch) Queued() {
	if b.tail != nil {
		b.tail.tailQueued()
	}
}

func (b *batch) Receive(reply resp.Value, burst *wire.Burst) bool {
	start := len(b.arena)
	b.arena = append(b.arena, reply...)
	b.raw = append(b.raw, b.arena[start:len(b.arena):len(b.arena)])
	if len(b.raw) < b.sent {
		return false
	}
	b.end(nil, burst)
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
)

// unpack fills replies.
func (b *batch) unpack() (verdict, error) {
	for _, at := range b.position {
		b.replies = append(b.replies, b.raw[at])
	}
	switch {
	case !b.isWrapped():
		return ran, nil
	case b.raw[b.multi].IsError():
		return ranBare, nil
	case b.raw[b.exec].IsError():
		return discarded, nil
	case b.raw[b.exec].Len() != len(b.replies)-b.wrapped:
		return ran, errBadExec
	}
	for i, reply := range b.raw[b.exec].All() {
		b.replies[b.wrapped+i] = reply
	}
	return ran, nil
}

// Ask sends one command that changes no data, outside any transaction.
func (p Path) Ask(args [][]byte) (resp.Value, error) {
	b := newBatch()
	b.open(p)
	at := b.add(args...)
	err := b.send(false)
	if err == nil {
		err = <-b.arrived
	}
	if err != nil {
		return nil, &LostError{err}
	}
	return b.raw[b.position[at]], nil
}

// Close gives the path up.
func (p Path) Close() {
	if p.Lane != nil {
		p.Lane.Unpin()
	}
}

// dial asks the client for a path, and keeps its lane pinned until the end.
func (t *Txn) dial(db int, protocol resp.Protocol, own bool) (Path, error) {
	path, err := t.client.Path(db, protocol, own)
	if err != nil {
		return Path{}, err
	}
	if path.Lane != nil {
		for _, lane := range t.pinned {
			if lane == path.Lane {
				lane.Unpin()
				return path, nil
			}
		}
		t.pinned = append(t.pinned, path.Lane)
	}
	return path, nil
}

// path returns the way for a call. Before it leaves the home lane, it waits for
// what an earlier holder of the locks may still have outstanding there.
func (t *Txn) path(db int, protocol resp.Protocol, own bool) (Path, error) {
	if !own && db == t.options.DB && protocol == t.options.Protocol && !t.options.Multi {
		return t.home, nil
	}
	t.strayed = true
	if t.unfenced {
		t.trips++
		if _, err := t.home.Conn.Exchange(wire.Ping, 1); err != nil {
			return Path{}, &LostError{err}
		}
		t.unfenced = false
	}
	return t.dial(db, protocol, own)
}

// exchange sends a batch and waits for its replies.
func (t *Txn) exchange(b *batch, writes bool) error {
	t.trips++
	err := b.send(writes)
	if err == nil {
		err = <-b.arrived
	}
	if err != nil {
		return &LostError{err}
	}
	t.unfenced = false // path has seen to it, if the batch went elsewhere
	return nil
}
