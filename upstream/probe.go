package upstream

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
)

// ProbeOptions adjusts Probe. Its zero value tries everything that takes no write.
type ProbeOptions struct {
	// Lacks has abilities that are taken as missing. Their commands are not sent,
	// so those whose trials need them are missing too.
	Lacks Ability
	// MayWrite allows the trial of ExactWatch. That sets a key whose name is
	// "luagate:probe:" and a random text, with a TTL of a minute, and deletes it again.
	MayWrite bool
}

// prober is a Probe under way.
type prober struct {
	*Capabilities
	login wire.Login
	// plain is the reply to a plain read. A proxy whose shard is down gives one error to every command that it has.
	plain resp.Value
}

// Probe finds out what a resolved endpoint can do. It changes no data, unless options allow
// that. It fails if the upstream is down, not ready, or refuses the credentials.
func Probe(ctx context.Context, endpoint Endpoint, options ProbeOptions) (*Capabilities, error) {
	p := prober{
		Capabilities: &Capabilities{Skipped: options.Lacks, commands: command.Carry(command.Builtin())},
		login:        wire.Login{Dial: endpoint.Dial, Auth: endpoint.Credentials.AuthCommand()},
	}
	plain, err := p.login.Try(ctx, plainRead)
	if err != nil {
		return nil, err
	}
	p.plain = plain.Last()
	if err := p.tryPipelining(ctx); err != nil {
		return nil, err
	}
	for _, trial := range trials {
		if p.Skipped&(trial.ability|trial.uses) != 0 {
			p.Skipped |= trial.ability
		} else if err := p.try(ctx, trial); err != nil {
			return nil, err
		}
	}
	p.Abilities &^= p.Skipped
	if command.TableOf(p.commands) == command.Builtin() { // COMMAND was blocked, denied, or of no use
		p.commands = command.Carry(command.ForVersion(p.Version, p.Product, p.ProductVersion))
	}
	if options.MayWrite && p.Skipped&ExactWatch == 0 && p.Has(Watch) {
		if err := p.tryExactWatch(ctx); err != nil {
			return nil, err
		}
	}
	return p.Capabilities, nil
}

func (p *prober) tryPipelining(ctx context.Context) error {
	if p.Skipped&Pipelining != 0 {
		return nil
	}
	pipelines, err := p.login.Pipelines(ctx, plainRead)
	if pipelines {
		p.Abilities |= Pipelining
	}
	return err
}

func (p *prober) try(ctx context.Context, t trial) error {
	if t.prepare != nil {
		var err error
		if t.commands, err = t.prepare(ctx, p); t.commands == nil {
			return err
		}
	}
	patient := ctx
	if t.pausedAfter > 0 {
		var cancel context.CancelFunc
		patient, cancel = context.WithTimeout(ctx, t.pausedAfter)
		defer cancel()
	}
	result, err := p.login.Try(patient, t.commands...)
	if t.pausedAfter > 0 && errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		p.Abilities |= t.ability
		return nil
	}
	if err != nil {
		return err
	}
	if slices.ContainsFunc(result.Replies, isFromCluster) {
		p.Abilities |= Cluster
	}
	if slices.ContainsFunc(result.Replies, func(reply resp.Value) bool { return reply.HasCode("NOPERM") }) {
		p.Denied |= t.ability
	}
	switch {
	case result.HungUp:
		p.HangsUp = true
	case t.passed(result.Replies):
		p.Abilities |= t.ability
		p.note(t.ability, result)
	case !t.forLuagate && slices.ContainsFunc(result.Replies, p.hidesAbility) && !slices.ContainsFunc(result.Replies, wire.IsUnknownCommand):
		p.Abilities |= t.ability
	}
	return nil
}

// hidesAbility reports whether a reply is an error that says nothing against the command itself.
func (p *prober) hidesAbility(reply resp.Value) bool {
	return refusedForNow(reply) || reply.IsError() && !wire.IsUnknownCommand(reply) && bytes.Equal(reply, p.plain)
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
