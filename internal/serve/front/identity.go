package front

import (
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/upstream"
)

// identity is who the upstream takes a client for.
type identity struct {
	own  *ownConn
	user upstream.Credentials
	// proven means that the own connection was seen to be authenticated as user.
	proven bool
	// challenged means that it was once told NOAUTH. If it gets in later without
	// AUTH, that lasts only as long as the upstream wants no password.
	challenged bool
	laneless   bool // no new connection would be let in as user
	logins     uint64
	// doubted are credentials that a failed HELLO may have taken all the same.
	doubted []upstream.Credentials
}

func (id *identity) User() upstream.Credentials { return id.user }

// Logins changes whenever the client may have become somebody else.
func (id *identity) Logins() uint64 { return id.logins }

func (id *identity) isLaneless() bool { return id.laneless }

// noteRefusedLane learns whether the password has changed since. The own connection still stands.
func (id *identity) noteRefusedLane(reply resp.Value) {
	id.laneless = reply.HasCode("WRONGPASS") || reply.HasCode("NOAUTH")
}

// resolveDoubts logs in again, which leaves no doubt about who the client is.
func (id *identity) resolveDoubts() {
	for _, user := range id.doubted {
		if !id.own.ask(user.AuthCommand()...).IsError() {
			id.logIn(user)
		}
	}
	id.doubted = nil
}

// authenticated reports whether the upstream takes commands from this client.
// It asks with a PING unless it has seen that already.
func (id *identity) authenticated() bool {
	if id.proven {
		return true
	}
	id.own.drain()
	if id.proven {
		return true
	}
	reply, err := id.own.Conn().Do("PING")
	if err != nil || !wire.ProvesAccess(reply) {
		id.challenged = true
		return false
	}
	id.proven, id.laneless = !id.challenged, id.laneless || id.challenged
	return true
}

func (id *identity) logIn(user upstream.Credentials) {
	id.user, id.proven, id.challenged, id.laneless = user, true, false, false
	id.logins++
}

func (id *identity) noteAuth(r request) {
	user := upstream.Credentials{Password: string(r.args[len(r.args)-1]), Given: true}
	if len(r.args) > 2 {
		user.User = string(r.args[1])
	}
	id.logIn(user)
}

func (id *identity) noteHelloAuth(r request, reply resp.Value) {
	var users []upstream.Credentials
	for i := 2; i+2 < len(r.args); i += 2 {
		if command.Equal(r.args[i], "auth") {
			users = append(users, upstream.Credentials{User: string(r.args[i+1]), Password: string(r.args[i+2]), Given: true})
			i++
		}
	}
	switch {
	case reply.Len() > 0:
		if len(users) > 0 {
			id.logIn(users[len(users)-1])
		}
	case reply.HasCode("WRONGPASS") && len(users) > 0:
		id.doubted = users[:len(users)-1]
	case mayFollowAuth(reply):
		id.doubted = users
	}
}

// mayFollowAuth reports whether HELLO may have taken its credentials before it failed.
func mayFollowAuth(reply resp.Value) bool {
	return !reply.HasCode("NOPROTO") && !wire.IsUnknownCommand(reply) && !strings.Contains(reply.Text(), "Protocol version")
}
