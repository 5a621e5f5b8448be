package view

import (
	"slices"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// keyEntries are the commands that take a key of any type, or none.
var keyEntries = map[string]entry{
	"del unlink":                        {safe: always, leaves: leaving(missing), wants: wantKindsIfUsed, run: del},
	"exists":                            {wants: wantKinds, run: exists},
	"type":                              {wants: wantKinds, run: typeOf},
	"rename renamenx":                   {wants: wantKinds, run: rename},
	"expire pexpire expireat pexpireat": {safe: parses((*call).ttl), wants: wantExpire, run: expire},
	"persist":                           {safe: always, wants: wantKinds, run: persist},
	"ttl pttl expiretime pexpiretime":   {wants: wantKinds, run: showDeadline, match: inKind},
	"publish":                           {safe: always, run: publish, match: inKind},
}

func leaving(left kind) func(*Op) kind { return func(*Op) kind { return left } }

func wantKinds(c *call) {
	for _, k := range c.Keys {
		c.wantKind(k)
	}
}

func wantKindsIfUsed(c *call) {
	if c.used {
		wantKinds(c)
	}
}

func del(c *call) resp.Value {
	deleted := 0
	for _, k := range c.Keys {
		if c.used && c.kindOf(k) != missing {
			deleted++
		}
		k.state = gone
	}
	return count(deleted)
}

func exists(c *call) resp.Value {
	found := 0
	for _, k := range c.Keys {
		if c.kindOf(k) != missing {
			found++
		}
	}
	return count(found)
}

func typeOf(c *call) resp.Value {
	found := c.kindOf(c.Keys[0])
	for name, named := range kindNames {
		if named == found {
			return resp.AppendLine(nil, resp.Status, name)
		}
	}
	decline()
	return nil
}

func rename(c *call) resp.Value {
	source, target, onlyNew := c.Keys[0], c.Keys[1], c.named("renamenx")
	s := c.stateOf(source)
	switch {
	case s.kind == missing:
		return errNoSuchKey
	case onlyNew && c.kindOf(target) != missing:
		return zero
	}
	source.state = gone
	target.state = s
	if onlyNew {
		return one
	}
	return resp.OK
}

// ttl reads the deadline and the options of a call.
func (c *call) ttl() command.TTL {
	const farOff = 1 << 43 // in either unit, well short of an overflow
	ttl, ok := c.Command.ParseTTL(c.Args)
	if !ok && len(c.Args) == 3 && !c.named("set") && !c.named("getex") {
		c.integerAt(2)
	}
	require(ok && !ttl.Options.Has(command.IfValue) && ttl.Value <= farOff && ttl.Value >= -farOff)
	if !c.Server.Modern {
		require(c.named("set") && !ttl.Absolute && !ttl.Options.Has(command.Get|command.KeepTTL) ||
			ttl.Options == 0 && !c.named("getex") && !c.named("set"))
	}
	return ttl
}

func wantExpire(c *call) {
	c.wantKind(c.Keys[0])
	if ttl, ok := c.Command.ParseTTL(c.Args); ok && ttl.Options.Has(command.GT|command.LT) {
		c.want(c.Keys[0], "pexpiretime")
	}
}

func expire(c *call) resp.Value {
	ttl, k := c.ttl(), c.Keys[0]
	s := c.stateOf(k)
	deadline := ttl.Deadline(c.Made)
	switch {
	case s.kind == missing || ttl.Options != 0 && !c.passesCondition(ttl, deadline):
		return zero
	case deadline <= c.Made:
		k.state = gone
	default:
		s.deadline = deadline
	}
	return one
}

func (c *call) passesCondition(ttl command.TTL, deadline int64) bool {
	options := ttl.Options
	compares := options.Has(command.GT | command.LT)
	present := c.deadlineOf(c.Keys[0], compares)
	if present == Never {
		return !options.Has(command.XX | command.GT)
	}
	if !compares {
		return !options.Has(command.NX)
	}
	// By the time of the commit the upstream would compare other times.
	passes := options.Has(command.GT) && deadline > present || options.Has(command.LT) && deadline < present
	if c.final = slices.Clip(c.Args[:ttl.Index+1]); !passes {
		c.final = append(c.final, []byte("NX"))
	}
	return passes
}

func persist(c *call) resp.Value {
	s := c.stateOf(c.Keys[0])
	if s.kind == missing {
		return zero
	}
	had := c.used && c.deadlineOf(c.Keys[0], false) != Never
	s.deadline = Never
	return boolean(had)
}

func showDeadline(c *call) resp.Value {
	const noSuchKey = -2
	absolute := c.named("expiretime") || c.named("pexpiretime")
	require(c.Server.Modern || !absolute)
	if c.kindOf(c.Keys[0]) == missing {
		return count(noSuchKey)
	}
	deadline := c.deadlineOf(c.Keys[0], absolute)
	if deadline == Never {
		return count(Never)
	}
	if !absolute {
		deadline = max(deadline-c.Made, 0)
	}
	if c.named("ttl") || c.named("expiretime") {
		deadline = (deadline + 500) / 1000
	}
	return resp.NewInt(deadline)
}

// publish counts the subscribers. Those by pattern no command counts for one channel.
func publish(c *call) resp.Value {
	if !c.used {
		return zero
	}
	patterns, ok := c.Source.Ask(command.Args("PUBSUB", "NUMPAT")).Int()
	require(ok && patterns == 0)
	subscribers, ok := c.Source.Ask(append(command.Args("PUBSUB", "NUMSUB"), c.Args[1])).At(1).Int()
	require(ok)
	return resp.NewInt(subscribers)
}
