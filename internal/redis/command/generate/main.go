// Command generate writes the built-in command table, from the COMMAND reply
// of a redis-server that it starts from PATH.
package main

import (
	"bytes"
	"context"
	"fmt"
	"go/format"
	"log"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/system/child"
)

var flagIdentifiers = map[command.Flags]string{
	command.Write: "Write", command.ReadOnly: "ReadOnly", command.DenyOOM: "DenyOOM", command.Admin: "Admin",
	command.NoScript: "NoScript", command.Blocking: "Blocking", command.Stale: "Stale", command.NoAuth: "NoAuth",
	command.AllowBusy: "AllowBusy", command.NoMulti: "NoMulti", command.PubSub: "PubSub",
	command.Module: "Module", command.HiddenKeys: "HiddenKeys",
}

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: generate FILE")
	}
	if err := generate(os.Args[1]); err != nil {
		log.Fatal(err)
	}
}

func generate(path string) error {
	version, specs, err := askRedis()
	if err != nil {
		return err
	}
	slices.SortFunc(specs, func(a, b command.Spec) int { return strings.Compare(a.Name, b.Name) })
	var out bytes.Buffer
	fmt.Fprintf(&out, "// Code generated from the COMMAND reply of Redis %s. DO NOT EDIT.\n\n", version)
	out.WriteString("package command\n\nvar builtin = []Spec{\n")
	for _, spec := range specs {
		keys := "nil"
		if len(spec.Keys) > 0 {
			keys = strings.NewReplacer("command.KeySpec{Start", "{Start", "command.", "",
				` Keyword:"",`, "", " Counted:false,", "", " Last:0,", "").Replace(fmt.Sprintf("%#v", spec.Keys))
		}
		fmt.Fprintf(&out, "{%q, %d, %s, %s},\n", spec.Name, spec.Arity, flagsSource(spec.Flags), keys)
	}
	out.WriteString("}\n")
	source, err := format.Source(out.Bytes())
	if err != nil {
		return err
	}
	return os.WriteFile(path, source, 0o644)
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

func askRedis() (version string, specs []command.Spec, err error) {
	dir, err := os.MkdirTemp("", "luagate")
	if err != nil {
		return "", nil, err
	}
	defer os.RemoveAll(dir)
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	socket := filepath.Join(dir, "redis.sock")
	wait, err := child.Start(exec.CommandContext(ctx, "redis-server", "--port", "0", "--unixsocket", socket, "--dir", dir))
	if err != nil {
		return "", nil, err
	}
	defer func() {
		cancel()
		_ = wait() // it was killed just now
	}()

	client := redis.NewClient(&redis.Options{Network: "unix", Addr: socket, Protocol: 2, MaxRetries: 20})
	defer client.Close()
	reply, err := client.DoRaw(ctx, "COMMAND").Result()
	if err != nil {
		return "", nil, err
	}
	specs, err = command.Parse(reply)
	return client.InfoMap(ctx, "server").Item("Server", "redis_version"), specs, err
}
