package upstream

import (
	"context"
	"strconv"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/command"
	"github.com/luagate/luagate/internal/resp"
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
		passed: func(v resp.Value) bool { return v.IsError() && !IsUnknownCommand(v) }},
	{ability: PTTL, commands: []string{"PTTL " + probeKey}, passed: isInteger},
	{ability: ExpireTime, commands: []string{"PEXPIRETIME " + probeKey}, passed: isInteger},
	{ability: Type, commands: []string{"TYPE " + probeKey}, passed: func(v resp.Value) bool { return v.Text() == "none" }},
	{ability: Time, commands: []string{"TIME"}, passed: hasItems(2)},
	{ability: Info, commands: []string{"INFO"}, passed: func(v resp.Value) bool { return v.Kind() == resp.Bulk && strings.Contains(v.Text(), ":") }},
	{ability: ClientID, commands: []string{"CLIENT ID"}, passed: isInteger},
	{ability: CommandTable, commands: []string{"COMMAND"}, passed: hasItems(1)},
	{ability: Config, commands: []string{"CONFIG GET timeout"}, passed: hasItems(2), forLuagate: true},
	{ability: Subscriptions, commands: []string{"PUBSUB NUMSUB " + claimChannel}, passed: hasItems(2), forLuagate: true},
	{ability: ACL, commands: []string{"ACL WHOAMI"}, passed: func(v resp.Value) bool { return v.Kind() == resp.Bulk }},
}

// refusedForNow reports whether an error comes from a server that has the
// command, and objects to the user, the key or its own state.
func refusedForNow(reply resp.Value) bool {
	for _, code := range []string{"NOPERM", "OOM", "MOVED", "ASK", "CLUSTERDOWN", "MASTERDOWN", "MISCONF"} {
		if reply.HasCode(code) {
			return true
		}
	}
	return false
}

// Probe finds out what a resolved endpoint can do, without writing to it. It
// fails if the upstream is down, not ready, or refuses the credentials.
func Probe(ctx context.Context, endpoint Endpoint) (*Capabilities, error) {
	found := &Capabilities{Commands: command.Builtin()}
	for _, trial := range trials {
		started := time.Now()
		replies, err := found.try(ctx, endpoint, trial.commands...)
		if err != nil {
			return nil, err
		}
		if len(replies) < len(trial.commands) {
			continue
		}
		last := replies[len(replies)-1]
		refused := !trial.forLuagate && (refusedForNow(replies[0]) || len(replies) > 1 && refusedForNow(replies[1]))
		if trial.passed(last) {
			found.note(trial.ability, last, started)
		} else if !refused || IsUnknownCommand(replies[0]) {
			continue
		}
		found.Abilities |= trial.ability
	}
	if !found.Has(Info) || found.Version == "" {
		replies, err := found.try(ctx, endpoint, "CLUSTER INFO")
		if err != nil {
			return nil, err
		}
		if len(replies) == 1 && strings.Contains(replies[0].Text(), "cluster_state:") {
			found.Abilities |= Cluster
		}
	}
	return found, nil
}

// try runs commands on a connection of their own, which they may change or
// lose. It returns the replies up to such a loss.
func (c *Capabilities) try(ctx context.Context, endpoint Endpoint, commands ...string) ([]resp.Value, error) {
	conn, err := endpoint.Connect(ctx)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, conn.Close)()
	var replies []resp.Value
	for _, line := range commands {
		started := time.Now()
		reply, err := conn.DoWithin(probeTimeout, strings.Fields(line)...)
		switch {
		case err != nil && (ctx.Err() != nil || time.Since(started) >= probeTimeout):
			return nil, err
		case err != nil:
			// An upstream that went down fails the next trial's Connect.
			c.HangsUp = true
			return replies, nil
		case reply.HasCode("LOADING") || reply.HasCode("BUSY"):
			return nil, &RefusedError{reply}
		}
		replies = append(replies, reply)
	}
	return replies, nil
}

// note keeps what a trial's reply tells beyond the ability itself.
func (c *Capabilities) note(ability Ability, reply resp.Value, asked time.Time) {
	switch ability {
	case Time:
		seconds, _ := resp.ParseInt(reply.At(0).Bytes())
		micros, _ := resp.ParseInt(reply.At(1).Bytes())
		// The upstream read its clock between the two readings of ours.
		theirs := time.Unix(seconds, micros*1000)
		c.Skew = max(theirs.Sub(time.Now()), min(theirs.Sub(asked), 0))
	case Hello:
		c.Version = reply.Field("version").Text()
		if reply.Field("mode").Text() == "cluster" {
			c.Abilities |= Cluster
		}
	case Info:
		c.Version = InfoField(reply.Text(), "redis_version")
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

// RunsScripts reports whether the endpoint's user can run scripts there. It
// names a script that does not exist, so none runs.
func RunsScripts(ctx context.Context, endpoint Endpoint) (bool, error) {
	replies, err := new(Capabilities).try(ctx, endpoint, "EVALSHA "+strings.Repeat("0", 40)+" 0")
	return len(replies) == 1 && replies[0].HasCode("NOSCRIPT"), err
}
