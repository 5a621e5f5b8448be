package cli

import (
	"io"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/luagate/luagate/config"
	"github.com/luagate/luagate/proxy"
)

// unvalidated has no Validate method, which kong would call before the variables
// and the file have been read.
type unvalidated config.Config

type serveCommand struct {
	Settings unvalidated `embed:""`

	Config string `group:"Basics" placeholder:"FILE" help:"Read settings from this TOML file. Its keys are these flags, without the dashes in front."`

	LogLevel  string `group:"Monitoring" placeholder:"debug|info|warn|error" enum:"debug,info,warn,error" default:"info" help:"The least level that is logged. Default: ${default}."`
	LogFormat string `group:"Monitoring" placeholder:"text|json" enum:"text,json" default:"text" help:"The form of the log, which goes to standard error. Default: ${default}."`
}

func (s *serveCommand) Run(env *environment, parsed *kong.Context) error {
	hangUps := make(chan os.Signal, 1) // one that comes during the start waits here
	signal.Notify(hangUps, syscall.SIGHUP)
	defer signal.Stop(hangUps)
	unknown, err := s.complete(parsed, os.Environ())
	if err != nil {
		return badInput(err)
	}
	level := zap.NewAtomicLevelAt(s.level())
	log := s.logger(env.stderr, level)
	for _, name := range unknown {
		log.Warn("ignoring a variable that is not a setting", zap.String("name", name))
	}
	// A proxy keeps little alive, so its collector would run many times a second.
	// This raises the heap at which it starts, and is never resident itself.
	defer runtime.KeepAlive(make([]byte, 8<<20))
	p, err := proxy.New(config.Config(s.Settings), log)
	if err != nil {
		return err
	}
	reloads := &reloader{args: env.args, started: s, proxy: p, log: log, level: level}
	reloads.memoryTotal.Store(int64(s.Settings.ScriptMemoryTotal))
	go reloads.run(env.ctx, hangUps)
	go limitGarbage(env.ctx, &reloads.memoryTotal)
	return p.Run(env.ctx)
}

// complete adds the variables and the file to the flags, and checks the result.
// It returns the LUAGATE_* variables that mean nothing. They are no error, as
// other programs share the environment.
func (s *serveCommand) complete(parsed *kong.Context, environ []string) (unknown []string, err error) {
	settings := newSettings(parsed)
	variables, unknown := settings.variables(environ)
	if err := settings.applyWithFile(variables, &s.Config); err != nil {
		return nil, err
	}
	// A list such as "alice, bob" would otherwise name the user " bob".
	for _, list := range [][]string{s.Settings.Listen, s.Settings.ScriptUsers, s.Settings.ScriptAdmins, s.Settings.ClusterMap} {
		for i := range list {
			list[i] = strings.TrimSpace(list[i])
		}
	}
	return unknown, settings.locate(config.Config(s.Settings).Validate())
}

func (s *serveCommand) level() zapcore.Level {
	level, _ := zapcore.ParseLevel(s.LogLevel) // it has been checked
	return level
}

// logger writes fields as JSON in either format, so no text in them can forge a line.
func (s *serveCommand) logger(out io.Writer, level zap.AtomicLevel) *zap.Logger {
	layout := zap.NewProductionEncoderConfig()
	layout.EncodeTime, layout.EncodeDuration = zapcore.ISO8601TimeEncoder, zapcore.StringDurationEncoder
	encoder := zapcore.NewConsoleEncoder(layout)
	if s.LogFormat == "json" {
		encoder = zapcore.NewJSONEncoder(layout)
	}
	return zap.New(zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(out)), level))
}
