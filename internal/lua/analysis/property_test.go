package analysis_test

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/luagate/luagate/internal/lua/analysis"
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/luavm"
)

// recorder is a Host that notes which commands reach outside KEYS.
type recorder struct {
	keys   [][]byte
	keyed  int
	strays []string
}

func (r *recorder) Call(call luavm.Call) (luavm.Reply, error) {
	// Even a refused command gets this reply, so that the script goes on.
	reply := luavm.BulkReply("reply")
	cmd := command.Builtin().Lookup(call.Args)
	if cmd == nil || cmd.Is(command.NoScript) || !cmd.Accepts(len(call.Args)) {
		return reply, nil
	}
	indexes, strayed := cmd.KeyIndexes(nil, call.Args)
	for _, i := range indexes {
		strayed = strayed || !slices.ContainsFunc(r.keys, func(key []byte) bool { return bytes.Equal(key, call.Args[i]) })
	}
	if strayed {
		r.strays = append(r.strays, fmt.Sprintf("%q", call.Args))
	}
	if len(indexes) > 0 {
		r.keyed++
	}
	return reply, nil
}

// inputs includes keys and arguments that a command could read as options.
var inputs = []luavm.Input{
	{Keys: command.Args("k1", "k2", "k3"), Args: command.Args("a", "b", "c")},
	{Keys: command.Args("store", "by"), Args: command.Args("3", "b", "c", "d")},
	{Keys: command.Args("k1", "4"), Args: command.Args("store", "*")},
}

// tally counts scripts, to show that the property is not true for want of cases.
type tally struct{ scripts, confinedWithKeys, strayed int }

func (tally *tally) check(t *rapid.T, body string) {
	script, err := luavm.Compile(body, luavm.ScriptOptions{})
	if err != nil {
		t.Fatalf("%v in:\n%s", err, body)
	}
	confined := len(analysis.Of(script).Roams(command.Builtin())) == 0
	var host recorder
	for _, input := range inputs {
		host.keys = input.Keys
		if _, err := script.Run(input, &host, &luavm.Control{}); err != nil {
			t.Fatal(err)
		}
		if confined && len(host.strays) > 0 {
			t.Fatalf("called confined, but with KEYS %q it sent %s:\n%s", input.Keys, host.strays, body)
		}
	}
	tally.scripts++
	switch {
	case confined && host.keyed > 0:
		tally.confinedWithKeys++
	case len(host.strays) > 0:
		tally.strayed++
	}
}

func TestConfinedScriptsTouchOnlyTheirKeys(t *testing.T) {
	// Each round is rapid's 100 checks: too few to meet every trick.
	const rounds = 20
	for name, generator := range map[string]*rapid.Generator[string]{
		"flows":    scripts(prelude+"$block $block touch(k) touch(KEYS[1]) touch(KEYS[2])", 2),
		"commands": scripts("redis.pcall($name, $words)", 0),
	} {
		t.Run(name, func(t *testing.T) {
			var seen tally
			for range rounds {
				rapid.Check(t, func(t *rapid.T) { seen.check(t, generator.Draw(t, "script")) })
			}
			t.Logf("%+v", seen)
			if least := seen.scripts / 10; seen.confinedWithKeys < least || seen.strayed < least {
				t.Errorf("a tenth of the scripts should be confined and use keys, and a tenth stray: %+v", seen)
			}
		})
	}
}
