package lanes

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/system/setting"
	"github.com/luagate/luagate/upstream"
)

// abilityNames has a name for each of the probe's trials.
var abilityNames = map[string]upstream.Ability{
	"pipelining": upstream.Pipelining, "hello": upstream.Hello, "resp3": upstream.RESP3, "echo": upstream.Echo,
	"multi": upstream.Transactions, "exact-exec": upstream.ExactTransactions, "hello-in-multi": upstream.HelloInMulti,
	"watch": upstream.Watch, "exact-watch": upstream.ExactWatch, "select": upstream.Databases,
	"pttl": upstream.PTTL, "pexpire": upstream.PExpire, "pexpiretime": upstream.ExpireTime, "type": upstream.Type,
	"time": upstream.Time, "info": upstream.Info, "command": upstream.CommandTable, "client": upstream.ClientID,
	"config": upstream.Config, "pubsub": upstream.Subscriptions, "acl": upstream.ACL, "cluster": upstream.Cluster,
}

// NameOf returns what --upstream-lacks calls an ability.
func NameOf(ability upstream.Ability) string {
	for name, named := range abilityNames {
		if named == ability {
			return name
		}
	}
	return ""
}

// AbilitiesNamed reads the names of --upstream-lacks.
func AbilitiesNamed(names []string) (abilities upstream.Ability, err error) {
	for _, name := range names {
		ability, known := abilityNames[strings.ToLower(strings.TrimSpace(name))]
		if !known {
			return 0, fmt.Errorf("has %s, and may have only %s", setting.Quote(name), strings.Join(slices.Sorted(maps.Keys(abilityNames)), ", "))
		}
		abilities |= ability
	}
	return abilities, nil
}

// ErrWatchUntried is in the error of CheckWatchIsolation if a later probe may find otherwise.
var ErrWatchUntried = errors.New("the upstream has refused the trial of WATCH for now")

// CheckWatchIsolation returns what keeps an upstream from serving --isolation
// watch, or nil. The probe must have had MayWrite.
func CheckWatchIsolation(c *upstream.Capabilities) error {
	switch {
	case !c.Has(upstream.Transactions | upstream.ExactTransactions):
		return errors.New("the upstream lacks MULTI and EXEC as Redis has them")
	case !c.Has(upstream.Watch):
		return errors.New("the upstream lacks WATCH")
	case c.Skipped&upstream.ExactWatch != 0:
		return errors.New("--upstream-lacks rules out the trial of WATCH")
	case c.WriteRefusal != "":
		return fmt.Errorf("%w: %q", ErrWatchUntried, c.WriteRefusal)
	case !c.Has(upstream.ExactWatch):
		return errors.New("the upstream's EXEC does not answer nil just when another connection has changed a watched key")
	}
	return nil
}

// PresumesWatch reports whether an upstream may serve in spite of ErrWatchUntried: it is Redis 7
// or a fork by its other trials, and its own state has refused the write, not its ACL.
func PresumesWatch(c *upstream.Capabilities) bool {
	return c.Denied&upstream.ExactWatch == 0 && c.Has(upstream.HelloInMulti|upstream.ExpireTime|upstream.ACL)
}
