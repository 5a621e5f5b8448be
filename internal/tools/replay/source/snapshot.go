package source

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/redis/wire"
	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/internal/store/dataset"
	"github.com/luagate/luagate/upstream"
)

// readSnapshot has a private server load an RDB file, and reads the data from
// there. The AOFs behind it go into the same load: a server hides the keys
// whose deadline has passed, and those commands may yet give them a later one.
func readSnapshot(ctx context.Context, files []*file, visit func(*capture.Record) error) error {
	first := files[0]
	dir, err := os.MkdirTemp("", "luagate")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	if err := join(filepath.Join(dir, "appendonly.aof"), files); err != nil {
		return err
	}
	private, err := upstream.StartPrivate(upstream.PrivateOptions{DataDir: dir, Scripting: true})
	if err != nil {
		return first.fault(fmt.Errorf("it takes a redis-server to read RDB: %w", err))
	}
	defer func() { _ = private.Stop() }() // its files are thrown away
	capabilities, err := awaitLoaded(ctx, private)
	log, _ := os.ReadFile(filepath.Join(dir, "redis.log")) // without it, messages say less
	if err != nil {
		return cmp.Or(ctx.Err(), first.fault(fmt.Errorf("the redis-server in PATH cannot load it, "+
			"and must be as new as the server that wrote it: %q", complaints(log))))
	}
	if strings.Contains(string(log), "Truncating the AOF") {
		files[len(files)-1].warn("the AOF is cut off: its last command or transaction is not whole, and was left out")
	}
	if err := copyData(ctx, private.Endpoint, capabilities, visit); err != nil {
		return err
	}
	stats, err := lanes.Inquire(ctx, private.Endpoint, "INFO stats")
	if expired := wire.InfoField(stats.Text(), "expired_keys"); expired != "" && expired != "0" {
		first.warn("keys that have expired since, and were left out: %s", expired)
	}
	return err
}

func join(path string, files []*file) error {
	joined, err := os.Create(path)
	if err != nil {
		return err
	}
	defer joined.Close()
	for _, f := range files {
		if _, err := io.Copy(joined, f.contents); err != nil {
			return fmt.Errorf("cannot copy %s for redis-server to load: %w", f.name, err)
		}
	}
	return joined.Close()
}

func awaitLoaded(ctx context.Context, private *upstream.Private) (*upstream.Capabilities, error) {
	for {
		if capabilities, err := upstream.Probe(ctx, private.Endpoint, upstream.ProbeOptions{}); err == nil {
			return capabilities, nil
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-private.Exited():
			return nil, errors.New("it has ended")
		case <-time.After(20 * time.Millisecond):
		}
	}
}

var logWarning = regexp.MustCompile(`(?m)^\d+:M [^#\n]+# (.+)$`)

// complaints returns the last warnings in a server's log.
func complaints(log []byte) string {
	const most = 3
	var lines []string
	for _, match := range logWarning.FindAllSubmatch(log, -1) {
		if line := string(match[1]); !strings.HasPrefix(line, "WARNING") && line != "Server initialized" {
			lines = append(lines, line)
		}
	}
	return strings.Join(lines[max(len(lines)-most, 0):], "; ")
}

func copyData(ctx context.Context, endpoint upstream.Endpoint, capabilities *upstream.Capabilities, visit func(*capture.Record) error) error {
	server, err := dataset.Open(ctx, endpoint, capabilities, time.Minute)
	if err != nil {
		return err
	}
	defer server.Close()
	emit := func(key dataset.Key, args [][]byte) error {
		return visit(&capture.Record{DB: key.DB, Protocol: resp.RESP2, Args: args})
	}
	libraries, err := server.Libraries()
	for _, code := range libraries {
		err = cmp.Or(err, emit(dataset.Key{}, command.Args("FUNCTION", "LOAD", "REPLACE", code)))
	}
	if err != nil {
		return err
	}
	return server.Scan(func(db int, names []string) error { return server.Read(db, names, emit) })
}
