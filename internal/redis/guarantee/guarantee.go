// Package guarantee says what luagate can promise in front of an upstream, for
// doctor and for the status page alike. It asks no server.
package guarantee

import (
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/upstream"
)

// Conditions are what the guarantees depend on.
type Conditions struct {
	*upstream.Capabilities
	Replica bool
	// Eviction is the policy by which the upstream drops keys when full, if it does.
	Eviction string
	// Claimable means that instances can count each other.
	Claimable bool
	Settings
}

// Settings are those that bear on a guarantee. The zero value has the defaults.
type Settings struct{ Watches, Unbuffered, AllowShared, BusyServer bool }

// ReadInfo takes in the upstream's INFO.
func (c *Conditions) ReadInfo(info string) {
	c.Replica = wire.InfoField(info, "role") == "slave"
	if policy := wire.InfoField(info, "maxmemory_policy"); policy != "noeviction" && wire.InfoField(info, "maxmemory") != "0" {
		c.Eviction = policy
	}
}

// Usable reports whether the upstream has the abilities, and lets luagate's user have them.
func (c *Conditions) Usable(abilities upstream.Ability) bool {
	return c.Has(abilities) && c.Denied&abilities == 0
}

// Degree is how far a guarantee holds.
type Degree string

// The degrees.
const (
	Holds  Degree = "holds"
	Partly Degree = "partly"
	Lost   Degree = "lost"
)

// Verdict is one guarantee under some conditions. Reason is empty if it holds.
type Verdict struct {
	Guarantee string
	Degree    Degree
	Reason    string
}

// shortfall is a condition under which a guarantee is less than whole.
type shortfall struct {
	applies bool
	degree  Degree
	reason  string
}

// judge gives the verdict of the first shortfall that applies.
func judge(guarantee string, shortfalls ...shortfall) Verdict {
	for _, s := range shortfalls {
		if s.applies {
			return Verdict{guarantee, s.degree, s.reason}
		}
	}
	return Verdict{Guarantee: guarantee, Degree: Holds}
}

// Verdicts judges each guarantee.
func (c *Conditions) Verdicts() []Verdict {
	sharing := judge("A second luagate stands by",
		shortfall{c.AllowShared, Lost, "With --allow-shared-upstream it would serve too, and break isolation."},
		shortfall{!c.Claimable, Lost, "It would go unnoticed, and break isolation."})
	if c.Watches {
		sharing = judge("Other instances and direct clients may share the upstream")
	}
	return []Verdict{
		judge("Isolation of scripts",
			shortfall{c.Eviction != "" && !c.Watches, Partly, "The upstream may evict a key while a script uses it."}),
		judge("Scripts may use keys that they did not declare",
			shortfall{c.Has(upstream.Cluster), Partly, "Only this node's keys, as in Redis Cluster."}),
		judge("No expiry inside a script",
			shortfall{!c.Has(upstream.PTTL), Lost, "Without PTTL, a key can expire between two calls."},
			shortfall{!c.Has(upstream.PExpire), Lost, "Without PEXPIRE, a key can expire under a script that is slow or has written."},
			shortfall{!c.Usable(upstream.PTTL | upstream.PExpire), Partly, "Only for users who may run PTTL and PEXPIRE, unlike this one."},
			shortfall{c.Replica, Lost, "luagate cannot put a deadline off on a replica."}),
		judge("Blocked clients are served after the script"),
		judge("No write is sent twice"),
		judge("Each call runs as the client's own user"),
		judge("A slow script delays only work on its own slots",
			shortfall{c.BusyServer, Partly, "With --busy-scope server, everyone gets BUSY once it is past the threshold."}),
		judge("A script's writes are all or nothing",
			shortfall{c.Unbuffered, Lost, "With --buffer-writes=false, each is sent by itself."},
			shortfall{!c.Has(upstream.Transactions | upstream.ExactTransactions | upstream.Type), Lost,
				"That takes TYPE, and MULTI and EXEC as Redis has them."},
			shortfall{!c.Usable(upstream.Transactions | upstream.Type), Partly,
				"Only for users who may run MULTI, EXEC and TYPE, unlike this one."}),
		sharing,
	}
}
