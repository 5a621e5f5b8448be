package analysis_test

import "testing"

const getFirst = ` redis.call('get', KEYS[1])`

// traps holds scripts that must roam, under words that a reason must contain.
var traps = map[string][]string{
	"GET may take argument 1 as a key": {
		`redis.call('get', 'other')`,
		`redis.call('get', 1)`,
		`redis.call('get', #KEYS)`,
		`redis.call('get', -KEYS[1])`,
		`redis.call('get', '0123456789012345678901234567890123456789012345678901234567890123456789')`,
		`if not redis.call('get', 'other') then end`,
		`for i = 1, 2, redis.call('get', 'other') do end`,
		`for i = 1, 2 do redis.call('get', i) end`,
		`redis.call('get', ARGV[1])`,
		`redis.call('get', KEYS[1] .. ':meta')`,
		`redis.call('get', KEYS[1] + 0)`,
		`redis.call('get', KEYS[1]:upper())`,
		`redis.call('get', tostring(KEYS[9]))`,
		`redis.call('get', KEYS[9] or 'other')`,
		`redis.call('get', KEYS[1] and 'other')`,
		`redis.call('get', redis.call('get', KEYS[1]))`,
		`redis.call(ARGV[1] and 'ping' or 'get', 'other')`,
		`pcall(redis.call, 'get', 'other')`,
		`local k = KEYS[1] local function change() k = 'other' end change() redis.call('get', k)`,
		`local k = KEYS[1] for i = 1, 2 do redis.call('get', k) k = 'other' end`,
		`local a, b = KEYS[1], 'other' a, b = b, a redis.call('get', a)`,
		`for k in pairs(KEYS) do redis.call('get', k) end`,
		`for _, k in ipairs(KEYS) do k = k .. 'x' redis.call('get', k) end`,
		`for k in function(_, last) redis.call('get', last) return 'other' end, nil, KEYS[1] do end`,
		`for reply in redis.call, 'get', KEYS[1] do end`,
		`local _, k = pcall(function() error('other', 0) return KEYS[1] end) redis.call('get', k)`,

		// Shadowed names.
		`local KEYS = {'other'}` + getFirst,
		`local function f(KEYS)` + getFirst + ` end f(ARGV)`,
		`for _, KEYS in ipairs({ARGV}) do` + getFirst + ` end`,
		`local function unpack() return 'other' end redis.call('get', unpack(KEYS))`,
		`local function ipairs() return next, ARGV end for _, k in ipairs(KEYS) do redis.call('get', k) end`,
		`local call = redis.call local redis = {call = function(c) call('get', 'other') end}` + getFirst,
		`local k = 'other' do local k = KEYS[1] end redis.call('get', k)`,
		`local k = KEYS[1] repeat local k = 'other' until redis.call('get', k)`,
		`local k = 'other' while redis.call('get', k) do local k = KEYS[1] end`,
		`local k = 'other' if k == 1 then local k = KEYS[1] else redis.call('get', k) end`,
		`local function f(k) redis.call('get', k) end local f = function(k) f('other') end f(KEYS[1])`,
		`local function f() end local function f(k) redis.call('get', k) f('other') end f(KEYS[1])`,
		`local self, t = KEYS[1], {} function t:get() redis.call('get', self) end t.get('other')`,
		`local arg = KEYS local function f(...) redis.call('get', arg[1]) end f('other')`,

		// Functions that something else calls.
		`local function get(k) redis.call('get', k) end get(KEYS[1]) get('other')`,
		`local function get(k) redis.call('get', k) end get(KEYS[1]) string.gsub('other', '.+', get)`,
		`local function get(k) redis.call('get', k) end local t = {get} t[1]('other')`,
		`local function get(k) redis.call('get', k) end coroutine.wrap(get)('other')`,
		`local t = {function() return function(k) redis.call('get', k) end end} t[1]()('other')`,
		`setmetatable({}, {__index = function(_, k) redis.call('get', k) end}).other()`,

		// Shifted positions.
		`local function two() return KEYS[1], 'other' end local _, k = two() redis.call('get', k)`,
		`local function two() return 1, KEYS[1] end local _, k = (two()), 'other' redis.call('get', k)`,
		`local function f(...) redis.call('get', ...) end f('other')`,
		`local function f(_, ...) redis.call('get', (...)) end f(KEYS[1], 'other')`,
		`local function f(...) local a, b, c, d, e, k = ... redis.call('get', k) end f(1, 2, 3, 4, KEYS[1], 'other')`,
		`redis.call('get', select(2, KEYS[1], 'other'))`,
	},
	"may take argument": {
		`redis.call('del', KEYS[1], unpack(ARGV))`,
		`redis.call('del', unpack(KEYS), 'other')`,
		`redis.call('mset', KEYS[1], unpack(ARGV))`,
		`redis.call('rename', KEYS[1], ARGV[1])`,
		`redis.call('spublish', ARGV[1], 'message')`,
		`redis.call('memory', 'usage', ARGV[1])`,
		`redis.call('zunionstore', KEYS[1], 2, KEYS[2], 'other')`,
		`redis.call('zunionstore', KEYS[1], 2.0, KEYS[2], 'other')`,
		`redis.call('zunionstore', KEYS[1], ARGV[1], KEYS[2], 'weights', 1)`,
		`redis.call('zunionstore', KEYS[1], ARGV[1] and 1 or 3, KEYS[2], 'weights', 1)`,
		`redis.call('zunion', 100, KEYS[1], unpack(ARGV))`,
		`redis.call('zunion', unpack(ARGV))`,
		`redis.call('georadius', KEYS[1], 0, 0, 1, 'km', ARGV[1], ARGV[2])`,
		`redis.call('georadius', KEYS[1], 0, 0, 1, 'km', 'store', KEYS[2], 'STORE', 'other')`,
		`redis.call('sort', KEYS[1], 'store', 'other')`,
		`redis.call('xread', 'streams', KEYS[1], 'other', 0, 0)`,
	},
	"decide which keys": {
		`redis.call('sort', KEYS[1], 'by', ARGV[1])`,
		`redis.call('sort', KEYS[1], KEYS[2], 'other')`,
		`redis.call('sort', KEYS[1], unpack(ARGV))`,
	},
	"needs every slot": {
		`redis.call('keys', KEYS[1])`,
		`redis.call('FlushAll')`,
		`redis.call('scan', unpack(ARGV))`,
		`redis.call('cluster', 'countkeysinslot', 1)`,
		`redis.call('sort', KEYS[1], 'get', 'other:*')`,
	},
	"must be a literal": {
		`redis.call(ARGV[1], KEYS[1])`,
		`redis.call(KEYS[1])`,
		`redis.call(unpack(ARGV))`,
		`redis.call('object', ARGV[1], KEYS[1])`,
	},
	"so it may come to hold keys": {
		`KEYS[1] = 'other'` + getFirst,
		`local t = KEYS t[1] = 'other'` + getFirst,
		`table.insert(KEYS, 1, 'other')` + getFirst,
		`rawset(KEYS, 1, 'other')` + getFirst,
		`pcall(rawset, KEYS, 1, 'other')` + getFirst,
		`setmetatable(KEYS, {__index = ARGV})` + getFirst,
		`local box = {KEYS} box[1][1] = 'other'` + getFirst,
		`local box = {} box.t = KEYS box.t[1] = 'other'` + getFirst,
		`local box = {[KEYS] = 1} next(box)[1] = 'other'` + getFirst,
		`local _, t = ipairs(KEYS) t[1] = 'other'` + getFirst,
		`assert(KEYS)[1] = 'other'` + getFirst,
		`local _, t = pcall(error, KEYS) t[1] = 'other'` + getFirst,
		`local _, _, set = pcall(function() error({err = rawset}) end) set(KEYS, 1, 'other')` + getFirst,
		`local function set(t) t[1] = 'other' end set(KEYS)` + getFirst,
		`local function set(...) arg[1][1] = 'other' end set(KEYS)` + getFirst,
		`coroutine.wrap(function() return KEYS end)()[1] = 'other'` + getFirst,
		`local _ = setmetatable({}, {__add = function(_, t) t[1] = 'other' end}) + KEYS` + getFirst,
		`local _ = setmetatable({}, {__index = function(_, t) t[1] = 'other' end})[KEYS]` + getFirst,
		`for _ in rawset, KEYS, 1 do end` + getFirst,
		`function KEYS:f() self[1] = 'other' end KEYS:f()` + getFirst,
		`KEYS[1] = 'other' redis.call('del', unpack(KEYS))`,
	},
	"call it directly": {
		`local t = {redis.call} t[1]('get', 'other')`,
		`local t = {} t.call = redis.pcall t.call('get', 'other')`,
		`string.gsub('get other', '(%a+) (%a+)', redis.call)`,
		`table.sort({'get', 'other'}, redis.pcall)`,
		`coroutine.wrap(redis.call)('get', 'other')`,
		`local _ = 'get' .. setmetatable({}, {__concat = redis.call})`,
		`select(1, redis.call)('get', 'other')`,
		`pcall(pcall, redis.call, 'get', 'other')`,
		`local t = {function() return redis.call end} t[1]()('get', 'other')`,
	},
	"the redis table": {
		`redis['ca' .. 'll']('get', 'other')`,
		`rawget(redis, 'call')('get', 'other')`,
		`for _, f in pairs(redis) do pcall(f, 'get', 'other') end`,
		`setmetatable({}, {__index = redis}).call('get', 'other')`,
		`getmetatable(redis).__index.call('get', 'other')`,
	},
	"the global": {
		`KEYS = {'other'}` + getFirst,
		`function unpack() return 'other' end redis.call('get', unpack(KEYS))`,
		`_G.KEYS[1] = 'other'` + getFirst,
		`_G.redis.call('get', 'other')`,
		`getfenv().redis.call('get', 'other')`,
		`setfenv(1, {KEYS = ARGV})` + getFirst,
		`loadstring(ARGV[1])()`,
		`load(function() return table.remove(ARGV) end)()`,
	},
}

func TestTrapsRoamForTheRightReason(t *testing.T) {
	for want, scripts := range traps {
		for _, script := range scripts {
			if reasons := roams(t, script); !mentions(reasons, want) {
				t.Errorf("%s\nwant a reason with %q, got %v", script, want, reasons)
			}
		}
	}
}
