// Package dialect holds what differs between the Lua of the servers that luagate
// stands in for. It is data: it runs nothing and asks no server.
package dialect

import (
	"fmt"
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// Dialect is one server's way with scripts. It does not change.
type Dialect struct {
	Name string
	// Version is the server's own, unless a real one gives another.
	Version string
	// RedisVersion, if it is set, is REDIS_VERSION, and Version is VALKEY_VERSION.
	RedisVersion string
	// ServerName, if it is set, is SERVER_NAME, and the table redis is also named server.
	ServerName string
	// OSClock means that there is a table os, with clock.
	OSClock bool
	// ShortNumbers means that arguments and doubles have the fewest digits that read back, not 17.
	ShortNumbers bool
	// FrozenClock means that TIME and TTLs stand still during a run.
	FrozenClock bool
	// Waits means that scripts may call the waiting commands, which then answer at once.
	Waits bool
	// WaitsOnAll means that those include WAITAOF and XREAD BLOCK.
	WaitsOnAll bool
	// ACLReasons means that a call that the ACL refuses gets the reason of a plain command.
	ACLReasons bool
	// ClusterReasons means that a call which a cluster's node cannot serve is told why.
	ClusterReasons bool
	ScriptShow     bool
	// HelloIsAtomic means that a HELLO which fails has not logged in.
	HelloIsAtomic bool
	// OmitsLoginError means that a login which fails inside EXEC gets no reply.
	OmitsLoginError bool
	// Commands has those that scripts can call beyond Redis 7.0's, for when there is no server to ask.
	Commands []command.Spec

	words *strings.Replacer
}

var laterWords = []string{
	"Invalid debug level", "Invalid log level",
	"redis.set_repl() requires two arguments", "redis.set_repl() requires one argument",
}

var valkeyWords = []string{
	"Invalid debug level", "Invalid log level",
	"redis.set_repl() requires two arguments", "server.set_repl() requires one argument",
	"redis.", "server.",
	"this redis lib call", "this call",
	"Lua redis lib command", "Command",
	"Unknown Redis command", "Unknown command",
	"calling Redis command", "calling command",
	" Please use EVAL.", "",
	"BUSY Redis is", "BUSY Valkey is",
}

var commands72 = []command.Spec{{Name: "waitaof", Arity: 4}, {Name: "cluster|myshardid", Arity: 2}}

var commands74 = append([]command.Spec{
	{Name: "hexpire", Arity: -6, Flags: command.Write}, {Name: "hexpireat", Arity: -6, Flags: command.Write},
	{Name: "hpexpire", Arity: -6, Flags: command.Write}, {Name: "hpexpireat", Arity: -6, Flags: command.Write},
	{Name: "hpersist", Arity: -5, Flags: command.Write},
	{Name: "httl", Arity: -5}, {Name: "hpttl", Arity: -5}, {Name: "hexpiretime", Arity: -5}, {Name: "hpexpiretime", Arity: -5},
}, commands72...)

// The dialects.
var (
	Redis70 = &Dialect{Name: "redis-7.0", Version: "7.0.15", words: strings.NewReplacer()}
	Redis72 = &Dialect{
		Name: "redis-7.2", Version: "7.2.4", Commands: commands72, words: strings.NewReplacer(laterWords...),
		ShortNumbers: true, FrozenClock: true, Waits: true, ACLReasons: true,
		HelloIsAtomic: true, OmitsLoginError: true,
	}
	Redis74 = &Dialect{
		Name: "redis-7.4", Version: "7.4.1", Commands: commands74, words: strings.NewReplacer(laterWords...),
		ShortNumbers: true, FrozenClock: true, Waits: true, WaitsOnAll: true, ACLReasons: true, OSClock: true, ClusterReasons: true,
		HelloIsAtomic: true, OmitsLoginError: true,
	}
	Valkey8 = &Dialect{
		Name: "valkey-8", Version: "8.0.1", RedisVersion: "7.2.4", ServerName: "valkey", words: strings.NewReplacer(valkeyWords...),
		ShortNumbers: true, FrozenClock: true, Waits: true, ACLReasons: true, OSClock: true, ScriptShow: true, Commands: commands72,
		HelloIsAtomic: true, OmitsLoginError: true, ClusterReasons: true, WaitsOnAll: true,
	}

	// Redict was forked between Redis 7.2 and 7.4.
	Redict = &Dialect{
		Name: "redict", Version: "7.2.4", Commands: commands72, words: strings.NewReplacer(laterWords...),
		ShortNumbers: true, FrozenClock: true, Waits: true, WaitsOnAll: true, ACLReasons: true, ClusterReasons: true,
		HelloIsAtomic: true, OmitsLoginError: true,
	}

	all = []*Dialect{Redis70, Redis72, Redis74, Valkey8, Redict}
)

// Named returns a dialect, or nil if there is none of that name.
func Named(name string) *Dialect {
	for _, d := range all {
		if d.Name == name {
			return d
		}
	}
	return nil
}

// Of returns the dialect of a server. product is empty for Redis itself.
func Of(product, redisVersion string) *Dialect {
	switch version := VersionNumber(redisVersion); {
	case product == "valkey":
		return Valkey8
	case product == "redict":
		return Redict
	case product != "", version < VersionNumber("7.2"):
		return Redis70
	case version < VersionNumber("7.4"):
		return Redis72
	}
	return Redis74
}

// VersionNumber packs a version into 0x00MMmmpp.
func VersionNumber(version string) int {
	var major, minor, patch int
	_, _ = fmt.Sscanf(version, "%d.%d.%d", &major, &minor, &patch) // what is missing stays zero
	return major<<16 | minor<<8 | patch
}

// Word turns an error of Redis 7.0 into the dialect's. It is not for a text that quotes a user.
func (d *Dialect) Word(text string) string { return d.words.Replace(text) }

// Denial turns a NOPERM of Redis 7.0 into the dialect's.
func (d *Dialect) Denial(user string, noPerm resp.Value) resp.Value {
	if !d.ACLReasons {
		return noPerm
	}
	if _, action, ok := strings.Cut(noPerm.Text(), " to run "); ok {
		return resp.NewError("NOPERM User " + user + " has no permissions to run " + action)
	}
	return resp.NewError("NOPERM No permissions to access a key")
}

// waiting are the commands that only a dialect with Waits lets scripts call.
var waiting = []string{"blpop", "brpop", "brpoplpush", "blmove", "bzpopmin", "bzpopmax", "wait"}

// Allows reports whether scripts may call a command, given the word of a command table on that.
func (d *Dialect) Allows(command string, noScript bool) bool {
	switch {
	case slices.Contains(waiting, command):
		return d.Waits
	case command == "waitaof":
		return d.WaitsOnAll
	}
	return !noScript
}
