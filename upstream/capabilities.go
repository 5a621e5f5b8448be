package upstream

import (
	"strconv"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
)

// Ability is a set of things that an upstream can do beyond plain commands in RESP2.
type Ability uint32

// The abilities that Probe looks for.
const (
	Hello             Ability = 1 << iota // HELLO 2
	RESP3                                 // HELLO 3
	Transactions                          // MULTI and EXEC, with every command queued
	ExactTransactions                     // EXEC goes on after a failed command
	Watch                                 // WATCH, and a MULTI and EXEC that can check it
	Databases                             // SELECT
	PTTL                                  // PTTL
	ExpireTime                            // PEXPIRETIME, and so the TTL options of Redis 7
	Type                                  // TYPE
	Time                                  // TIME
	Info                                  // INFO
	Config                                // CONFIG GET
	ClientID                              // CLIENT ID
	Subscriptions                         // PUBSUB NUMSUB
	ACL                                   // ACL WHOAMI
	CommandTable                          // COMMAND
	Cluster                               // it is a node of a Redis Cluster
	HelloInMulti                          // HELLO changes the protocol between the commands of a transaction
	ExactWatch                            // another connection's change to a watched key makes EXEC answer nil; see MayWrite
	Pipelining                            // it answers each of several commands that arrive together
	PExpire                               // PEXPIRE
	Echo                                  // ECHO, and PING with and without a text, answer as in Redis
)

// Capabilities is what Probe found. It does not change.
type Capabilities struct {
	Abilities Ability
	// Denied has the abilities that the ACL keeps from the endpoint's user. Those
	// that clients use under their own names are in Abilities all the same.
	Denied Ability
	// Skipped has the abilities that were not tried, because of ProbeOptions.Lacks.
	Skipped Ability
	// HangsUp means that the upstream closes a connection on a command that
	// it lacks. One client could then break a shared connection for all.
	HangsUp bool
	// Version is that of the Redis which it says it is, or stands in for. It may be empty.
	Version string
	// Product and ProductVersion are those of a server that says it is not Redis, such as "valkey".
	Product, ProductVersion string
	// Skew is the upstream's clock less ours.
	Skew time.Duration
	// WriteRefusal is the error by which the upstream kept ExactWatch from being tried, as a
	// replica, a full server or an ACL does. The ability is then neither proved nor disproved.
	WriteRefusal string

	commands
}

// commands has the server's command table, for luagate's own packages.
type commands = command.Carrier

// Has reports whether the upstream has all the abilities.
func (c *Capabilities) Has(abilities Ability) bool { return c.Abilities&abilities == abilities }

// OlderThan reports whether the upstream is known to precede a Redis version.
func (c *Capabilities) OlderThan(major, minor int) bool {
	parts := strings.Split(c.Version, ".")
	if len(parts) < 2 {
		return false
	}
	hasMajor, err1 := strconv.Atoi(parts[0])
	hasMinor, err2 := strconv.Atoi(parts[1])
	return err1 == nil && err2 == nil && (hasMajor < major || hasMajor == major && hasMinor < minor)
}
