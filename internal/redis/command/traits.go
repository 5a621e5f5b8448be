package command

// traits holds what COMMAND does not say, or what no upstream may unsay.
var traits = byName(map[Flags][]string{
	AllSlots: {
		"keys", "scan", "randomkey", "dbsize", "flushall", "flushdb", "swapdb",
		"save", "bgsave", "bgrewriteaof", "sync", "psync", "shutdown", "debug",
		"acl|setuser", "acl|deluser", "acl|load", "client|kill",
		"client|pause", "failover", "replicaof", "slaveof",
		"cluster|failover", "cluster|setslot", "cluster|delslots", "cluster|delslotsrange",
		"cluster|flushslots", "cluster|replicate", "cluster|reset",
		"cluster|countkeysinslot", "cluster|getkeysinslot",
		"cluster|migration", "cluster|migrateslots", "cluster|flushslot", "trimslots", "clusterscan",
	},
	Replicates: {"publish", "spublish", "pfcount"},
	Publishes:  {"publish", "spublish"},
	Random: {
		"spop", "srandmember", "scan", "sscan", "hscan", "zscan", "randomkey", "lastsave", "time",
		"hrandfield", "zrandmember", "pubsub|channels", "pubsub|numpat", "pubsub|numsub",
		"pubsub|shardchannels", "pubsub|shardnumsub", "clusterscan", "vrandmember",
	},
	Unordered: {"sinter", "sunion", "sdiff", "smembers", "hkeys", "hvals", "keys", "hgetall"},
	Stateful:  {"watch", "ssubscribe", "sunsubscribe", "migrate"},
	Scripting: {"eval", "evalsha", "eval_ro", "evalsha_ro", "script", "fcall", "fcall_ro", "function"},
	Immediate: {"multi", "exec", "discard", "watch", "quit", "reset"},
	SetsUp: {
		"auth", "hello", "select", "multi", "watch", "readonly", "client|tracking", "client|reply",
		"client|setname", "subscribe", "psubscribe", "ssubscribe",
	},
	// A script's calls share a connection, whose state these would change.
	NoScript: {
		"auth", "hello", "reset", "quit", "multi", "exec", "discard", "watch", "unwatch", "monitor",
		"subscribe", "unsubscribe", "psubscribe", "punsubscribe", "ssubscribe", "sunsubscribe",
		"sync", "psync", "replconf",
	},
})

func byName(groups map[Flags][]string) map[string]Flags {
	flags := map[string]Flags{}
	for flag, names := range groups {
		for _, name := range names {
			flags[name] |= flag
		}
	}
	return flags
}
