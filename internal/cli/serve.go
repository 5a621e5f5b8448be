package cli

import (
	"io"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/luagate/luagate/config"
	"github.com/luagate/luagate/proxy"
)

type serveCommand struct {
	Settings config.Config `embed:""`

	LogLevel  string `group:"Monitoring" placeholder:"debug|info|warn|error" enum:"debug,info,warn,error" default:"info" help:"The least level that is logged. Default: ${default}."`
	LogFormat string `group:"Monitoring" placeholder:"text|json" enum:"text,json" default:"text" help:"The form of the log, which goes to standard error. Default: ${default}."`
}

func (s *serveCommand) Run(env *environment) error {
	if err := s.Settings.Validate(); err != nil {
		return badInput(err)
	}
	p, err := proxy.New(s.Settings, s.logger(env.stderr))
	if err != nil {
		return err
	}
	return p.Run(env.ctx)
}

// logger writes fields as JSON in either format, so no text in them can forge a line.
func (s *serveCommand) logger(out io.Writer) *zap.Logger {
	level, _ := zapcore.ParseLevel(s.LogLevel) // kong has checked it
	layout := zap.NewProductionEncoderConfig()
	layout.EncodeTime, layout.EncodeDuration = zapcore.ISO8601TimeEncoder, zapcore.StringDurationEncoder
	encoder := zapcore.NewConsoleEncoder(layout)
	if s.LogFormat == "json" {
		encoder = zapcore.NewJSONEncoder(layout)
	}
	return zap.New(zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(out)), level))
}
