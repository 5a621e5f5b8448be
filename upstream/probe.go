package upstream

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// Ability is a set of things that an upstream can do beyond plain commands in RESP2.
type Ability uint32

// The abilities that Probe looks for.
const (
	Hello Ability = 1 << iota
	RESP3
	Transactions
	// ExactTransactions means that EXEC goes on after a failed command.
	ExactTransactions
	Watch
	Databases
	PTTL
	ExpireTime
	Type
	Time
	Info
	Config
	ClientID
	Subscriptions
	ACL
	CommandTable
	Cluster
)

// Capabilities is what Probe found. It does not change.
type Capabilities struct {
	Abilities Ability
	// Denied has the abilities that the ACL keeps from luagate's own user. Those
	// that clients use under their own names are in Abilities all the same.
	Denied Ability
	// HangsUp means that the upstream closes a connection on a command that
	// it lacks. One client could then break a lane for all.
	HangsUp  bool
	Version  string // as INFO gives it; may be empty
	Commands *command.Table
	// Skew is the upstream's clock less ours.
	Skew time.Duration
}

// Has reports whether the upstream has all the abilities.
func (c *Capabilities) Has(abilities Ability) bool { return c.Abilities&abilities == abilities }

// UnixMilli returns what the upstream's clock shows at t.
func (c *Capabilities) UnixMilli(t time.Time) int64 { return t.Add(c.Skew).UnixMilli() }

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

const (
	probeKey     = "luagate:probe"
	probeTimeout = 10 * time.Second
)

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
	{ability: Watch, commands: []string{"WATCH " + probeKey}, passed: isOK},
	{ability: Databases, commands: []string{"SELECT -1"},
		passed: func(v resp.Value) bool { return v.IsError() && !IsUnknownCommand(v) && !v.HasCode("NOPERM") }},
	{ability: PTTL, commands: []string{"PTTL " + probeKey}, passed: isInteger},
	{ability: ExpireTime, commands: []string{"PEXPIRETIME " + probeKey}, passed: isInteger},
	{ability: Type, commands: []string{"TYPE " + probeKey}, passed: isType},
	{ability: Time, commands: []string{"TIME"}, passed: hasItems(2)},
	{ability: Info, commands: []string{"INFO"}, passed: func(v resp.Value) bool { return v.Kind() == resp.Bulk && strings.Contains(v.Text(), ":") }},
	{ability: ClientID, commands: []string{"CLIENT ID"}, passed: isInteger},
	{ability: CommandTable, commands: []string{"COMMAND"}, passed: hasItems(1)},
	{ability: Config, commands: []string{"CONFIG GET timeout"}, passed: hasItems(2), forLuagate: true},
	{ability: Subscriptions, commands: []string{"PUBSUB NUMSUB " + ClaimChannel}, passed: hasItems(2), forLuagate: true},
	{ability: ACL, commands: []string{"ACL WHOAMI"}, passed: func(v resp.Value) bool { return v.Kind() == resp.Bulk }},
	{ability: Cluster, commands: []string{"CLUSTER INFO"}, forLuagate: true,
		passed: func(v resp.Value) bool { return InfoField(v.Text(), "cluster_state") != "" }},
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

// Probe finds out what a resolved endpoint can do, without writing to it. It
// fails if the upstream is down, not ready, or refuses the credentials.
func Probe(ctx context.Context, endpoint Endpoint) (*Capabilities, error) {
	found := &Capabilities{Commands: command.Builtin()}
	// A proxy whose shard is down gives one error to every command that it has.
	plain, err := try(ctx, endpoint, "EXISTS "+probeKey)
	if err != nil {
		return nil, err
	}
	refused := func(reply resp.Value) bool {
		return refusedForNow(reply) || reply.IsError() && !IsUnknownCommand(reply) && bytes.Equal(reply, plain.last())
	}
	for _, trial := range trials {
		result, err := try(ctx, endpoint, trial.commands...)
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(result.replies, isFromCluster) {
			found.Abilities |= Cluster
		}
		if slices.ContainsFunc(result.replies, func(reply resp.Value) bool { return reply.HasCode("NOPERM") }) {
			found.Denied |= trial.ability
		}
		switch {
		case result.hungUp:
			found.HangsUp = true
		case trial.passed(result.last()):
			found.Abilities |= trial.ability
			found.note(trial.ability, result)
		case !trial.forLuagate && slices.ContainsFunc(result.replies, refused) && !slices.ContainsFunc(result.replies, IsUnknownCommand):
			found.Abilities |= trial.ability
		}
	}
	return found, nil
}

