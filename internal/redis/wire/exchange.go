package wire

import (
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
)

// collector gathers replies for a caller that waits.
type collector struct {
	replies []resp.Value
	want    int
	done    chan error
}

func (*collector) Queued() {}

func (c *collector) Receive(reply resp.Value, _ *Burst) bool {
	c.replies = append(c.replies, reply.Clone())
	if len(c.replies) < c.want {
		return false
	}
	c.done <- nil
	return true
}

func (c *collector) Fail(err error) { c.done <- err }

// Exchange sends n commands that change no data, and waits for their replies.
func (c *Conn) Exchange(wire []byte, n int) ([]resp.Value, error) {
	return Collect(n, func(receiver Receiver) error { return c.Send(wire, false, receiver) })
}

// Collect waits for the n replies to whatever send sends.
func Collect(n int, send func(Receiver) error) ([]resp.Value, error) {
	receiver := &collector{want: n, done: make(chan error, 1)}
	if err := send(receiver); err != nil {
		return nil, err
	}
	if err := <-receiver.done; err != nil {
		return nil, err
	}
	return receiver.replies, nil
}

// Pipeline is Exchange for commands given as words.
func (c *Conn) Pipeline(commands ...[]string) ([]resp.Value, error) {
	var wire []byte
	for _, words := range commands {
		wire = resp.AppendCommand(wire, words...)
	}
	return c.Exchange(wire, len(commands))
}

// Do is Exchange for one command.
func (c *Conn) Do(words ...string) (resp.Value, error) {
	replies, err := c.Pipeline(words)
	if err != nil {
		return nil, err
	}
	return replies[0], nil
}

// DoWithin is Do, but closes the connection if the reply takes too long.
func (c *Conn) DoWithin(limit time.Duration, words ...string) (resp.Value, error) {
	defer time.AfterFunc(limit, c.Close).Stop()
	return c.Do(words...)
}

// Ignore is the Receiver for one reply that nobody needs.
var Ignore Receiver = ignore{}

type ignore struct{}

func (ignore) Queued()                         {}
func (ignore) Receive(resp.Value, *Burst) bool { return true }
func (ignore) Fail(error)                      {}

// Ping is a PING on the wire.
var Ping = resp.AppendCommand(nil, "PING")

// KeepAlive sends a PING if nothing was sent since the last KeepAlive.
func (c *Conn) KeepAlive() {
	if !c.WasUsed() && !c.IsAwaited() {
		_ = c.Send(Ping, false, Ignore) // a closed connection needs none
		c.used.Store(false)
	}
}

// abilities remembers what the connection's user was seen to be allowed.
type abilities struct {
	transacts bool
	checked   uint64 // the ACL epoch of that finding; 0 for none
}

// CanTransact reports whether the connection's user may run MULTI and EXEC. It
// tries them once for each ACL epoch. That would end a WATCH, so ask a client's
// own connection only while it watches nothing.
func (c *Conn) CanTransact(epoch uint64) bool {
	c.mu.Lock()
	known := c.abilities
	c.mu.Unlock()
	if known.checked == epoch {
		return known.transacts
	}
	replies, err := c.Pipeline([]string{"MULTI"}, []string{"EXEC"})
	known = abilities{err == nil && replies[0].IsStatus("OK") && !replies[1].IsError(), epoch}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.abilities = known
	return known.transacts
}
