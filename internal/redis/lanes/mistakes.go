package lanes

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/upstream"
)

var errLuagate = errors.New("is a luagate, this one or another: give --upstream the address of the Redis server itself")

// checkNotLuagate keeps an instance from standing by for the very one that it is connected to.
func checkNotLuagate(control *wire.Conn, capabilities *upstream.Capabilities) error {
	if infoField(control, capabilities, "luagate", "luagate_version") != "" {
		return errLuagate
	}
	return nil
}

// explainMistake words an error that a wrong setting causes, and returns nil for others.
func (s *Supervisor) explainMistake(err error) error {
	refused, ok := errors.AsType[*wire.RefusedError](err)
	fromLuagate := ok && strings.HasPrefix(refused.Reply.Text(), "LOADING luagate ")
	if errors.Is(err, errLuagate) || fromLuagate && !s.AllowShared {
		return fmt.Errorf("%s %w", s.Endpoint, errLuagate)
	}
	endpoint := s.Endpoint
	if ok {
		endpoint.Credentials = CurrentCredentials(endpoint)
	}
	return ExplainRefusal(endpoint, err)
}

// ExplainRefusal words an error that is about credentials, and returns nil for others.
func ExplainRefusal(e upstream.Endpoint, err error) error {
	var refused *wire.RefusedError
	switch {
	case !errors.As(err, &refused), refused.Reply.HasCode("LOADING"), refused.Reply.HasCode("BUSY"),
		string(refused.Reply.Bytes()) == "ERR max number of clients reached":
		return nil
	case refused.Reply.HasCode("NOAUTH"):
		return fmt.Errorf("%s wants a password, and was given none: put it in a file, "+
			"and name that with --upstream-password-file (in replay, --target-password-file)", e)
	case e.Credentials.Given:
		return fmt.Errorf("%s refused the password for user %q%s: %w", e, e.Credentials, oddity(e.Credentials.Password), err)
	}
	return fmt.Errorf("%s refused the connection: %w", e, err)
}

// oddity names what an editor or a paste may have added to a password. Redis
// allows all of it, so none is removed.
func oddity(password string) string {
	const quotes = `"'“”‘’`
	switch {
	case !utf8.ValidString(password):
		return " (it is not UTF-8: save it in that encoding)"
	case strings.ContainsAny(password, "\r\n"):
		return " (it has several lines: leave only the password)"
	case strings.TrimSpace(password) != password:
		return " (it has a blank at its start or end: remove that)"
	case strings.ContainsFunc(password, func(r rune) bool { return !unicode.IsPrint(r) }):
		return " (it has an invisible character: type it again)"
	case strings.TrimLeft(password, quotes) != password && strings.TrimRight(password, quotes) != password:
		return " (it is in quotes: remove them)"
	}
	return ""
}
