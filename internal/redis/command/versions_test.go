package command_test

import (
	"cmp"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/testenv"
)

func TestTheTableForAVersionIsWhatItsServerLists(t *testing.T) {
	c := testenv.Dial(t, testenv.StartRedis(t).Addr)
	specs, err := command.Parse(c.Do("COMMAND"))
	if err != nil {
		t.Fatal(err)
	}
	product, own := "", ""
	for line := range strings.Lines(c.Do("INFO", "server").Text()) {
		if version, ok := strings.CutPrefix(line, "valkey_version:"); ok {
			product, own = "valkey", strings.TrimSpace(version)
		}
	}
	version := c.InfoField("server", "redis_version")
	listed, builtin := command.NewTable(specs), command.ForVersion(version, product, own)
	for _, spec := range specs {
		want, got := listed.Named([]byte(spec.Name)), builtin.Named([]byte(spec.Name))
		switch {
		case got == nil && command.Known().Named([]byte(spec.Name)) == nil && cmp.Or(own, version) > "8.4.":
			t.Logf("%s is newer than the tables", spec.Name)
		case got == nil:
			t.Errorf("%s is missing", spec.Name)
		case got.Arity != want.Arity || (got.Flags^want.Flags)&^command.DenyOOM != 0 || !reflect.DeepEqual(got.Keys, want.Keys):
			t.Errorf("got %+v, want %+v", got.Spec, want.Spec) // patch releases differ in DenyOOM
		}
	}
}

func TestEachVersionHasItsOwnCommands(t *testing.T) {
	names := strings.Fields("waitaof hexpire hsetex vadd xdelex msetex delex client|capa commandlog delifeq")
	for _, test := range []struct{ version, product, own, want string }{
		{"", "", "", ""},
		{"7.0.15", "", "", ""},
		{"7.2.4", "redict", "7.3.6", "waitaof"},
		{"7.4.1", "", "", "waitaof hexpire"},
		{"8.0.3", "", "", "waitaof hexpire hsetex vadd"},
		{"8.2.0", "", "", "waitaof hexpire hsetex vadd xdelex"},
		{"10.0.0", "", "", "waitaof hexpire hsetex vadd xdelex msetex delex"},
		{"7.2.4", "valkey", "8.0.1", "waitaof client|capa"},
		{"8.1.0", "valkey", "8.1.0", "waitaof client|capa commandlog"},
		{"7.2.4", "valkey", "9.0.0", "waitaof hexpire hsetex client|capa commandlog delifeq"},
		{"7.2.4", "valkey", "9.1.0", "waitaof hexpire hsetex msetex client|capa commandlog delifeq"},
	} {
		table := command.ForVersion(test.version, test.product, test.own)
		has := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return table.Named([]byte(name)) == nil })
		if got := strings.Join(has, " "); got != test.want {
			t.Errorf("%+v: got %q", test, got)
		}
		if table.Named([]byte("hget")).Is(command.FieldsExpire) != slices.Contains(has, "hexpire") {
			t.Errorf("%+v: HGET is wrong about fields that expire", test)
		}
	}
}

func TestAModulesCommandNeedsEverySlotUnlessItIsKnown(t *testing.T) {
	for line, want := range map[string]string{
		"JSON.GET a $": "a", "JSON.MGET a b c $": "a b c", "JSON.MSET a $ 1 b $ 2": "a b", "BF.ADD a x": "a",
		"CMS.MERGE d 2 a b WEIGHTS 1 2": "d a b", "VSIM a ELE e": "a", "TS.RANGE a - +": "a",
		"TS.GET a LATEST": "a all", "TS.ADD a * 1": "a all", "OTHER.GET a b": "a all",
	} {
		args := command.Args(strings.Fields(line)...)
		// As Redis 6 lists a module's command, with its first key alone and no flag "module".
		entry := resp.AppendBulk([]byte("*1\r\n*6\r\n"), string(args[0]))
		specs, err := command.Parse(append(entry, ":-1\r\n*1\r\n+readonly\r\n:1\r\n:1\r\n:1\r\n"...))
		if err != nil {
			t.Fatal(err)
		}
		indexes, all := command.NewTable(specs).Lookup(args).KeyIndexes(nil, args)
		var got []string
		for _, i := range indexes {
			got = append(got, string(args[i]))
		}
		if all {
			got = append(got, "all")
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s: got %q, want %q", line, got, want)
		}
	}
}
