package front

import (
	"context"
	"crypto/tls"
	"strings"
	"sync/atomic"
	"time"

	"go.uber.org/zap"
)

const (
	tlsHandshakeLimit = 10 * time.Second
	// mistakePause keeps a client that tries again and again from filling the log.
	mistakePause = 10 * time.Second
)

// tlsMistakes are the failures that a wrong setting causes, by the words of
// crypto/tls, which has no types for most. Others, such as a health check that
// only connects, are no news.
var tlsMistakes = []struct {
	words, message string
	logged         atomic.Pointer[time.Time]
}{
	{words: "does not look like a TLS handshake",
		message: "a client speaks plain text to a TLS address: have it use TLS, as with rediss:// or redis-cli --tls"},
	{words: "client didn't provide a certificate",
		message: "a client has no certificate: give it one that --tls-client-ca has signed, as with redis-cli --cert and --key"},
	{words: "failed to verify certificate",
		message: "a client's certificate is refused: give it a valid one that --tls-client-ca has signed"},
	{words: "remote error",
		message: "a client has broken off TLS: have it trust the CA of --tls-cert, and connect by a name in that certificate"},
}

// handshake completes TLS, so that a stranger costs no upstream connection.
func (s *socket) handshake(ctx context.Context) bool {
	secure, ok := s.Conn.Conn.(*tls.Conn)
	if !ok {
		return true
	}
	ctx, cancel := context.WithTimeout(ctx, tlsHandshakeLimit)
	defer cancel()
	err := secure.HandshakeContext(ctx)
	if err == nil {
		return true
	}
	level, message := zap.DebugLevel, "TLS handshake failed"
	for i := range tlsMistakes {
		if mistake := &tlsMistakes[i]; strings.Contains(err.Error(), mistake.words) {
			message = mistake.message
			if last := mistake.logged.Load(); (last == nil || time.Since(*last) > mistakePause) && mistake.logged.CompareAndSwap(last, new(time.Now())) {
				level = zap.WarnLevel
			}
		}
	}
	s.log.Log(level, message, zap.Stringer("client", s.RemoteAddr()), zap.Error(err))
	s.hangUp()
	return false
}
