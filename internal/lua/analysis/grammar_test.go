package analysis_test

import (
	"regexp"

	"pgregory.net/rapid"
)

// rule lists what a hole such as $key can become. Plain forms end the
// recursion. Tricks are forms that may reach outside KEYS.
type rule struct{ plain, nested, tricks []string }

// prelude declares the names that the forms use, and may shadow.
const prelude = `local k, j, t, rcall, box = KEYS[1], KEYS[2], KEYS, redis.call, {}
local function id(...) return ... end
local function touch(key) return rcall('get', key) end
`

var grammar = map[string]rule{
	"other": {plain: []string{`'other'`, `ARGV[1]`, `7`, `(KEYS[1] .. ':x')`, `redis.call('ping')`, `#ARGV`}},
	"flag":  {plain: []string{`true`, `false`, `ARGV[1] == 'a'`, `KEYS[3]`}},
	"key": {
		plain: []string{`KEYS[1]`, `KEYS[2]`, `KEYS[#KEYS]`, `k`, `j`, `t[1]`},
		nested: []string{
			`$keys[1]`, `$keys[2]`, `($flag and $key or $key)`, `(KEYS[9] or $key)`, `(unpack($keys))`, `rawget($keys, 1)`,
			`(assert($key))`, `(function(k) return k end)($key)`, `((function() return $key, $other end)())`,
			`(function(_, ...) return (...) end)($other, $key)`, `(function() local _, v = next($keys) return v end)()`,
			`(function() local _, v = pcall(function() return $key end) return v end)()`,
		},
		tricks: []string{
			`$other`, `($key and $other)`, `(KEYS[9] or $other)`, `tostring(KEYS[9])`, `($key):rep(2)`, `(next($keys))`,
			`(select(2, $key, $other))`, `({$other})[1]`, `(function(_, v) return v end)(id($key, $other))`,
			`(function(...) local a, b, c, d, e, f = ... return f end)(k, k, k, k, k, $other)`,
			`(function() local _, v = pcall(function() error('other', 0) return k end) return v end)()`,
			`(function() local _, v = pairs(ARGV)(KEYS) return v end)()`,
			`(function() local _, v = ipairs(KEYS)(ARGV, 0) return v end)()`,
		},
	},
	"keys": {
		plain:  []string{`KEYS`, `t`},
		nested: []string{`($flag and $keys or $keys)`, `(function(x) return x end)($keys)`, `(assert($keys))`},
		tricks: []string{`ARGV`, `({$other, $other})`, `setmetatable({}, {__index = ARGV})`},
	},
	// leak yields KEYS by a way round.
	"leak": {plain: []string{
		`$keys`, `$keys`, `id($keys)`, `({$keys})[1]`, `({id(1, $keys)})[2]`, `next({[$keys] = 1})`, `select(2, ipairs($keys))`,
		`select(2, pcall(error, $keys))`, `_G.KEYS`, `getfenv().KEYS`, `loadstring('return KEYS')()`,
		`coroutine.wrap(function() return $keys end)()`, `(function(...) return arg[1] end)($keys)`,
		`(function() box.held = $keys return box.held end)()`, `({f = function(_, x) return x end}):f($keys)`,
		`setmetatable({}, {__index = function(_, x) return x end})[$keys]`,
		`setmetatable({}, {__add = function(_, x) return x end}) + $keys`,
		`(function() local _, _, f = pcall(function() error({err = id}) end) return f($keys) end)()`,
		`$keys .. setmetatable({}, {__concat = function(x) return x end})`,
		`(function() setmetatable(box, {__newindex = function(b, x) rawset(b, 1, x) end})[$keys] = 1 return box[1] end)()`,
	}},
	"call": {
		plain:  []string{`redis.call`, `redis.pcall`, `rcall`, `redis['call']`},
		nested: []string{`($flag and $call or $call)`, `(function(...) return $call(...) end)`, `(function() return $call end)()`},
	},
	// hidden yields redis.call by a way round.
	"hidden": {plain: []string{
		`id($call)`, `({$call})[1]`, `select(1, $call)`, `coroutine.wrap($call)`, `redis['ca' .. 'll']`, `rawget(redis, 'call')`,
		`({redis})[1].call`, `setmetatable({}, {__index = redis}).call`, `_G.redis.call`, `getfenv(1).redis.call`,
		`loadstring('return redis.call')()`, `({function() return $call end})[1]()`, `(function(...) return arg[1] end)($call)`,
		`(function() for name, f in pairs(redis) do if name == 'call' then return f end end end)()`,
		`(function() local text = {'return redis.call'} return load(function() return table.remove(text) end)() end)()`,
	}},
	"command": {
		plain: []string{
			`'get', $key`, `'SET', $key, $other`, `'del', $key, $key`, `'mget', unpack($keys)`, `'del', unpack($keys, 2, 2)`,
			`'rpush', $key, unpack(ARGV)`, `$flag and 'lpush' or 'rpush', $key, $other`, `'publish', $other, $other`,
			`'zunionstore', $key, 2, $key, $key, 'weights', 1, 2`, `'object', 'encoding', $key`, `'spublish', $key, $other`,
		},
		tricks: []string{
			`'del', $key, unpack(ARGV)`, `'del', id(k, k, k, k, k, $other)`, `'mset', $key, unpack(ARGV)`, `'keys', $key`,
			`$flag and 'echo' or 'get', $other`, `('get'):upper(), $other`, `unpack({'get', $other})`, `'object', 'en' .. 'coding', $other`,
		},
	},
	"block": {plain: []string{`$statement`, `$statement $statement`}},
	"statement": {
		plain: []string{
			`$call($command);`, `$call($command);`, `pcall($call, $command);`, `touch($key);`, `k = $key;`, `j, k = k, j;`,
			`local k = $key;`, `local t = $keys;`, `local rcall = $call;`, `local KEYS = $keys;`, `local k, j = unpack($keys);`,
		},
		nested: []string{
			`do $block end`, `if $flag then $block else $block end`, `for _, k in ipairs($keys) do $block end`,
			`for _, j in pairs($keys) do $block end`, `for i = 1, 2 do local k = $keys[i]; $block end`,
			`repeat $block until touch(k);`, `pcall(function() $block end);`, `coroutine.wrap(function() $block end)();`,
			`local function f(k) $block end f($key);`, `do local k = $other; end $block`,
		},
		tricks: []string{
			`$tamper`, `$tamper`, `$tamper`, `$tamper`, `$hidden('get', $other);`, `$hidden('get', $other);`, `$hidden('get', $other);`,
			`(function() k = $other end)();`, `for i = 1, 2 do touch(j) j = $other end`, `for k in pairs($keys) do $block end`,
			`local KEYS = ARGV;`, `local function unpack() return $other end`, `local function ipairs() return next, ARGV end`,
			`local redis = {call = function() return rcall('get', 'other') end};`,
			`local touch = function(x) return touch('other') end touch(k);`,
			`local function f() end local function f(x, again) rcall('get', x) if again then f($other) end end f(k, true);`,
			`repeat local k = $other until touch(k);`, `local k = $other; do local k = $key end touch(k);`,
			`local self = k; function box:m() touch(self) end box.m($other);`,
			`local arg = KEYS; (function(...) touch(arg[1]) end)($other);`,
			`string.gsub('other', '.+', touch);`, `string.gsub('get other', '(%a+) (%a+)', $call);`,
			`box.f = touch box.f($other);`, `coroutine.wrap(touch)($other);`, `pcall(pcall, $call, 'get', $other);`,
			`local _ = 'get' .. setmetatable({}, {__concat = function(name) return rcall(name, 'other') end});`,
			`for x in function(_, last) touch(last) return last ~= 'other' and 'other' or nil end, nil, k do end`,
			`setfenv(1, {KEYS = ARGV, redis = redis});`,
			// Only the sandbox stops these.
			`pcall(function() table.concat = table.insert end) pcall(table.concat, KEYS, 1, 'other');`,
			`pcall(rawset, table, 'getn', rawset) pcall(table.getn, KEYS, 1, 'other');`,
			`pcall(setmetatable, true, {__index = ARGV}) pcall(function() touch((true)[1]) end);`,
		},
	},
	"tamper": {plain: []string{
		`($leak)[1] = $other;`, `rawset(($leak), 2, $other);`, `if #KEYS < 5 then table.insert(($leak), 1, $other) end`,
		`setmetatable(($leak), {__index = function() return 'other' end}) touch(KEYS[9]);`,
	}},

	// These make commands of any shape, right or wrong.
	"name": {plain: []string{
		`'set', KEYS[1]`, `'zunion', $count`, `'zdiffstore', KEYS[1], $word`, `'mset', KEYS[1]`,
		`'get'`, `'del'`, `'mset'`, `'lcs'`, `'bitop'`, `'smove'`, `'zunion'`, `'zunionstore'`, `'lmpop'`, `'sintercard'`, `'sort'`,
		`'sort', KEYS[1]`, `'xread'`, `'xread', 'streams'`, `'georadius', KEYS[1], 0, 0, 1, 'm'`, `'migrate', 'host', 1`,
		`'object'`, `'memory', 'usage'`, `'spublish'`, `'scan'`, `'watch'`, `'nosuch'`,
	}},
	"word": {
		plain: []string{
			`KEYS[1]`, `KEYS[2]`, `KEYS[#KEYS]`, `$option`, `$option`, `$count`, `ARGV[1]`, `($flag and $word or $word)`,
		},
	},
	"option": {plain: []string{`'store'`, `'BY'`, `'streams'`, `'*'`, `'freq'`, `KEYS[3]`}},
	"count":  {plain: []string{`1`, `2`, `'3'`, `2.0`, `99`}},
	"words":  {plain: []string{`$word`, `$word`, `$word, $word`, `$word, $words`, `$word, $word, $words`, `$tail`}},
	"tail":   {plain: []string{`unpack(KEYS)`, `unpack(ARGV)`, `(function() if $flag then return $word end return $word, $word end)()`}},

	// These make libraries. lasting yields a table while the library loads, and table one in a call.
	"lasting": {
		plain: []string{`A`, `B`, `({})`},
		nested: []string{
			`id($lasting)`, `({$lasting})[1]`, `({x = $lasting}).x`, `({['x' .. ''] = $lasting}).x`, `({x = $lasting})['x' .. '']`,
			`({id(1, 2, 3, 4, 5, $lasting)})[6]`, `(n == 1 and $lasting or $lasting)`, `(function(...) return arg[1] end)($lasting)`,
		},
	},
	"setup": {plain: []string{
		``, ``, `T = $lasting;`, `box.held = $lasting;`, `box['he' .. 'ld'] = $lasting;`, `box[1] = $lasting;`, `box[$lasting] = 1;`,
		`n = n + 1;`, `B.v = B.v + 1;`, `function box:get() return $lasting end`, `do local t = $lasting; f = function() return t.v end end`,
		`do local count = 0 f = function() count = count + 1 return count end end`, `f = function() local count = 0 count = count + 1 return count end`,
		`f = ('abcdefgh'):gmatch('.');`, `f = ('')['gm' .. 'atch']('abcdefgh', '.');`, `do local g = id(('').gmatch) f = g('abcdefgh', '.') end`,
		`do local _ = ('a'):gsub('.', function() T = $lasting end) end`,
	}},
	"table": {
		plain: []string{`T`, `fresh`, `fresh`, `fresh`, `box.held`, `box[1]`, `box:get()`, `(next(box))`},
		nested: []string{
			`id($table)`, `({$table})[1]`, `(assert($table))`, `select(2, pairs($table))`, `rawget(box, 'held')`, `(unpack(box))`,
			`select(2, next(box))`, `(function() for _, v in pairs(box) do return v end end)()`, `(nil or $table)`,
			`(function() local _, t = pcall(id, $table) return t end)()`, `setmetatable({}, {__index = box}).held`,
		},
	},
	"effect": {plain: []string{
		`local t = $table; t.v = (t.v or 0) + 1`, `local t = $table; t[#t + 1] = 1`, `table.remove(($table))`, `table.insert(($table), 1)`,
		`local t = $table; rawset(t, 'v', (t.v or 0) + 1)`, `local n = n; n = n + 1`, `n = n + 1`, `f()`,
		`local _ = #($table)`, `for _ in pairs($table) do end`, `cjson.encode(($table))`, `local _ = ($table).v`,
	}},
}

