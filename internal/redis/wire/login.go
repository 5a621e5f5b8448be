package wire

import (
	"context"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
)

// HandshakeTimeout bounds the commands that set a connection up.
const HandshakeTimeout = 10 * time.Second

// Login is the way to a server as one user.
type Login struct {
	Dial func(context.Context) (net.Conn, error)
	// Auth is the AUTH command, or nil for none.
	Auth []string
}

// Connect opens an authenticated connection. listener may be nil.
func (l Login) Connect(ctx context.Context, listener Listener) (*Conn, error) {
	socket, err := l.Dial(ctx)
	if err != nil {
		return nil, err
	}
	conn := NewConn(socket, listener)
	defer time.AfterFunc(HandshakeTimeout, conn.Close).Stop()
	defer context.AfterFunc(ctx, conn.Close)()
	if err := conn.Authenticate(l.Auth); err != nil {
		conn.Close()
		return nil, err
	}
	return conn, nil
}

// Authenticate sends an AUTH command. Given nil, it makes sure that none is needed.
func (c *Conn) Authenticate(auth []string) error {
	words := auth
	if auth == nil {
		words = []string{"PING"}
	}
	reply, err := c.Do(words...)
	if err == nil && reply.IsError() && (auth != nil || !ProvesAccess(reply)) {
		return &RefusedError{reply}
	}
	return err
}

// AnswerTimeout bounds the reply to a command that a server answers at once.
const AnswerTimeout = 10 * time.Second

// Outcome is what became of the commands of a Try.
type Outcome struct {
	Replies []resp.Value // up to the loss of the connection
	HungUp  bool
	// Asked and Answered are the times around the last command.
	Asked, Answered time.Time
}

// Last returns the reply to the last command, or nil if there was none.
func (o Outcome) Last() resp.Value {
	if o.HungUp {
		return nil
	}
	return o.Replies[len(o.Replies)-1]
}

// Try runs commands on a connection of their own, which they may change or
// lose. Only a second loss counts: the first may be a restart or a CLIENT KILL,
// and what a probe finds stands for as long as the upstream stays up.
func (l Login) Try(ctx context.Context, commands ...string) (Outcome, error) {
	result, err := l.tryOnce(ctx, commands)
	if err == nil && result.HungUp {
		return l.tryOnce(ctx, commands)
	}
	return result, err
}

func (l Login) tryOnce(ctx context.Context, commands []string) (result Outcome, err error) {
	conn, err := l.Connect(ctx, nil)
	if err != nil {
		return result, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, conn.Close)()
	for _, line := range commands {
		result.Asked = time.Now()
		reply, err := conn.DoWithin(AnswerTimeout, strings.Fields(line)...)
		result.Answered = time.Now()
		switch {
		case ctx.Err() != nil:
			return result, ctx.Err()
		case err != nil && result.Answered.Sub(result.Asked) >= AnswerTimeout:
			return result, fmt.Errorf("no reply to %s within %v", line, AnswerTimeout)
		case err != nil:
			result.HungUp = true
			return result, nil
		case reply.HasCode("LOADING") || reply.HasCode("BUSY"):
			return result, &RefusedError{reply}
		}
		result.Replies = append(result.Replies, reply)
	}
	return result, nil
}
