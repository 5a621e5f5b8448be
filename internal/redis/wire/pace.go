package wire

import (
	"bytes"
	"context"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
)

// Some servers answer the first command of each read, and drop the rest. On a pipelined
// connection every later reply would then go to the wrong request.

// SetPipelining says whether the server can take a command before it has answered the
// last. If not, requests still queue as ever, but their commands go out one at a time.
// No request may be outstanding when it is called.
func (c *Conn) SetPipelining(able bool) { c.paced.Store(!able) }

// hold lines a request's commands up. The caller holds the mutex.
func (c *Conn) hold(wire []byte) {
	var commands [][]byte
	wire = bytes.Clone(wire)
	for reader := resp.NewReader(bytes.NewReader(wire), privateReadBuffer); len(wire) > 0; {
		length := len(wire) // what is malformed is for the server to refuse
		if frame, err := reader.Next(); err == nil {
			length = len(frame)
		}
		commands, wire = append(commands, wire[:length]), wire[length:]
	}
	if c.held = append(c.held, commands); len(c.held) == 1 {
		c.releaseNext()
	}
}

// answered lets the next command go. The next request waits for the last frame
// of this one, which may have several for one command, as SUBSCRIBE does.
func (c *Conn) answered(last bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if last {
		c.held[0], c.held = nil, c.held[1:]
	}
	c.releaseNext()
	c.startFlush()
}

func (c *Conn) releaseNext() {
	if len(c.held) > 0 && len(c.held[0]) > 0 {
		c.unsent, c.held[0] = append(c.unsent, c.held[0][0]...), c.held[0][1:]
	}
}

// Pipelines reports whether the server answers both of two commands in one write.
// read is a command that changes no data, and whose reply differs from PING's.
func (l Login) Pipelines(ctx context.Context, read string) (pipelines bool, err error) {
	for tries := 0; tries < 2 && !pipelines && err == nil; tries++ { // as in Try, only a second loss counts
		pipelines, err = l.pipelinesOnce(ctx, strings.Fields(read))
	}
	return pipelines, err
}

func (l Login) pipelinesOnce(ctx context.Context, read []string) (bool, error) {
	socket, err := l.Dial(ctx)
	if err != nil {
		return false, err
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { socket.Close() })()
	_ = socket.SetDeadline(time.Now().Add(AnswerTimeout)) // fails only if closed
	reader := resp.NewReader(socket, privateReadBuffer)
	exchange := func(request []byte) resp.Value {
		_, _ = socket.Write(request) // the read fails too
		reply, _ := reader.Next()
		return reply.Clone()
	}
	if l.Auth != nil {
		exchange(resp.AppendCommand(nil, l.Auth...))
	}
	// A PING follows the first reply. If its answer is the next, the second command was dropped: no need to wait and see.
	first := exchange(bytes.Repeat(resp.AppendCommand(nil, read...), 2))
	second := exchange(Ping)
	sameSort := first != nil && first.Kind() == second.Kind() && first.HasCode("NOPERM") == second.HasCode("NOPERM")
	return sameSort && exchange(nil) != nil, ctx.Err()
}
