package front

import (
	"errors"
	"os"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/system/quickio"
)

// socket is the connection to a client, and what has been read from it.
type socket struct {
	*quickio.Conn
	log      *zap.Logger
	requests *resp.Requests
	hungUp   atomic.Bool
}

func (s *socket) next(limit int, maySendLarge func() bool) ([]byte, error) {
	return s.requests.Next(limit, maySendLarge)
}

// detach leaves the last request's bytes to whoever has them.
func (s *socket) detach() { s.requests.Detach() }

func (s *socket) fill() error { return s.requests.Fill(s.Conn) }

// isInMidRequest reports whether a part of a request has been read, and more of it has arrived.
func (s *socket) isInMidRequest() bool { return s.requests.HasPart() && s.HasInput() }

// readAhead reads until interruptRead, or until the client is gone.
func (s *socket) readAhead() {
	var err error
	for err == nil && !s.isHungUp() {
		err = s.fill()
	}
	if !errors.Is(err, os.ErrDeadlineExceeded) {
		s.markHungUp()
	}
}

// resumeReading undoes interruptRead. hangUp sets its flag before its deadline, so none of its is lost here.
func (s *socket) resumeReading() { _ = s.SetReadDeadline(time.Time{}) }

func (s *socket) isHungUp() bool { return s.hungUp.Load() }

func (s *socket) markHungUp() { s.hungUp.Store(true) }

// hangUp makes the client end after the command in hand. Any goroutine may call it.
func (s *socket) hangUp() {
	s.markHungUp()
	s.interruptRead()
}

func (s *socket) interruptRead() {
	_ = s.SetReadDeadline(time.Unix(1, 0)) // fails only on a closed socket, which reads nothing either
}

// drop is hangUp without the last replies.
func (s *socket) drop() {
	s.hangUp()
	s.Close()
}

// IsGone reports whether the client has left, or is being closed.
func (s *socket) IsGone() bool { return s.isHungUp() || s.PeerHasClosed() }

// speaksHTTP drops a client that a web page has aimed here, before the body of
// its request can run as commands.
func (s *socket) speaksHTTP(name []byte) bool {
	if !command.Equal(name, "post") && !command.Equal(name, "host:") {
		return false
	}
	s.log.Warn("dropping a client that speaks HTTP", zap.Stringer("client", s.RemoteAddr()))
	s.drop()
	return true
}
