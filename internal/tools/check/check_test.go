package check

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/lua/dialect"
)

func TestNotesNameTheirLines(t *testing.T) {
	for name, test := range map[string]struct {
		lines []string
		want  []string
	}{
		"syntax error":                {[]string{"local a = 1", "return a +"}, []string{"2 error"}},
		"bad shebang":                 {[]string{"#!lua flags=nope", "return 1"}, []string{"1 error"}},
		"returned call costs no wait": {[]string{"return redis.call('INCR', KEYS[1])"}, nil},
		"certain writes travel together": {
			[]string{"redis.call('HSET', KEYS[1], 'a', 1)", "redis.call('EXPIRE', KEYS[1], 5)"}, nil,
		},
		"the view tells whether INCR fails": {[]string{"redis.call('INCR', KEYS[1])", "redis.call('EXPIRE', KEYS[1], 5)"}, nil},
		"a write behind a call that may fail": {
			[]string{"redis.call('PFADD', KEYS[1], 1)", "redis.call('EXPIRE', KEYS[1], 5)"}, []string{"1 early write"},
		},
		"no write behind it": {[]string{"redis.call('EXPIRE', KEYS[1], 5)", "redis.call('PFADD', KEYS[1], 1)"}, nil},
		"a read that the view lacks, after a write": {
			[]string{"redis.call('SADD', KEYS[1], 1)", "local _ = redis.call('SINTER', KEYS[1])"}, []string{"2 round trip", "2 early write"},
		},
		"FLUSHDB before a call": {[]string{"redis.call('FLUSHDB')", "return redis.call('PING')"}, []string{"1 early write", "1 roams"}},
		"what WATCH does not see": {
			[]string{"local n = redis.call('XPENDING', KEYS[1], 'g')", "local _ = redis.call('DBSIZE')", "return redis.call('XINFO', 'GROUPS', KEYS[1])"},
			[]string{"1 round trip", "1 watch", "2 round trip", "2 watch", "2 roams"},
		},
		"computed key": {[]string{"", "return redis.call('GET', KEYS[1] .. ':x')"}, []string{"2 roams"}},
		"write after TIME": {
			[]string{"local t = redis.call('TIME')", "redis.call('SET', KEYS[1], t[1])"}, []string{"1 round trip", "2 strict"},
		},
		"write before TIME": {[]string{"redis.call('SET', KEYS[1], 1)", "return redis.call('TIME')"}, nil},
		"switched to effects in time": {
			[]string{"if redis.replicate_commands then redis.replicate_commands() end", "local t = redis.call('TIME')", "redis.call('DEL', KEYS[1])"},
			[]string{"2 round trip"},
		},
		"switched too late": {
			[]string{"redis.call('DEL', KEYS[1])", "redis.replicate_commands()", "local t = redis.call('TIME')", "redis.call('DEL', KEYS[1])"},
			[]string{"3 round trip", "4 strict"},
		},
		"function library": {
			[]string{"#!lua name=lib", "redis.register_function('f', function(keys, args)", "local v = redis.call('GET', args[1])", "end)"},
			[]string{"3 round trip", "3 roams"},
		},
		"a write's result in RESP3": {
			[]string{"local a = redis.call('INCR', KEYS[1])", "redis.setresp(3)", "local b = redis.call('INCR', KEYS[1])"},
			[]string{"1 round trip", "3 round trip", "3 early write"},
		},
		"SPOP in a loop follows itself": {
			[]string{"for i = 1, 2 do", "local m = redis.call('SPOP', KEYS[1])", "end"}, []string{"2 round trip", "2 early write", "2 strict"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			var got []string
			for _, note := range Source(strings.Join(test.lines, "\n"), dialect.Redis70).Notes {
				got = append(got, fmt.Sprint(note.Line, " ", note.Topic))
			}
			if !slices.Equal(got, test.want) {
				t.Errorf("got %q, want %q", got, test.want)
			}
		})
	}
}

func TestWarningsAreOfWhatMustFail(t *testing.T) {
	const library = "#!lua name=l\nlocal function set(k) redis.call('SET', k, 1) end\nredis.register_function('w', function(keys) set(keys[1]) end)\n"
	for _, test := range []struct {
		source  string
		dialect *dialect.Dialect
		want    string // in the only warning; empty for none
	}{
		{"return redis.cal('GET', 'k')", dialect.Redis70, "no function redis.cal"},
		{"return redis.call('GETT', 'k')", dialect.Redis70, "GETT is not a command"},
		{"redis.call('OBJECT', 'COLOUR', 'k')", dialect.Redis70, "no subcommand COLOUR"},
		{"local call = redis.call call('SET', KEYS[1])", dialect.Redis70, "1 is a wrong number"},
		{"redis.call('MULTI')", dialect.Redis70, "not allowed"},
		{"x = 1", dialect.Redis70, "x is a global"},
		{"function f() end", dialect.Redis70, "f is a global"},
		{"do local a = 1 end return {a}", dialect.Redis70, "no global a"},
		{"if server then return 1 end", dialect.Redis74, "no global server"},
		{"#!lua flags=no-writes\nredis.call('SET', KEYS[1], 1)", dialect.Redis70, "no-writes"},
		{"redis.call('HEXPIRE', 'h', 1, 'FIELDS', 1, 'f')", dialect.Valkey8, "not a command of valkey-8"},
		{library + "redis.register_function('r', function() return KEYS end)", dialect.Redis70, "no global KEYS"},
		{library + "redis.register_function{function_name='r', flags={'no-writes'}, callback=function(k) set(k[1]) end}", dialect.Redis70, "no-writes"},

		{library + "redis.register_function{function_name='r', flags={'no-writes'}, callback=function() return 1 end}", dialect.Redis70, ""},
		{"redis.call('HEXPIRE', 'h', 1, 'FIELDS', 1, 'f') return os.clock()", dialect.Redis74, ""},
		{"return server.call('JSON.GET', 'k')", dialect.Valkey8, ""},
		{"redis.call('SET', unpack(ARGV)) redis.pcall('NOPE') pcall(redis.call, 'NOPE')", dialect.Redis70, ""},
		{"if redis.later then redis.later() end", dialect.Redis70, ""},
		{"local ok = pcall(function()\nif server then return 1 end\nend)\nif ok then return server.SERVER_NAME end", dialect.Redis70, ""},
		{"local function try()\nredis.call('NOPE')\nend\npcall(try)", dialect.Redis70, ""},
		{"if rawget(_G, 'os') then return os.clock() end", dialect.Redis70, ""},
		{"if redis.REDIS_VERSION_NUM >= 0x70400 then redis.call('HTTL', 'h', 'FIELDS', 1, 'f') end", dialect.Redis70, ""},
		{"local t = {} function t:f(...) return self, ... end repeat local d = 1 until d for i, v in pairs(t) do t[i] = v end", dialect.Redis70, ""},
	} {
		warnings := slices.DeleteFunc(Source(test.source, test.dialect).Notes, func(n Note) bool { return n.Topic != Warning && n.Topic != Error })
		if len(warnings) != min(len(test.want), 1) || test.want != "" && !strings.Contains(warnings[0].Text, test.want) {
			t.Errorf("%s\ngot %v, want %q", test.source, warnings, test.want)
		}
	}
}

func TestByteOrderMarkIsNamed(t *testing.T) {
	notes := Source("\ufeffreturn 1", dialect.Redis70).Notes
	if len(notes) != 1 || !strings.Contains(notes[0].Text, "byte-order mark") {
		t.Errorf("got %v", notes)
	}
}