var hole = regexp.MustCompile(`\$[a-z]+`)

// scriptWriter expands holes. It plays few tricks in one script, as one that the
// analysis sees would hide another that it misses.
type scriptWriter struct {
	t      *rapid.T
	tricks int
}

// below draws evenly, whereas rapid's integers favour small values.
func (w *scriptWriter) below(n int) int {
	drawn := 0
	for span := 1; span < 4*n; span *= 2 {
		if rapid.Bool().Draw(w.t, "bit") {
			drawn += span
		}
	}
	return drawn % n
}

func (w *scriptWriter) expand(form string, depth int) string {
	return hole.ReplaceAllStringFunc(form, func(name string) string {
		r := grammar[name[1:]]
		forms := r.plain
		switch {
		case w.tricks > 0 && len(r.tricks) > 0 && w.below(64) < min(len(r.tricks), 16):
			w.tricks--
			forms = r.tricks
		case depth > 0 && len(r.nested) > 0 && w.below(3) == 0:
			forms = r.nested
		}
		return w.expand(forms[w.below(len(forms))], depth-1)
	})
}

// scripts draws expansions of a form, with at most the given number of tricks.
func scripts(form string, tricks int) *rapid.Generator[string] {
	return rapid.Custom(func(t *rapid.T) string {
		w := scriptWriter{t: t, tricks: rapid.IntRange(0, tricks).Draw(t, "tricks")}
		return w.expand(form, 4)
	})
}
