package compare

import (
	"bytes"
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
)

// rules has the commands that are not Exact. A container stands for all its subcommands.
var rules = byName(map[Rule]string{
	Scores: "zadd zincrby zscore zmscore zrange zrangebyscore zrevrange zrevrangebyscore zpopmin zpopmax zmpop " +
		"bzpopmin bzpopmax bzmpop zunion zinter zdiff zrank zrevrank geopos",
	AnyOrder:     "smembers sinter sunion sdiff hkeys hvals keys",
	AnyPairOrder: "hgetall",
	Deadline:     "ttl pttl expiretime pexpiretime httl hpttl hexpiretime hpexpiretime",
	Pending:      "xpending",
	Pick: "spop srandmember hrandfield zrandmember randomkey time dump object memory|usage " +
		"subscribe psubscribe ssubscribe unsubscribe punsubscribe sunsubscribe",
	Success: "info hello role lastsave lolwut wait waitaof publish spublish pubsub client command config acl cluster " +
		"debug latency slowlog memory module xinfo|stream xinfo|consumers xinfo|help object|help xgroup|help " +
		"script|exists script|help function|list function|stats function|dump function|help",
})

func byName(groups map[Rule]string) map[string]Rule {
	named := map[string]Rule{}
	for rule, names := range groups {
		for name := range strings.FieldsSeq(names) {
			named[name] = rule
		}
	}
	return named
}

// rulesByArgs has the commands whose rule depends on how they are called.
var rulesByArgs = map[string]func(args [][]byte) Rule{
	"scan":  scanRule(1, WholeScan),
	"sscan": scanRule(2, WholeScan),
	"hscan": scanRule(2, WholePairScan),
	"zscan": scanRule(2, WholePairScan),
	"xadd":  xaddRule,
	"sort":  sortRule, "sort_ro": sortRule,
	"geosearch": geoRule, "georadius": geoRule, "georadius_ro": geoRule,
	"georadiusbymember": geoRule, "georadiusbymember_ro": geoRule,
}

// RuleFor returns the rule for a command with a name such as "get" or "client|id".
func RuleFor(name string, args [][]byte) Rule {
	if rule, ok := rules[name]; ok {
		return rule
	}
	if choose := rulesByArgs[name]; choose != nil {
		return choose(args)
	}
	if container, _, ok := strings.Cut(name, "|"); ok {
		return rules[container]
	}
	return Exact
}

// scanRule allows for cursors meaning nothing on another server.
func scanRule(cursor int, whole Rule) func([][]byte) Rule {
	return func(args [][]byte) Rule {
		switch {
		case cursor >= len(args) || string(args[cursor]) != "0":
			return Success
		case has(args[cursor:], "novalues"):
			return WholeScan
		}
		return whole
	}
}

func xaddRule(args [][]byte) Rule {
	if GeneratedID(args) > 0 {
		return Pick
	}
	return Exact
}

// GeneratedID returns where an XADD has * for its id, or 0.
func GeneratedID(args [][]byte) int {
	for i := 2; i < len(args); i++ {
		switch arg := args[i]; {
		case string(arg) == "*":
			return i
		case command.Equal(arg, "maxlen"), command.Equal(arg, "minid"), command.Equal(arg, "limit"):
			if i++; i < len(args) && (string(args[i]) == "~" || string(args[i]) == "=") {
				i++
			}
		case len(arg) > 0 && '0' <= arg[0] && arg[0] <= '9':
			return 0
		}
	}
	return 0
}

// sortRule allows for a set that is not sorted, and for ties between weights.
func sortRule(args [][]byte) Rule {
	by := slices.IndexFunc(args, func(arg []byte) bool { return command.Equal(arg, "by") })
	if by > 1 && by+1 < len(args) && !has(args, "store") && (!bytes.Contains(args[by+1], []byte("*")) || has(args, "alpha")) {
		return AnyOrder
	}
	return Exact
}

func geoRule(args [][]byte) Rule {
	if has(args, "asc") || has(args, "desc") {
		return Scores
	}
	return AnyOrder
}

func has(args [][]byte, word string) bool {
	return slices.ContainsFunc(args, func(arg []byte) bool { return command.Equal(arg, word) })
}

// Freedom is how far a faithful server may stray from a reply.
type Freedom uint8

// The freedoms, from least to most.
const (
	None Freedom = iota
	InOrder
	InValues
)

// Freedom returns what the rule leaves open about one recorded reply.
func (rule Rule) Freedom(recorded resp.Value) Freedom {
	switch {
	case recorded.IsError(), recorded.IsNull(), rule == Exact, rule == Scores:
		return None
	case rule == AnyOrder && recorded.Len() < 2, rule == AnyPairOrder && recorded.Len() < 4:
		return None
	case rule == AnyOrder, rule == AnyPairOrder:
		return InOrder
	case rule == Deadline && recorded.Len() == 0 && !isTime(recorded):
		return None
	}
	return InValues
}
