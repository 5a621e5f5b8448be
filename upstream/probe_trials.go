package upstream

import (
	"context"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
)

// trial tests one ability. It judges replies by their shape, as some backends
// answer OK to what they ignore.
type trial struct {
	ability Ability
	// uses has the other abilities whose commands it sends.
	uses     Ability
	commands []string
	// prepare chooses the commands by earlier findings. None means that the ability is missing.
	prepare func(context.Context, *prober) ([]string, error)
	passed  func(replies []resp.Value) bool
	// pausedAfter is the silence that shows a write command: only one that the server knows waits for a CLIENT PAUSE.
	pausedAfter time.Duration
	// forLuagate marks an ability that is no use unless luagate's own user has it.
	forLuagate bool
}

const plainRead = "EXISTS " + command.ProbeKey

func last(passes func(resp.Value) bool) func([]resp.Value) bool {
	return func(replies []resp.Value) bool { return passes(replies[len(replies)-1]) }
}

func endsIn(kind resp.Kind) func([]resp.Value) bool {
	return last(func(v resp.Value) bool { return v.Kind() == kind })
}

func endsInItems(n int) func([]resp.Value) bool {
	return last(func(v resp.Value) bool { return v.Len() >= n })
}

var trials = []trial{
	{ability: Hello, commands: []string{"HELLO 2"}, passed: endsInItems(2)},
	{ability: RESP3, uses: Hello, commands: []string{"HELLO 3"}, passed: endsIn(resp.Map)},
	{ability: Echo, commands: []string{"PING", "PING a", "ECHO a"}, passed: func(replies []resp.Value) bool {
		const text = "$1\r\na\r\n"
		return replies[0].IsStatus("PONG") && string(replies[1]) == text && string(replies[2]) == text
	}},
	// A server that answers PING at once may do so with PUBLISH or FLUSHALL, which luagate queues to have them checked.
	{ability: Transactions, commands: []string{"MULTI", "PING", "EXEC"}, passed: endsInItems(1)},
	// Redis queues a PING with two arguments, and refuses it when it runs.
	{ability: ExactTransactions, uses: Transactions, commands: []string{"MULTI", "PING a b", "PING", "EXEC"},
		passed: last(func(v resp.Value) bool { return v.At(0).IsError() && v.At(1).IsStatus("PONG") })},
	{ability: HelloInMulti, uses: Transactions | RESP3, commands: []string{"MULTI", "HELLO 3", "HELLO 2", "EXEC"},
		passed: last(func(v resp.Value) bool { return v.At(0).Kind() == resp.Map && v.At(1).Kind() == resp.Array })},
	{ability: Watch, uses: Transactions, commands: []string{"WATCH " + command.ProbeKey, "MULTI", plainRead, "EXEC"},
		passed: func(replies []resp.Value) bool {
			return replies[0].IsStatus("OK") && (replies[3].Len() == 1 || replies[3].IsNull())
		}},
	{ability: Databases, commands: []string{"SELECT -1"},
		passed: last(func(v resp.Value) bool { return v.IsError() && !wire.IsUnknownCommand(v) && !v.HasCode("NOPERM") })},
	{ability: PTTL, commands: []string{"PTTL " + command.ProbeKey}, passed: endsIn(resp.Integer)},
	{ability: PExpire, prepare: expireNothing, pausedAfter: 2 * time.Second,
		passed: last(func(v resp.Value) bool {
			return v.Kind() == resp.Integer || v.IsStatus("QUEUED") || v.HasCode("READONLY") || v.HasCode("NOREPLICAS")
		})},
	{ability: ExpireTime, commands: []string{"PEXPIRETIME " + command.ProbeKey}, passed: endsIn(resp.Integer)},
	{ability: Type, commands: []string{"TYPE " + command.ProbeKey},
		passed: last(func(v resp.Value) bool { return v.Kind() == resp.Status && !v.IsStatus("OK") })},
	{ability: Time, commands: []string{"TIME"}, passed: endsInItems(2)},
	{ability: Info, commands: []string{"INFO"},
		passed: last(func(v resp.Value) bool { return v.Kind() == resp.Bulk && strings.Contains(v.Text(), ":") })},
	{ability: ClientID, commands: []string{"CLIENT ID"}, passed: endsIn(resp.Integer)},
	{ability: CommandTable, prepare: listCommandsIfSafe, passed: endsInItems(1)},
	{ability: Config, commands: []string{"CONFIG GET timeout"}, passed: endsInItems(2), forLuagate: true},
	{ability: Subscriptions, commands: []string{"PUBSUB NUMSUB " + command.ClaimChannel}, passed: endsInItems(2), forLuagate: true},
	{ability: ACL, commands: []string{"ACL WHOAMI"}, passed: endsIn(resp.Bulk)},
	{ability: Cluster, commands: []string{"CLUSTER INFO"}, forLuagate: true,
		passed: last(func(v resp.Value) bool { return wire.InfoField(v.Text(), "cluster_state") != "" })},
}

// expireNothing names a key that does not exist. Where MULTI refuses unknown commands
// as Redis's does, it only queues the command, so that the server counts no write.
func expireNothing(_ context.Context, p *prober) ([]string, error) {
	expire := "PEXPIRE " + scratchKey() + " 1000"
	if p.Has(Transactions|ExactTransactions) && p.Denied&Transactions == 0 {
		return []string{"MULTI", expire}, nil
	}
	return []string{expire}, nil
}

// listCommandsIfSafe spares a bare COMMAND to a server that rejects COMMAND INFO, as one such crashes on it.
// twemproxy hangs up on COMMAND INFO, and has COMMAND all the same.
func listCommandsIfSafe(ctx context.Context, p *prober) ([]string, error) {
	info, err := p.login.Try(ctx, "COMMAND INFO get")
	if err != nil || !info.HungUp && info.Last().Len() != 1 && !p.hidesAbility(info.Last()) {
		return nil, err
	}
	return []string{"COMMAND"}, nil
}