// outcome is what became of a trial's commands.
type outcome struct {
	replies []resp.Value // up to the loss of the connection
	hungUp  bool
	// asked and answered are the times around the last command.
	asked, answered time.Time
}

// last returns the reply to the last command, or nil if there was none.
func (o outcome) last() resp.Value {
	if o.hungUp {
		return nil
	}
	return o.replies[len(o.replies)-1]
}

// try runs commands on a connection of their own, which they may change or
// lose. Only a second loss counts: the first may be a restart or a CLIENT KILL,
// and what the probe finds stands for as long as the upstream stays up.
func try(ctx context.Context, endpoint Endpoint, commands ...string) (outcome, error) {
	result, err := tryOnce(ctx, endpoint, commands)
	if err == nil && result.hungUp {
		return tryOnce(ctx, endpoint, commands)
	}
	return result, err
}

func tryOnce(ctx context.Context, endpoint Endpoint, commands []string) (result outcome, err error) {
	conn, err := endpoint.Connect(ctx)
	if err != nil {
		return result, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, conn.Close)()
	for _, line := range commands {
		result.asked = time.Now()
		reply, err := conn.DoWithin(probeTimeout, strings.Fields(line)...)
		result.answered = time.Now()
		switch {
		case ctx.Err() != nil:
			return result, ctx.Err()
		case err != nil && result.answered.Sub(result.asked) >= probeTimeout:
			return result, fmt.Errorf("no reply to %s within %v", line, probeTimeout)
		case err != nil:
			result.hungUp = true
			return result, nil
		case reply.HasCode("LOADING") || reply.HasCode("BUSY"):
			return result, &RefusedError{reply}
		}
		result.replies = append(result.replies, reply)
	}
	return result, nil
}

// note keeps what a trial's reply tells beyond the ability itself.
func (c *Capabilities) note(ability Ability, result outcome) {
	switch reply := result.last(); ability {
	case Time:
		seconds, _ := resp.ParseInt(reply.At(0).Bytes())
		micros, _ := resp.ParseInt(reply.At(1).Bytes())
		// The upstream read its clock between the two readings of ours.
		theirs := time.Unix(seconds, micros*1000)
		c.Skew = max(theirs.Sub(result.answered), min(theirs.Sub(result.asked), 0))
	case Hello:
		c.Version = reply.Field("version").Text()
		if reply.Field("mode").Text() == "cluster" {
			c.Abilities |= Cluster
		}
	case Info:
		c.Version = cmp.Or(InfoField(reply.Text(), "redis_version"), c.Version)
		if InfoField(reply.Text(), "cluster_enabled") == "1" {
			c.Abilities |= Cluster
		}
	case CommandTable:
		if specs, err := command.Parse(reply); err == nil {
			c.Commands = command.NewTable(specs)
		}
	}
}

// InfoField returns one field of a reply to INFO.
func InfoField(info, name string) string {
	for line := range strings.Lines(info) {
		if value, ok := strings.CutPrefix(line, name+":"); ok {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

// Inquire sends commands that change no data, on a connection of their own. It
// returns the last reply, or nil if the upstream hangs up.
func Inquire(ctx context.Context, endpoint Endpoint, commands ...string) (resp.Value, error) {
	result, err := try(ctx, endpoint, commands...)
	if err != nil {
		return nil, err
	}
	return result.last(), nil
}

// RunsScripts reports whether the endpoint's user can run scripts there. It
// names a script that does not exist, so none runs.
func RunsScripts(ctx context.Context, endpoint Endpoint) (bool, error) {
	reply, err := Inquire(ctx, endpoint, "EVALSHA "+strings.Repeat("0", 40)+" 0")
	return reply.HasCode("NOSCRIPT"), err
}
