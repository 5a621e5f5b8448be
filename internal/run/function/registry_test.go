package function_test

import (
	"errors"
	"slices"
	"strconv"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/run/function"
	"github.com/luagate/luagate/internal/run/function/dump"
	"github.com/luagate/luagate/internal/testenv"
	"github.com/luagate/luagate/luavm"
)

// do serves FUNCTION with these arguments.
func do(r *function.Registry, p resp.Protocol, words ...string) resp.Value {
	serve := map[string]func([][]byte, resp.Protocol) resp.Value{
		"load": r.Load, "list": r.List, "delete": r.Delete, "flush": r.Flush, "dump": r.Dump, "restore": r.Restore,
	}[strings.ToLower(words[0])]
	return serve(command.Args(append([]string{"FUNCTION"}, words...)...), p)
}

func library(name, function string) string {
	return "#!lua name=" + name + "\nredis.register_function('" + function + "', function() return '" + name + "' end)"
}

func payload(codes ...string) string { return string(dump.Encode(codes)) }

func TestCommandsAnswerAsRedisDoes(t *testing.T) {
	testenv.NeedRedis70(t, "payloads have its version, so that any server can restore them")
	described := `#!lua name=Lib
		redis.register_function{function_name = 'f', callback = function() end, description = 'a\0b',
			flags = {'allow-cross-slot-keys', 'no-cluster', 'allow-stale', 'ALLOW-OOM', 'no-writes', 'no-writes'}}`
	server := testenv.StartRedis(t)
	for _, p := range []resp.Protocol{resp.RESP2, resp.RESP3} {
		redis, registry := testenv.Dial(t, server.Addr), function.NewRegistry(nil)
		redis.Do("HELLO", strconv.Itoa(int(p)))
		redis.Do("SET", "key", "value")
		for _, words := range [][]string{
			{"FLUSH"}, {"LIST"}, {"DUMP"},
			{"LOAD", described}, {"LIST"}, {"list", "withcode"}, {"DUMP"},
			{"LIST", "WITHCODE", "LIBRARYNAME", "l?B"}, {"LIST", "LIBRARYNAME", "[K-M]*"}, {"LIST", "LIBRARYNAME", ""},
			{"LIST", "LIBRARYNAME"}, {"LIST", "WITHCODE", "WITHCODE"}, {"LIST", "LIBRARYNAME", "a", "LIBRARYNAME", "b"}, {"LIST", "a\r\nb"},
			{"LOAD", described}, {"LOAD", "#!lua name=Lib\nsyntax error"}, {"LOAD", "REPLACE", "#!lua name=Lib\nsyntax error"},
			{"LOAD", library("other", "F")}, {"LOAD", "NX", described}, {"LOAD", "REPLACE"}, {"LIST"},
			{"LOAD", "replace", "REPLACE", library("Lib", "g")}, {"LIST"},
			{"DELETE", "lib"}, {"DELETE", "Lib"}, {"DELETE", "Lib"},
			{"FLUSH", "async"}, {"FLUSH", "SYNC"}, {"FLUSH", "soon"}, {"flush", "a", "b"},
			{"RESTORE", ""}, {"RESTORE", "not a payload at all"}, {"RESTORE", "", "merge"}, {"restore", "", "a", "b"},
			{"RESTORE", payload()}, {"RESTORE", payload("12")}, {"RESTORE", payload("#!lua name=a\n")},
			{"RESTORE", payload(library("a", "f"), library("a", "g"))}, {"RESTORE", payload(library("a", "f"), library("b", "f"))},
			{"RESTORE", redis.Do("DUMP", "key").Text()}, {"LIST"},
		} {
			if got, want := do(registry, p, words...), redis.Do(append([]string{"FUNCTION"}, words...)...); string(got) != string(want) {
				t.Errorf("%q:\n got %v\nwant %v", words, got, want)
			}
		}
	}
}

