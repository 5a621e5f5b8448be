package lanes

import (
	"context"
	"strings"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/system/secret"
	"github.com/luagate/luagate/upstream"
)

// CurrentCredentials are those for a new connection.
func CurrentCredentials(endpoint upstream.Endpoint) upstream.Credentials {
	credentials := endpoint.Credentials
	if store := secret.StoreOf(&endpoint); store != nil {
		credentials.Password = store.Password()
		credentials.Given = credentials.Password != "" || credentials.User != ""
	}
	return credentials
}

func loginAt(endpoint upstream.Endpoint) wire.Login {
	return wire.Login{Dial: endpoint.Dial, Auth: CurrentCredentials(endpoint).AuthCommand()}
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
