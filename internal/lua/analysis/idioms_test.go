package analysis_test

import "testing"

var idioms = map[string]string{
	"no calls":               `return {KEYS, ARGV}`,
	"constant index":         `return redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2] * 1000)`,
	"computed index":         `for i = 1, #KEYS do redis.call('del', KEYS[i], KEYS[#KEYS - i]) end`,
	"alias":                  `local key, now = KEYS[1], ARGV[1] redis.call('zadd', key, now, now)`,
	"alias in a closure":     `local key = KEYS[1] table.sort(ARGV, function() return redis.call('get', key) end)`,
	"alias reassigned":       `local key = KEYS[2] if ARGV[1] == '1' then key = KEYS[3] end redis.call('get', key)`,
	"alias assigned late":    `local key if ARGV[1] then key = KEYS[1] else key = nil end redis.call('get', key)`,
	"alias of KEYS":          `local keys = KEYS redis.call('get', keys[1])`,
	"local named KEYS":       `local KEYS, redis = KEYS, redis redis.call('get', KEYS[1])`,
	"shadow that has ended":  `local key = KEYS[1] do local key = 'other' end redis.call('get', key)`,
	"ipairs":                 `for i, key in ipairs(KEYS) do redis.call('set', key, ARGV[i]) end`,
	"pairs":                  `for _, key in pairs(KEYS) do redis.pcall('del', key) end`,
	"next":                   `for _, key in next, KEYS do redis.call('del', key) end`,
	"unpack":                 `redis.call('mget', unpack(KEYS))`,
	"unpack with a range":    `redis.call('del', unpack(KEYS, 2, #KEYS - 1))`,
	"unpack into locals":     `local a, b, c, d, e, f = unpack(KEYS) redis.call('rename', a, f)`,
	"unpack after the key":   `local t = {1, 2} redis.call('rpush', KEYS[1], unpack(t, 1, 2))`,
	"unpack of a reply":      `redis.call('sadd', KEYS[1], unpack(redis.call('smembers', KEYS[2])))`,
	"local rcall":            `local rcall = redis.call rcall('get', KEYS[1])`,
	"local library":          `local unpack, ipairs = unpack, ipairs for _, k in ipairs(KEYS) do redis.call('del', k, unpack(KEYS)) end`,
	"call or pcall":          `(ARGV[1] and redis.call or redis['pcall'])('get', KEYS[1])`,
	"pcall of redis.call":    `local ok, reply = pcall(redis.call, 'get', KEYS[1])`,
	"pcall of a function":    `local _, key = pcall(function(k) return k end, KEYS[1]) pcall(function() redis.call('get', KEYS[1]) end)`,
	"parameter":              `local function bump(key, by) redis.call('incrby', key, by) end bump(KEYS[1], 1) bump(KEYS[2], ARGV[1])`,
	"function in a local":    `local get = function(key) return redis.call('get', key) end return get(KEYS[1])`,
	"function declared late": `local get function get(key) return redis.call('get', key) end return get(KEYS[1])`,
	"recursion":              `local function drain(key) if redis.call('lpop', key) then return drain(key) end end drain(KEYS[1])`,
	"KEYS as a parameter":    `local function first(keys) return keys[1] end redis.call('get', first(KEYS))`,
	"returned key":           `local function pick() return KEYS[1], ARGV[1] end local k, v = pick() redis.call('set', k, v) redis.call('set', pick())`,
	"callback":               `local function each(f) for _, k in ipairs(KEYS) do f(k) end end each(function(k) redis.call('del', k) end)`,
	"wrapper with varargs":   `local function call(...) return redis.call(...) end call('set', KEYS[1], 1) call('get', KEYS[2])`,
	"unused function":        `local function unused(key) redis.call('get', key) end`,
	"and or":                 `redis.call('get', ARGV[1] == 'a' and KEYS[1] or KEYS[2])`,
	"chosen command":         `local push = ARGV[1] == 'l' and 'LPUSH' or 'RPUSH' redis.call(push, KEYS[1], 1)`,
	"assert":                 `redis.call('get', assert(KEYS[1], 'no key'))`,
	"reading KEYS":           `redis.call('set', KEYS[table.getn(KEYS)], table.concat(KEYS) .. cjson.encode(KEYS) .. type(KEYS))`,
	"removing from KEYS":     `redis.call('get', table.remove(KEYS, 1), nil) redis.call('get', table.remove(KEYS))`,
	"returning KEYS":         `redis.call('get', KEYS[1]) return KEYS`,
	"changed but unsent":     `KEYS[1] = 'other' redis.call('ping') return {KEYS}`,
	"changing ARGV":          `table.remove(ARGV, 1) ARGV[1] = 'a' redis.call('hset', KEYS[1], unpack(ARGV))`,
	"other redis functions":  `redis.replicate_commands() redis.log(redis.LOG_DEBUG, KEYS[1]) return redis.error_reply('no')`,
	"literal count":          `redis.call('zunionstore', KEYS[1], 2, KEYS[2], KEYS[3], 'weights', 1, tonumber(ARGV[1]))`,
	"computed count":         `redis.call('zinterstore', KEYS[1], #KEYS - 1, unpack(KEYS, 2))`,
	"keys among values":      `redis.call('mset', KEYS[1], ARGV[1], KEYS[2], tostring(ARGV[2]))`,
	"truncated results":      `local function two() return KEYS[1], 'other' end redis.call('del', (two()))`,
	"subcommand":             `redis.call('xgroup', 'CREATE', KEYS[1], ARGV[1], '$')`,
	"keyless":                `redis.call('publish', ARGV[1], ARGV[2]) redis.call('select', 2) return redis.call('time')`,
	"shard channel":          `redis.call('spublish', KEYS[1], ARGV[1])`,
	"literal options":        `redis.call('sort', KEYS[1], 'by', 'nosort', 'store', KEYS[2]) redis.call('xread', 'streams', KEYS[1], '0')`,
	"keyword":                `redis.call('georadius', KEYS[1], ARGV[1], ARGV[2], ARGV[3], 'km', 'store', KEYS[2])`,
	"refused commands":       `redis.pcall('nosuch', 'a') redis.pcall('get', 'a', 'b') redis.pcall('set', 'a') redis.pcall('watch', 'a')`,
	"top-level varargs":      `redis.call('rpush', KEYS[1], 1, ...)`,
	"no command":             `redis.pcall() redis.pcall(nil) redis.pcall('object')`,
}

func TestIdiomsAreConfined(t *testing.T) {
	for name, script := range idioms {
		if reasons := roams(t, script); len(reasons) > 0 {
			t.Errorf("%s: %v", name, reasons)
		}
	}
}