func TestAnySeriesOfChangesLeavesWhatItDoesInRedis(t *testing.T) {
	redis := testenv.Dial(t, testenv.StartRedis(t).Addr)
	names, functions := rapid.SampledFrom([]string{"a", "A", "b"}), []string{"f", "F", "g", "h"}
	code := rapid.Custom(func(t *rapid.T) string {
		return library(names.Draw(t, "library"), rapid.SampledFrom(functions).Draw(t, "function"))
	})
	change := rapid.Custom(func(t *rapid.T) []string {
		restored := payload(rapid.SliceOfN(code, 0, 2).Draw(t, "libraries")...)
		return rapid.SampledFrom([][]string{
			{"LOAD", code.Draw(t, "code")}, {"LOAD", "REPLACE", code.Draw(t, "code")}, {"DELETE", names.Draw(t, "name")},
			{"RESTORE", restored}, {"RESTORE", restored, "REPLACE"}, {"RESTORE", restored, "FLUSH"},
		}).Draw(t, "change")
	})
	rapid.Check(t, func(t *rapid.T) {
		var saved []string
		registry := function.NewRegistry(func(codes []string) error { saved = codes; return nil })
		redis.Do("FUNCTION", "FLUSH")
		for _, words := range rapid.SliceOfN(change, 1, 8).Draw(t, "changes") {
			// Of two collisions, Redis names the first in the order of a hash.
			got, want := do(registry, resp.RESP2, words...), redis.Do(append([]string{"FUNCTION"}, words...)...)
			if len(got) != len(want) || got.IsError() != want.IsError() {
				t.Fatalf("%q: got %v, want %v", words, got, want)
			}
		}
		var want []string
		for _, listed := range redis.Do("FUNCTION", "LIST", "WITHCODE").All() {
			want = append(want, listed.Field("library_code").Text())
		}
		if slices.Sort(want); !slices.Equal(registry.Codes(), want) || !slices.Equal(saved, want) {
			t.Fatalf("has %q and saved %q, want %q", registry.Codes(), saved, want)
		}
		for _, name := range functions {
			found, _ := registry.Find([]byte(name))
			if owner := redis.Do("FCALL", name, "0"); (found == nil) != owner.IsError() || found != nil && found.Name() != owner.Text() {
				t.Fatalf("%s is in %v, want %v", name, found, owner)
			}
		}
	})
}

func TestAChangeThatCannotBeSavedHasNoEffect(t *testing.T) {
	registry := function.NewRegistry(func([]string) error { return errors.New("disk full") })
	registry.OnLoad = func(l *luavm.Library) { t.Errorf("%s was put in place", l.Name()) }
	if err := registry.Reload([]string{library("a", "f")}); err != nil {
		t.Fatal(err)
	}
	before, _ := registry.Find([]byte("f"))
	for _, words := range [][]string{
		{"LOAD", library("b", "g")}, {"LOAD", "REPLACE", library("a", "f")}, {"DELETE", "a"}, {"FLUSH"}, {"RESTORE", payload(), "FLUSH"},
	} {
		reply := do(registry, resp.RESP2, words...)
		after, _ := registry.Find([]byte("f"))
		if libraries, functions := registry.Counts(); reply.Text() != "MISCONF luagate cannot save the libraries: disk full" ||
			after != before || libraries != 1 || functions != 1 {
			t.Errorf("%q: %v, with %d libraries", words, reply, libraries)
		}
	}
}

func TestOnLoadSeesOnlyNewLibraries(t *testing.T) {
	registry := function.NewRegistry(nil)
	var seen []string
	registry.OnLoad = func(l *luavm.Library) { seen = append(seen, l.Name()) }
	do(registry, resp.RESP2, "LOAD", library("a", "f"))
	do(registry, resp.RESP2, "RESTORE", payload(library("b", "g")))
	do(registry, resp.RESP2, "DELETE", "a")
	if !slices.Equal(seen, []string{"a", "b"}) {
		t.Errorf("saw %q", seen)
	}
}

func TestReloadSaysWhichLibraryDoesNotLoad(t *testing.T) {
	err := function.NewRegistry(nil).Reload([]string{library("a", "f"), "#!lua name=b\n"})
	if err == nil || err.Error() != "saved library 2 of 2 does not load: ERR No functions registered" {
		t.Error(err)
	}
}
