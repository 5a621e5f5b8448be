package backends

import (
	"slices"
	"testing"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

var scriptingCommands = words("eval evalsha eval_ro evalsha_ro script script|load script|exists script|flush script|kill")

func TestCommandDescribesScriptingAsRedisDoes(t *testing.T) {
	t.Parallel()
	oracle := testenv.Dial(t, testenv.StartRedis(t).Addr)
	for name, start := range map[string]func(*testing.T) backend{
		"no scripting": func(t *testing.T) backend { return redisBackend(t, testenv.NoScripting()...) },
		"no COMMAND": func(t *testing.T) backend {
			return redisBackend(t, testenv.NoScripting(testenv.Without("COMMAND")...)...)
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := testenv.Dial(t, testenv.StartGate(t, "--upstream", start(t).addr).Addr)
			for _, protocol := range []string{"2", "3"} {
				oracle.Do("HELLO", protocol)
				c.Do("HELLO", protocol)
				for _, name := range scriptingCommands {
					compareDescriptions(t, c.Do("COMMAND", "INFO", name).At(0), oracle.Do("COMMAND", "INFO", name).At(0))
				}
				for _, line := range []string{
					"GETKEYS EVAL x 2 a b c", "GETKEYS evalsha_ro x 1 a", "GETKEYS EVAL x 0 a", "GETKEYS EVAL x 0", "GETKEYS EVAL x 3 a",
					"GETKEYS EVAL x y a", "GETKEYS EVAL x", "GETKEYS SCRIPT LOAD x", "GETKEYS nonesuch a", "GETKEYS ZUNIONSTORE d 2 a b",
					"GETKEYS PING a", "GETKEYS GET a b", "GETKEYSANDFLAGS EVAL x 1 a", "GETKEYSANDFLAGS EVAL_RO x 1 a", "INFO nonesuch",
					"LIST x", "LIST FILTERBY x y",
				} {
					args := words("COMMAND " + line)
					if got, want := c.Do(args...), oracle.Do(args...); string(got) != string(want) {
						t.Errorf("COMMAND %s:\n got %v\nwant %v", line, got, want)
					}
				}
			}
			for _, filter := range []string{"", "FILTERBY PATTERN *SHA*", "FILTERBY ACLCAT scripting", "FILTERBY MODULE x"} {
				args := words("COMMAND LIST " + filter)
				if got, want := scriptingIn(c.Do(args...)), scriptingIn(oracle.Do(args...)); !slices.Equal(got, want) {
					t.Errorf("COMMAND LIST %s: got %q, want %q", filter, got, want)
				}
			}
		})
	}
}

func scriptingIn(list resp.Value) (names []string) {
	for _, name := range list.All() {
		if slices.Contains(scriptingCommands, name.Text()) {
			names = append(names, name.Text())
		}
	}
	slices.Sort(names)
	return names
}

// compareDescriptions looks at what clients route by.
func compareDescriptions(t *testing.T, got, want resp.Value) {
	t.Helper()
	const flags, categories, keySpecs, subcommands = 2, 6, 8, 9
	parts := func(entry resp.Value) []string {
		found := []string{entry.At(0).Text(), string(entry.At(1)), string(entry.At(3)), string(entry.At(4)), string(entry.At(5)),
			string(entry.At(categories)), string(entry.At(flags).Kind()), string(entry.At(subcommands).Kind())}
		for _, flag := range entry.At(flags).All() {
			if slices.Contains(words("movablekeys noscript readonly write"), flag.Text()) {
				found = append(found, flag.Text())
			}
		}
		for _, spec := range entry.At(keySpecs).All() {
			found = append(found, string(spec.Field("flags")), string(spec.Field("begin_search")), string(spec.Field("find_keys")))
		}
		slices.Sort(found)
		return found
	}
	count := func(entry resp.Value) int { // luagate may serve Valkey's SCRIPT SHOW without listing it
		return len(slices.DeleteFunc(entry.At(subcommands).Items(), func(sub resp.Value) bool { return sub.At(0).Text() == "script|show" }))
	}
	if got.Len() != want.Len() || count(got) != count(want) || !slices.Equal(parts(got), parts(want)) {
		t.Errorf("COMMAND INFO %s:\n got %q\nwant %q", want.At(0).Text(), parts(got), parts(want))
	}
}

func TestCommandListsScriptingOnceIfLuagatesUserMayNotAsk(t *testing.T) {
	t.Parallel()
	server := testenv.StartRedis(t, "--user", "gate", "on", ">secret", "~*", "&*", "+@all", "-command")
	c := testenv.Dial(t, testenv.StartGate(t, "--upstream", "redis://gate:secret@"+server.Addr).Addr)
	direct := testenv.Dial(t, server.Addr)
	c.Want(string(direct.Do("COMMAND", "COUNT")), "COMMAND", "COUNT")
	// Redis's order changes while it rehashes its table of commands.
	names := func(reply resp.Value) (found []string) {
		for _, item := range reply.All() {
			found = append(found, item.Text()+item.At(0).Text())
		}
		slices.Sort(found)
		return found
	}
	for _, line := range []string{"COMMAND", "COMMAND LIST"} {
		if got, want := names(c.Do(words(line)...)), names(direct.Do(words(line)...)); len(want) == 0 || !slices.Equal(got, want) {
			t.Errorf("%s:\n got %q\nwant %q", line, got, want)
		}
	}
}
