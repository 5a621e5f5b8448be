package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/alecthomas/kong"
	"golang.org/x/sys/unix"

	"github.com/luagate/luagate/config"
	"github.com/luagate/luagate/internal/serve/keyring"
	"github.com/luagate/luagate/internal/system/child"
	"github.com/luagate/luagate/upstream"
)

// validateCommand takes all that serve does. It binds, locks and creates nothing,
// so it may run beside the luagate whose settings it checks.
type validateCommand serveCommand

func (v *validateCommand) Run(env *environment, parsed *kong.Context) error {
	unknown, err := (*serveCommand)(v).complete(parsed, os.Environ())
	if err == nil {
		err = checkFiles(config.Config(v.Settings))
	}
	if err != nil {
		return badInput(err)
	}
	for _, name := range unknown {
		fmt.Fprintf(env.stderr, "luagate: ignoring %s, which is not a setting\n", plainKey(name))
	}
	_, err = fmt.Fprintln(env.stdout, "The settings are valid.")
	return err
}

func checkFiles(c config.Config) error {
	if _, err := keyring.Read(c); err != nil {
		return err
	}
	if c.Upstream == "" && child.ServerPath() == "" {
		return upstream.ErrNoRedisServer
	}
	if err := checkWritable(c.StateDir, true); c.StateDir != "" && err != nil {
		return fmt.Errorf("--state-dir cannot be written: %w", err)
	}
	for _, file := range []struct{ flag, path string }{{"journal", c.Journal}, {"record", c.Record}} {
		inStateDir := c.StateDir != "" && filepath.Dir(file.path) == filepath.Clean(c.StateDir) // which serve creates first
		if err := checkWritable(file.path, false); file.path != "" && err != nil {
			return fmt.Errorf("--%s cannot be written: %w", file.flag, err)
		} else if _, err := os.Stat(filepath.Dir(file.path)); err != nil && !inStateDir {
			return fmt.Errorf("--%s has no directory: %w", file.flag, err)
		}
	}
	return nil
}

// checkWritable asks of a path that does not exist whether it could be created.
func checkWritable(path string, wantDir bool) error {
	info, err := os.Stat(path)
	switch parent := filepath.Dir(path); {
	case errors.Is(err, fs.ErrNotExist) && parent != path:
		return checkWritable(parent, true)
	case err != nil:
		return err
	case info.IsDir() && !wantDir:
		err = unix.EISDIR
	case !info.IsDir() && wantDir:
		err = unix.ENOTDIR
	default:
		err = unix.Access(path, unix.W_OK)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}
