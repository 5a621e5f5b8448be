package check

import (
	"fmt"
	"slices"
	"strings"
	"testing"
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
		"computed key":          {[]string{"", "return redis.call('GET', KEYS[1] .. ':x')"}, []string{"2 roams"}},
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
		"SPOP in a loop follows itself": {
			[]string{"for i = 1, 2 do", "local m = redis.call('SPOP', KEYS[1])", "end"}, []string{"2 round trip", "2 early write", "2 strict"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			var got []string
			for _, note := range Source(strings.Join(test.lines, "\n")).Notes {
				got = append(got, fmt.Sprint(note.Line, " ", note.Topic))
			}
			if !slices.Equal(got, test.want) {
				t.Errorf("got %q, want %q", got, test.want)
			}
		})
	}
}

func TestByteOrderMarkIsNamed(t *testing.T) {
	notes := Source("\ufeffreturn 1").Notes
	if len(notes) != 1 || !strings.Contains(notes[0].Text, "byte-order mark") {
		t.Errorf("got %v", notes)
	}
}
