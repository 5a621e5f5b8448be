package cli

import (
	"cmp"
	"errors"
	"io"
	"os"
	"reflect"

	"github.com/alecthomas/kong"

	"github.com/luagate/luagate/config"
	"github.com/luagate/luagate/internal/redis/guarantee"
	"github.com/luagate/luagate/internal/redis/lanes"
	"github.com/luagate/luagate/internal/serve/keyring"
	"github.com/luagate/luagate/internal/tools/doctor"
	"github.com/luagate/luagate/upstream"
)

// doctorCommand has serve's flags for reaching an upstream, and reads the same variables and file.
type doctorCommand struct {
	Upstream             string        `placeholder:"URL" help:"The server to examine: redis://[USER:PASSWORD@]HOST:PORT, rediss://..., unix:///PATH, redis+sentinel://HOST:PORT,HOST:PORT/NAME or HOST:PORT."`
	Config               string        `placeholder:"FILE" help:"Take these settings from serve's TOML file."`
	UpstreamPassword     config.Secret `placeholder:"TEXT" help:"The upstream's password. Prefer the environment variable or the file: other users can see flags."`
	UpstreamPasswordFile string        `placeholder:"FILE" help:"A file that holds the upstream's password."`
	UpstreamLacks        []string      `placeholder:"NAME" help:"Features that are taken as missing, and not tried, for a backend that a trial would harm."`
	ScratchKey           bool          `help:"Prove that --isolation watch can be used. That sets a key of luagate's own, and deletes it again."`
	UpstreamTLSCA        string        `placeholder:"FILE" name:"upstream-tls-ca" help:"Trust this CA for rediss:// URLs, in place of the system's."`
	UpstreamTLSCert      string        `placeholder:"FILE" help:"Present this certificate to rediss:// servers."`
	UpstreamTLSKey       string        `placeholder:"FILE" help:"The key for --upstream-tls-cert."`
}

func (d *doctorCommand) Run(env *environment, parsed *kong.Context) error {
	settings := newSettings(parsed)
	variables, _ := settings.variables(os.Environ())     // the others are serve's
	for _, flag := range parsed.Model.DefaultCmd.Flags { // the file has serve's keys too
		settings.flags[flag.Name] = cmp.Or(settings.flags[flag.Name], flag)
	}
	if err := settings.applyWithFile(variables, &d.Config); err != nil {
		return badInput(err)
	}
	endpoint, err := d.endpoint(settings.flags["mirror"].Target.Interface().([]string))
	if err != nil {
		return badInput(settings.locate(err))
	}
	lacks, _ := lanes.AbilitiesNamed(d.UpstreamLacks) // they have been checked
	findings, err := doctor.Examine(env.ctx, endpoint, upstream.ProbeOptions{Lacks: lacks, MayWrite: d.ScratchKey})
	if err != nil {
		return err
	}
	given := func(name string) reflect.Value { return settings.flags[name].Target }
	findings.Settings = guarantee.Settings{
		Watches: given("isolation").String() == "watch", Unbuffered: !given("buffer-writes").Bool(),
		AllowShared: given("allow-shared-upstream").Bool(), BusyServer: given("busy-scope").String() == "server",
	}
	_, err = io.WriteString(env.stdout, findings.Report())
	return err
}

// endpoint takes the mirrors, as the certificates in a file may be for those alone.
func (d *doctorCommand) endpoint(mirrors []string) (upstream.Endpoint, error) {
	if d.Upstream == "" {
		return upstream.Endpoint{}, errors.New("doctor needs a server to examine: give --upstream URL or --config FILE, or set LUAGATE_UPSTREAM")
	}
	settings := config.Default()
	settings.Upstream, settings.UpstreamPassword, settings.UpstreamPasswordFile = d.Upstream, d.UpstreamPassword, d.UpstreamPasswordFile
	settings.UpstreamTLSCert, settings.UpstreamTLSKey = d.UpstreamTLSCert, d.UpstreamTLSKey
	settings.UpstreamLacks, settings.Mirror = d.UpstreamLacks, mirrors
	if err := settings.Validate(); err != nil {
		return upstream.Endpoint{}, err
	}
	settings.UpstreamTLSCA = d.UpstreamTLSCA // doctor lets it stand beside a plain URL
	return keyring.ReadUpstream(settings)
}
