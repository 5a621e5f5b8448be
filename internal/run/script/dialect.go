package script

import (
	"cmp"
	"strings"

	"github.com/luagate/luagate/internal/lua/dialect"
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/refusal"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/upstream"
)

// Follow chooses the dialect of later runs, for an upstream that has been attached.
func (m *Monitor) Follow(c *upstream.Capabilities) {
	s := spoken{Dialect: dialect.Of(c.Product, c.Version), native: true, version: c.Version}
	if s.RedisVersion != "" {
		s.version = c.ProductVersion
	}
	if m.pinned != nil && m.pinned != s.Dialect {
		s = spoken{Dialect: m.pinned}
	}
	m.spoken.Store(&s)
}

// spoken is the dialect of a run.
type spoken struct {
	*dialect.Dialect
	// native means that it is the upstream's own. Only then is version set, to the upstream's.
	native  bool
	version string
}

// Dialect returns the dialect that a run would get now.
func (m *Monitor) Dialect() *dialect.Dialect { return m.speaks().Dialect }

// KnowsDialect reports whether Dialect is more than a default.
func (m *Monitor) KnowsDialect() bool { return m.pinned != nil || m.spoken.Load() != nil }

func (m *Monitor) speaks() spoken {
	if s := m.spoken.Load(); s != nil {
		return *s
	}
	return spoken{Dialect: cmp.Or(m.pinned, dialect.Redis70)}
}

// word puts one of the fixed errors in the dialect's words.
func (s spoken) word(reply resp.Value) resp.Value { return resp.NewError(s.Word(reply.Text())) }

// aclFailure words the ACL's refusal of a call for a dialect with ACLReasons.
func aclFailure(reason string) resp.Value {
	return resp.NewError("ERR ACL failure in script: " + reason)
}

// commandDenied takes the upstream's NOPERM, in the words of any version.
func (r *run) commandDenied(noPerm resp.Value) resp.Value {
	if !r.dialect.ACLReasons {
		return errCommandDenied
	}
	_, name, _ := strings.Cut(noPerm.Text(), " has no permissions ")
	return aclFailure("User " + r.state.User.UserName() + " has no permissions " + name)
}

// IsWait reports whether a command is WAIT or WAITAOF.
func IsWait(cmd *command.Command) bool { return cmd.Name == "wait" || cmd.Name == "waitaof" }

// keyDenied refuses a script whose declared keys are not all the user's.
func (m *Monitor) keyDenied() resp.Value { return m.speaks().Denial("", refusal.KeyDenied) }
