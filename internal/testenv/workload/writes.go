package workload

// theme holds the templates for one kind of key. One that is listed twice comes twice as often.
type theme struct {
	kind   string
	writes []string
}

const hyperLogLog = "hll"

var themes = []theme{
	{"string", stringWrites}, {"list", listWrites}, {"set", setWrites}, {"hash", hashWrites},
	{"zset", sortedSetWrites}, {"geo", geoWrites}, {hyperLogLog, hyperLogLogWrites},
	{"stream", streamWrites}, {"queue", groupWrites}, {"queue", groupWrites},
}

var databaseWrites = []string{"FLUSHALL [|SYNC|ASYNC]", "FLUSHDB [|ASYNC]", "SWAPDB $db $db", "SWAPDB $db $db"}

var keyWrites = []string{
	"PEXPIRE $key $ms",
	"PEXPIRE $key $ms",
	"PEXPIRE $key $ms",
	"PEXPIRE $key [$ms|$ms|$ms|0|-1] [NX|XX|GT|LT]",
	"EXPIRE $key [$seconds|$seconds|-5] [|NX|XX|GT|LT]",
	"EXPIREAT $key [$unix|$unix|-1] [|GT|LT]",
	"PEXPIREAT $key [$unixms|$unixms|-1|9223372036854775807] [|NX]",
	"PERSIST $key",
	"[DEL|UNLINK] $key [|$key]",
	"[RENAME|RENAMENX] $key $key",
	"COPY $key $key [|DB $db] [|REPLACE]",
	"MOVE $key $db",
	"PUBLISH news $item",
}

// dumps holds what DUMP gives in Redis 7.0 for the string 42 and for the list a, b.
var dumps = []string{
	"\x00\xc0\x2a\x0a\x00\x81\xfb\x5c\xfa\x86\x63\x4f\x50",
	"\x12\x01\x02\x0d\x0d\x00\x00\x00\x02\x00\x81\x61\x02\x81\x62\x02\xff\x0a\x00\x68\xeb\x0a\x89\x13\x41\xbb\xb1",
}

var stringWrites = []string{
	"SET $key $item [|NX|XX] [|GET] [|KEEPTTL|PX $ms|PX $ms|EX $seconds|EXAT $unix|PXAT $unixms]",
	"SET $key $count [|PX $ms]",
	"[SETNX|GETSET|APPEND] $key $item",
	"[SETEX $key $seconds|PSETEX $key $ms] $item",
	"GETEX $key [|PERSIST|PX $ms|EX $seconds|EXAT $unix|PXAT $unixms]",
	"GETDEL $key",
	"[MSET|MSETNX] $key $item $key $item",
	"[INCR $key|DECR $key|INCRBY $key $index|DECRBY $key $index]",
	"INCRBYFLOAT $key $float",
	"SETRANGE $key $count $item",
	"SETBIT $key $count [0|1]",
	"BITFIELD $key [GET u4 0|SET u4 $count 9|OVERFLOW FAIL INCRBY u2 $count 3]",
	"BITOP [AND|OR|XOR] $key $key $key",
	"[RESTORE|RESTORE|RESTORE-ASKING] $key [0 $dump|$ms $dump|$unixms $dump ABSTTL] [|REPLACE] [|IDLETIME 5]",
}

var listWrites = []string{
	"[LPUSH|RPUSH] $key $item $item $item",
	"[LPUSH|RPUSH] $key $count $count $count",
	"[LPUSHX|RPUSHX] $key $item",
	"[LPOP|RPOP] $key [|0|$count]",
	"[BLPOP|BRPOP] $key [|$key] 0.001",
	"[LMPOP|BLMPOP 0.001] 2 $key $key [LEFT|RIGHT] [|COUNT $count]",
	"[RPOPLPUSH $key $key|BRPOPLPUSH $key $key 0.001]",
	"LMOVE $key $key [LEFT|RIGHT] [LEFT|RIGHT]",
	"BLMOVE $key $key [LEFT|RIGHT] [LEFT|RIGHT] 0.001",
	"LINSERT $key [BEFORE|AFTER] $item $item",
	"[LSET|LREM] $key $index $item",
	"LTRIM $key [0|1] [-1|-2|5]",
	"SORT $key [|BY $pattern] [|LIMIT 0 $count] [|GET $pattern] [|DESC] ALPHA [|STORE $key]",
}

