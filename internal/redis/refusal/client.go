package refusal

import (
	"strings"

	"github.com/luagate/luagate/internal/redis/resp"
)

// Refusals of a client's command.
var (
	NoAuth        = fixed("NOAUTH Authentication required.")
	ProtectedMode = fixed("DENIED luagate is in protected mode, because its upstream needs no password. " +
		"Only clients on this host may connect. Set a password on the upstream, or start luagate with --protected-mode=false.")
	ExecAbort        = fixed("EXECABORT Transaction discarded because of previous errors.")
	HugeMulti        = fixed("ERR luagate: the transaction is larger than 1 GB")
	OwnLost          = fixed("ERR luagate: the connection to the upstream was lost")
	NotAdministrator = fixed("NOPERM only an administrator may record traffic (see --script-admins)")
	WhileMonitoring  = fixed("ERR Replica can't interact with the keyspace")
	TunnelWithPushes = fixed("ERR luagate cannot replicate over a connection that gets pushes")
	Unblocked        = fixed("UNBLOCKED client unblocked via CLIENT UNBLOCK")
	Demoted          = fixed("UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)")
	WaitUncovered    = fixed("ERR luagate cannot tell who has this client's writes, as the connection that carried them was lost")
	StreamGone       = fixed("UNBLOCKED the stream key no longer exists")
)

// Loading is the reply to everything while there is no upstream.
func Loading(reason string) resp.Value { return resp.NewError("LOADING " + reason) }

// CommandDenied refuses a command to a user.
func CommandDenied(command string) resp.Value {
	return resp.NewError("NOPERM this user has no permissions to run the '" + command + "' command")
}

// WhileSubscribed refuses a command to a client that is subscribed in RESP2.
func WhileSubscribed(command string) resp.Value {
	return resp.NewError(confinedPrefix + " '" + command +
		"': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context")
}

// ExecAborted answers an EXEC that was itself refused.
func ExecAborted(cause resp.Value) resp.Value {
	return resp.NewError("EXECABORT Transaction discarded because of: " + strings.TrimPrefix(cause.Text(), "ERR "))
}
