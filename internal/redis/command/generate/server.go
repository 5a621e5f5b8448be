package main

import (
	"cmp"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/system/child"
)

// server is what one executable says of itself. A release is written as "7.2".
type server struct {
	title, product, release string
	specs                   []command.Spec
	since                   map[string]string // the release that brought each command
}

var releaseOf = regexp.MustCompile(`^\d+\.\d+`).FindString

func ask(path string) (server, error) {
	dir, err := os.MkdirTemp("", "luagate")
	if err != nil {
		return server{}, err
	}
	defer os.RemoveAll(dir)
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	socket := filepath.Join(dir, "redis.sock")
	wait, err := child.Start(exec.CommandContext(ctx, path, "--port", "0", "--unixsocket", socket, "--dir", dir))
	if err != nil {
		return server{}, err
	}
	defer func() {
		cancel()
		_ = wait() // it was killed just now
	}()

	client := redis.NewClient(&redis.Options{Network: "unix", Addr: socket, Protocol: 2, MaxRetries: 20})
	defer client.Close()
	docs, err := client.DoRaw(ctx, "COMMAND", "DOCS").Result()
	if err != nil {
		return server{}, err
	}
	listing, err := client.DoRaw(ctx, "COMMAND").Result()
	if err != nil {
		return server{}, err
	}
	s := identify(client.InfoMap(ctx, "server"))
	s.noteSince(docs)
	s.specs, err = command.Parse(listing)
	slices.SortFunc(s.specs, func(a, b command.Spec) int { return strings.Compare(a.Name, b.Name) })
	return s, err
}

// identify takes a fork other than Valkey for the Redis that it reports.
func identify(info *redis.InfoCmd) server {
	product, name, version := "redis", "Redis", info.Item("Server", "redis_version")
	if own := info.Item("Server", "valkey_version"); own != "" {
		product, name, version = "valkey", "Valkey", own
	}
	own := info.Item("Server", "redict_version")
	if own != "" {
		name = "Redict"
	}
	return server{title: name + " " + cmp.Or(own, version), product: product, release: releaseOf(version), since: map[string]string{}}
}

func (s server) noteSince(docs resp.Value) {
	for pair := range slices.Chunk(docs.Items(), 2) {
		s.since[strings.ToLower(pair[0].Text())] = releaseOf(pair[1].Field("since").Text())
		s.noteSince(pair[1].Field("subcommands"))
	}
}
