// Package secret keeps what lets luagate into a server, and may change while it
// runs: a password and certificates. It knows nothing of connections.
package secret

import (
	"crypto/tls"
	"fmt"
	"regexp"
	"sync"

	"go.uber.org/zap"

	"github.com/luagate/luagate/internal/system/textfile"
)

var blankLines = regexp.MustCompile(`[\r\n]\s*$`)

// ReadPassword returns the password in a file, without the line break and the blank lines behind it.
func ReadPassword(path string) (string, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return "", fmt.Errorf("cannot read the password: %w", err)
	}
	password := blankLines.ReplaceAllString(string(text), "")
	if password == "" {
		return "", fmt.Errorf("the password file %s is empty", path)
	}
	return password, nil
}

// Secrets are those for one server.
type Secrets struct {
	Password     string
	PasswordFile string      // where Password came from, if from a file
	TLS          *tls.Config // nil for none
}

// Store has the latest Secrets. Any goroutine may use it.
type Store struct {
	log *zap.Logger

	mu      sync.Mutex // guards the rest
	secrets Secrets
	failing bool // the last look at the password file
}

// NewStore returns a store that logs what goes wrong with the password file.
func NewStore(secrets Secrets, log *zap.Logger) *Store { return &Store{secrets: secrets, log: log} }

// Set replaces the secrets.
func (s *Store) Set(secrets Secrets) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.secrets = secrets
}

// Last returns the secrets, and reads no file.
func (s *Store) Last() Secrets {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.secrets
}

// Password reads the password file again. While that is missing or empty, as in
// the middle of a rotation, the last password stands.
func (s *Store) Password() string {
	known := s.Last()
	if known.PasswordFile == "" || textfile.IsPipe(known.PasswordFile) {
		return known.Password
	}
	password, err := ReadPassword(known.PasswordFile) // without the lock, as a disk may be slow
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil && !s.failing {
		s.log.Warn("keeping the last password", zap.Error(err))
	}
	if s.failing = err != nil; !s.failing && s.secrets.PasswordFile == known.PasswordFile {
		s.secrets.Password = password
	}
	return s.secrets.Password
}

// Carrier lets a public type hold a Store that only luagate's own packages can reach.
type Carrier struct{ store *Store }

func (c *Carrier) carrier() *Carrier { return c }

// Holder points to a value that embeds a Carrier.
type Holder interface{ carrier() *Carrier }

// Attach makes the holder, and later copies of it, follow a store.
func Attach(holder Holder, store *Store) { holder.carrier().store = store }

// StoreOf returns nil if the holder follows none.
func StoreOf(holder Holder) *Store { return holder.carrier().store }