var setWrites = []string{
	"SADD $key $item $item $item",
	"SADD $key $item $item $item",
	"SREM $key $item $item",
	"SPOP $key [|0|$count]",
	"SMOVE $key $key $item",
	"[SUNIONSTORE|SINTERSTORE|SDIFFSTORE] $key $key $key",
	"SORT $key BY [nosort|$pattern] ALPHA STORE $list",
}

var hashWrites = []string{
	"[HSET|HMSET] $key $item $item $item $count",
	"HSETNX $key $item $item",
	"HDEL $key $item $item",
	"HINCRBY $key $item $index",
	"HINCRBYFLOAT $key $item $float",
}

var sortedSetWrites = []string{
	"ZADD $key [|NX|XX|GT|LT] [|CH] $float $item $index $item",
	"ZADD $key $float $item $float $item $float $item",
	"ZADD $key [|NX|XX] INCR $float $item",
	"ZINCRBY $key $float $item",
	"ZREM $key $item $item",
	"[ZPOPMIN|ZPOPMAX] $key [|$count]",
	"[BZPOPMIN|BZPOPMAX] $key [|$key] 0.001",
	"[ZMPOP|BZMPOP 0.001] 2 $key $key [MIN|MAX] [|COUNT $count]",
	"[ZREMRANGEBYRANK|ZREMRANGEBYSCORE] $key $index $index",
	"ZREMRANGEBYLEX $key - +",
	"[ZUNIONSTORE|ZINTERSTORE] $key 2 $key $key [|WEIGHTS $float $float] [|AGGREGATE MAX]",
	"ZDIFFSTORE $key 2 $key $key",
	"ZRANGESTORE $key $key 0 $index",
}

var geoWrites = []string{
	"GEOADD $key [|NX|CH] $float $float $item $float $float $item",
	"GEOADD $key $float $float $item $float $float $item",
	"GEORADIUS $key $float $float 1500 km [|COUNT $count] [|STORE $key|STOREDIST $key]",
	"GEORADIUSBYMEMBER $key $item 1500 km [|STORE $key]",
	"GEOSEARCHSTORE $key $key FROMLONLAT $float $float BYRADIUS 1500 km",
}

var hyperLogLogWrites = []string{
	"PFADD $key [|$float|$item $float]",
	"PFCOUNT $key [||$key]",
	"PFMERGE $key $key",
}

var streamWrites = []string{
	"XADD $key [|NOMKSTREAM] [1-*|1-*|1-*|$id|*] $item $item",
	"XADD $key [1-*|1-*|1-*|*] $item $item",
	"XADD $key [MAXLEN $count|MAXLEN = 6|MAXLEN ~ $count|MINID ~ $id LIMIT 3|MINID $id] [1-*|*] $item $item",
	"XTRIM $key [MAXLEN 6|MAXLEN ~ $count|MAXLEN ~ 0 LIMIT $count|MINID ~ $id|MINID = $id]",
	"XDEL $key $id $id",
	"XSETID $key 1-20 [|ENTRIESADDED 50 MAXDELETEDID $id]",
}

var groupWrites = []string{
	"XADD $key 1-* $item $item",
	"XADD $key 1-* $item $item",
	"XADD $key 1-* $item $item",
	"[XDEL $key $id|XDEL $key $id|XTRIM $key MAXLEN ~ 6|XACK $key $group $id $id]",
	"XGROUP CREATE $key $group [0|0|$] MKSTREAM",
	"XGROUP [CREATECONSUMER $key $group $consumer|DELCONSUMER $key $group $consumer|SETID $key $group $id|" +
		"SETID $key $group 0 ENTRIESREAD 0|CREATE $key $group 0|DESTROY $key streams]",
	"XREADGROUP GROUP $group $consumer [|COUNT $count] [|||BLOCK 1] [|||NOACK] STREAMS $key >",
	"XREADGROUP GROUP $group $consumer [|COUNT $count] STREAMS $key $key [>|>|0|$id] [>|0]",
	"XCLAIM $key $group $consumer [0|0|1|3600000] $id $id $id [|IDLE 5000|TIME 1000] [|RETRYCOUNT $count] " +
		"[|FORCE] [|JUSTID] [|||LASTID $id]",
	"XAUTOCLAIM $key $group $consumer [0|0|1|3600000] [0|$id] [|COUNT $count] [|JUSTID]",
}
