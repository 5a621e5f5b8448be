// Command generate writes the built-in command tables into the current
// directory, from the replies of real servers. Its arguments, or else the words
// of $SERVERS, are their executables: Redis 7.0, later versions of Redis from
// the oldest on, and then those of Valkey.
package main

import (
	"errors"
	"fmt"
	"go/format"
	"log"
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/redis/command"
)

var flagIdentifiers = map[command.Flags]string{
	command.Write: "Write", command.ReadOnly: "ReadOnly", command.DenyOOM: "DenyOOM", command.Admin: "Admin",
	command.NoScript: "NoScript", command.Blocking: "Blocking", command.Stale: "Stale", command.NoAuth: "NoAuth",
	command.AllowBusy: "AllowBusy", command.NoMulti: "NoMulti", command.PubSub: "PubSub",
	command.Module: "Module", command.HiddenKeys: "HiddenKeys",
}

func main() {
	paths := os.Args[1:]
	if len(paths) == 0 {
		paths = strings.Fields(os.Getenv("SERVERS"))
	}
	if len(paths) < 2 {
		log.Fatal("usage: generate REDIS-7.0 LATER-SERVER...")
	}
	var servers []server
	for _, path := range paths {
		s, err := ask(path)
		if err != nil {
			log.Fatalf("%s: %v", path, err)
		}
		servers = append(servers, s)
	}
	builtin := "var builtin = " + specsSource(servers[0].specs)
	if err := errors.Join(write("builtin_gen.go", servers[:1], builtin), write("releases_gen.go", servers[1:], releasesSource(servers))); err != nil {
		log.Fatal(err)
	}
}

func write(path string, servers []server, declaration string) error {
	var titles []string
	for _, s := range servers {
		titles = append(titles, s.title)
	}
	source, err := format.Source(fmt.Appendf(nil, "// Code generated from the COMMAND reply of %s. DO NOT EDIT.\n\npackage command\n\n%s\n",
		strings.Join(titles, ", "), declaration))
	if err != nil {
		return err
	}
	return os.WriteFile(path, source, 0o644)
}

// fork is the last version of Redis that Valkey shares.
const fork = "7.2"

// releasesSource lists how each server differs from the one that it descends from.
func releasesSource(servers []server) string {
	out := "var observed = []release{\n"
	for i, s := range servers[1:] {
		parent := servers[i]
		if parent.product != s.product {
			parent = servers[slices.IndexFunc(servers, func(s server) bool { return s.release == fork })]
		}
		changes := s.changesSince(parent)
		for _, release := range slices.Sorted(maps.Keys(changes)) {
			out += fmt.Sprintf("{%q, %s, %s},\n", s.product, strings.Replace(release, ".", ", ", 1), specsSource(changes[release]))
		}
	}
	return out + "}"
}

// changesSince returns the commands that differ, by release. A new one may be from a release between the two.
func (s server) changesSince(parent server) map[string][]command.Spec {
	changes := map[string][]command.Spec{}
	for _, spec := range s.specs {
		release := s.release
		switch at := slices.IndexFunc(parent.specs, func(old command.Spec) bool { return old.Name == spec.Name }); {
		case at >= 0 && reflect.DeepEqual(parent.specs[at], spec):
			continue
		case at < 0 && s.since[spec.Name] > parent.release:
			release = min(release, s.since[spec.Name])
		}
		changes[release] = append(changes[release], spec)
	}
	return changes
}

func specsSource(specs []command.Spec) string {
	out := "[]Spec{\n"
	for _, spec := range specs {
		keys := "nil"
		if len(spec.Keys) > 0 {
			keys = strings.NewReplacer("command.KeySpec{Start", "{Start", "command.", "",
				` Keyword:"",`, "", " Counted:false,", "", " Last:0,", "").Replace(fmt.Sprintf("%#v", spec.Keys))
		}
		out += fmt.Sprintf("{%q, %d, %s, %s},\n", spec.Name, spec.Arity, flagsSource(spec.Flags), keys)
	}
	return out + "}"
}

func flagsSource(flags command.Flags) string {
	var names []string
	for _, flag := range slices.Sorted(maps.Keys(flagIdentifiers)) {
		if flags&flag != 0 {
			names = append(names, flagIdentifiers[flag])
		}
	}
	if names == nil {
		return "0"
	}
	return strings.Join(names, "|")
}
