package upstream

import (
	"bytes"
	"cmp"
	"context"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
)

// Ability is a set of things that an upstream can do beyond plain commands in RESP2.
type Ability uint32

// The abilities that Probe looks for.
const (
	Hello             Ability = 1 << iota // HELLO 2
	RESP3                                 // HELLO 3
	Transactions                          // MULTI and EXEC
	ExactTransactions                     // EXEC goes on after a failed command
	Watch                                 // WATCH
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
)

// Capabilities is what Probe found. It does not change.
type Capabilities struct {
	Abilities Ability
	// Denied has the abilities that the ACL keeps from the endpoint's user. Those
	// that clients use under their own names are in Abilities all the same.
	Denied Ability
	// HangsUp means that the upstream closes a connection on a command that
	// it lacks. One client could then break a shared connection for all.
	HangsUp bool
	Version string // as INFO gives it; may be empty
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

// ProbeOptions adjusts Probe. Its zero value tries everything that takes no write.
type ProbeOptions struct {
	// Lacks has abilities that are taken as missing. Their commands are not sent.
	Lacks Ability
	// MayWrite allows the trial of ExactWatch. That sets a key whose name is
	// "luagate:probe:" and a random text, with a TTL of a minute, and deletes it again.
	MayWrite bool
}

// trial tests one ability. It judges replies by their shape, as some backends
// answer OK to what they ignore.
type trial struct {
	ability  Ability
	commands []string
	passed   func(last resp.Value) bool
	// forLuagate marks an ability that is no use unless luagate's own user has it.
	forLuagate bool
}

func isInteger(v resp.Value) bool { return v.Kind() == resp.Integer }
func isOK(v resp.Value) bool      { return v.IsStatus("OK") }
func isType(v resp.Value) bool    { return v.Kind() == resp.Status && !isOK(v) }

func hasItems(n int) func(resp.Value) bool {
	return func(v resp.Value) bool { return v.Len() >= n }
}

var trials = []trial{
	{ability: Hello, commands: []string{"HELLO 2"}, passed: hasItems(2)},
	{ability: RESP3, commands: []string{"HELLO 3"}, passed: func(v resp.Value) bool { return v.Kind() == resp.Map }},
	{ability: Transactions, commands: []string{"MULTI", "PING", "EXEC"}, passed: hasItems(1)},
	// Redis queues a PING with two arguments, and refuses it when it runs.
	{ability: ExactTransactions, commands: []string{"MULTI", "PING a b", "PING", "EXEC"},
		passed: func(v resp.Value) bool { return v.At(0).IsError() && v.At(1).IsStatus("PONG") }},
	{ability: HelloInMulti, commands: []string{"MULTI", "HELLO 3", "HELLO 2", "EXEC"},
		passed: func(v resp.Value) bool { return v.At(0).Kind() == resp.Map && v.At(1).Kind() == resp.Array }},
	{ability: Watch, commands: []string{"WATCH " + command.ProbeKey}, passed: isOK},
	{ability: Databases, commands: []string{"SELECT -1"},
		passed: func(v resp.Value) bool { return v.IsError() && !wire.IsUnknownCommand(v) && !v.HasCode("NOPERM") }},
	{ability: PTTL, commands: []string{"PTTL " + command.ProbeKey}, passed: isInteger},
	{ability: ExpireTime, commands: []string{"PEXPIRETIME " + command.ProbeKey}, passed: isInteger},
	{ability: Type, commands: []string{"TYPE " + command.ProbeKey}, passed: isType},
	{ability: Time, commands: []string{"TIME"}, passed: hasItems(2)},
	{ability: Info, commands: []string{"INFO"}, passed: func(v resp.Value) bool { return v.Kind() == resp.Bulk && strings.Contains(v.Text(), ":") }},
	{ability: ClientID, commands: []string{"CLIENT ID"}, passed: isInteger},
	{ability: CommandTable, commands: []string{"COMMAND"}, passed: hasItems(1)},
	{ability: Config, commands: []string{"CONFIG GET timeout"}, passed: hasItems(2), forLuagate: true},
	{ability: Subscriptions, commands: []string{"PUBSUB NUMSUB " + command.ClaimChannel}, passed: hasItems(2), forLuagate: true},
	{ability: ACL, commands: []string{"ACL WHOAMI"}, passed: func(v resp.Value) bool { return v.Kind() == resp.Bulk }},
	{ability: Cluster, commands: []string{"CLUSTER INFO"}, forLuagate: true,
		passed: func(v resp.Value) bool { return wire.InfoField(v.Text(), "cluster_state") != "" }},
}

// refusedForNow reports whether an error comes from a server that has the
// command, and objects to the user, the key or its own state.
func refusedForNow(reply resp.Value) bool {
	return slices.ContainsFunc([]string{"NOPERM", "OOM", "MASTERDOWN", "MISCONF"}, reply.HasCode) || isFromCluster(reply)
}

// isFromCluster gives a cluster node away whose ACL hides INFO and CLUSTER.
func isFromCluster(reply resp.Value) bool {
	return slices.ContainsFunc([]string{"MOVED", "ASK", "CLUSTERDOWN"}, reply.HasCode) ||
		reply.IsError() && strings.HasSuffix(reply.Text(), "not allowed in cluster mode")
}

// Probe finds out what a resolved endpoint can do. It changes no data, unless options allow
// that. It fails if the upstream is down, not ready, or refuses the credentials.
func Probe(ctx context.Context, endpoint Endpoint, options ProbeOptions) (*Capabilities, error) {
	found := &Capabilities{commands: command.Carry(command.Builtin())}
	login := wire.Login{Dial: endpoint.Dial, Auth: endpoint.Credentials.AuthCommand()}
	// A proxy whose shard is down gives one error to every command that it has.
	plain, err := login.Try(ctx, "EXISTS "+command.ProbeKey)
	if err != nil {
		return nil, err
	}
	refused := func(reply resp.Value) bool {
		return refusedForNow(reply) || reply.IsError() && !wire.IsUnknownCommand(reply) && bytes.Equal(reply, plain.Last())
	}
	for _, trial := range trials {
		if options.Lacks&trial.ability != 0 {
			continue
		}
		result, err := login.Try(ctx, trial.commands...)
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(result.Replies, isFromCluster) {
			found.Abilities |= Cluster
		}
		if slices.ContainsFunc(result.Replies, func(reply resp.Value) bool { return reply.HasCode("NOPERM") }) {
			found.Denied |= trial.ability
		}
		switch {
		case result.HungUp:
			found.HangsUp = true
		case trial.passed(result.Last()):
			found.Abilities |= trial.ability
			found.note(trial.ability, result)
		case !trial.forLuagate && slices.ContainsFunc(result.Replies, refused) && !slices.ContainsFunc(result.Replies, wire.IsUnknownCommand):
			found.Abilities |= trial.ability
		}
	}
	if options.MayWrite && options.Lacks&ExactWatch == 0 && found.Has(Transactions|Watch) {
		if err := found.tryExactWatch(ctx, login); err != nil {
			return nil, err
		}
	}
	return found, nil
}

var versionField = regexp.MustCompile(`(?m)^([a-z]+)_version:(\S+)`)

// note keeps what a trial's reply tells beyond the ability itself.
func (c *Capabilities) note(ability Ability, result wire.Outcome) {
	switch reply := result.Last(); ability {
	case Time:
		seconds, _ := resp.ParseInt(reply.At(0).Bytes())
		micros, _ := resp.ParseInt(reply.At(1).Bytes())
		// The upstream read its clock between the two readings of ours.
		theirs := time.Unix(seconds, micros*1000)
		c.Skew = max(theirs.Sub(result.Answered), min(theirs.Sub(result.Asked), 0))
	case Hello:
		c.Version = reply.Field("version").Text()
		if name := reply.Field("server").Text(); name != "redis" {
			c.Product, c.ProductVersion = name, c.Version
		}
		if reply.Field("mode").Text() == "cluster" {
			c.Abilities |= Cluster
		}
	case Info:
		c.Version = cmp.Or(wire.InfoField(reply.Text(), "redis_version"), c.Version)
		first, _, _ := strings.Cut(reply.Text(), "\r\n\r\n")
		for _, field := range versionField.FindAllStringSubmatch(first, -1) {
			if field[1] != "redis" && field[1] != "gcc" {
				c.Product, c.ProductVersion = field[1], field[2]
				break
			}
		}
		if wire.InfoField(reply.Text(), "cluster_enabled") == "1" {
			c.Abilities |= Cluster
		}
	case CommandTable:
		if specs, err := command.Parse(reply); err == nil {
			c.commands = command.Carry(command.NewTable(specs))
		}
	}
}
