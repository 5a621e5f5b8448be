package lanes

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/upstream"
)

func loginAt(endpoint upstream.Endpoint) wire.Login {
	return wire.Login{Dial: endpoint.Dial, Auth: endpoint.Credentials.AuthCommand()}
}

// Connect opens a connection that is no lane, as the endpoint's user.
func Connect(ctx context.Context, endpoint upstream.Endpoint) (*wire.Conn, error) {
	return loginAt(endpoint).Connect(ctx, nil)
}

// Inquire sends commands that change no data, on a connection of their own. It
// returns the last reply, or nil if the server hangs up.
func Inquire(ctx context.Context, endpoint upstream.Endpoint, commands ...string) (resp.Value, error) {
	result, err := loginAt(endpoint).Try(ctx, commands...)
	if err != nil {
		return nil, err
	}
	return result.Last(), nil
}

// RunsScripts reports whether the endpoint's user can run scripts there. It
// names a script that does not exist, so none runs.
func RunsScripts(ctx context.Context, endpoint upstream.Endpoint) (bool, error) {
	reply, err := Inquire(ctx, endpoint, "EVALSHA "+strings.Repeat("0", 40)+" 0")
	return reply.HasCode("NOSCRIPT"), err
}

// ExplainRefusal words an error that is about credentials, and returns nil for others.
func ExplainRefusal(e upstream.Endpoint, err error) error {
	var refused *wire.RefusedError
	switch {
	case !errors.As(err, &refused), refused.Reply.HasCode("LOADING"), refused.Reply.HasCode("BUSY"),
		string(refused.Reply.Bytes()) == "ERR max number of clients reached":
		return nil
	case refused.Reply.HasCode("NOAUTH"):
		return fmt.Errorf("%s wants a password, and its URL has none: use redis://:PASSWORD@HOST:PORT", e)
	case e.Credentials.Given:
		return fmt.Errorf("%s refused the password for user %q: %w", e, e.Credentials, err)
	}
	return fmt.Errorf("%s refused the connection: %w", e, err)
}
