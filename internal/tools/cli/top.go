package cli

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/luagate/luagate/config"
	"github.com/luagate/luagate/internal/tools/top"
	"github.com/luagate/luagate/upstream"
)

type topCommand struct {
	URL      string          `arg:"" optional:"" default:"127.0.0.1:6380" help:"The luagate, in the forms of --upstream. Default: ${default}."`
	Interval config.Duration `placeholder:"TIME" default:"2s" help:"The time between updates. Default: ${default}."`
	Once     bool            `help:"Print one table, as when the output is no terminal."`

	PasswordFile string `placeholder:"FILE" help:"A file that holds the password."`
	TLSCA        string `placeholder:"FILE" name:"tls-ca" help:"Trust this CA for a rediss:// URL, in place of the system's."`
	TLSCert      string `placeholder:"FILE" help:"Present this certificate."`
	TLSKey       string `placeholder:"FILE" help:"The key for --tls-cert."`
}

func (c *topCommand) Run(env *environment) error {
	if time.Duration(c.Interval) < 100*time.Millisecond {
		return badInput(errors.New("--interval must be at least 100ms"))
	}
	endpoint, err := upstream.Open(c.URL, upstream.Options{PasswordFile: c.PasswordFile, CAFile: c.TLSCA, CertFile: c.TLSCert, KeyFile: c.TLSKey})
	if err != nil {
		return badInput(err)
	}
	size := func() (screen top.Screen) {
		if file, ok := env.stdout.(*os.File); ok {
			if window, err := unix.IoctlGetWinsize(int(file.Fd()), unix.TIOCGWINSZ); err == nil {
				screen = top.Screen{Rows: int(window.Row), Columns: int(window.Col)}
			}
		}
		return screen
	}
	if c.Once || size() == (top.Screen{}) {
		return top.Print(env.ctx, endpoint, env.stdout)
	}
	return top.Follow(env.ctx, endpoint, env.stdout, time.Duration(c.Interval), size)
}
