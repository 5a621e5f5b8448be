package cli

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/luagate/luagate/config"
	"github.com/luagate/luagate/internal/tools/replay"
	"github.com/luagate/luagate/internal/tools/replay/offline"
	"github.com/luagate/luagate/internal/tools/replay/report"
	"github.com/luagate/luagate/internal/tools/replay/source"
	"github.com/luagate/luagate/upstream"
)

type replayCommand struct {
	File string `arg:"" help:"A recording, an AOF or MONITOR text; - for standard input."`

	Target   string `group:"Against a server" placeholder:"URL" env:"LUAGATE_TARGET" help:"The server to replay on, in the forms of --upstream. Its data will change."`
	Speed    speed  `group:"Against a server" placeholder:"N|max" help:"Replay connections concurrently, at N times the recorded pace. Default: in the recorded order, at full speed."`
	Scripts  string `group:"Against a server" placeholder:"auto|local|target" enum:"auto,local,target" default:"auto" help:"Where scripts run. Default: on the target if it has scripting, else in luagate's engine."`
	Admin    bool   `group:"Against a server" help:"Also send FLUSHALL, FLUSHDB, SHUTDOWN, CONFIG SET and other administrative commands."`
	Pipeline int    `group:"Against a server" placeholder:"N" default:"256" help:"Requests that may await their replies on a connection. 1 gives true latencies. Default: ${default}."`

	TargetPasswordFile string `group:"Against a server" placeholder:"FILE" help:"A file that holds the target's password."`
	TargetTLSCA        string `group:"Against a server" placeholder:"FILE" name:"target-tls-ca" help:"Trust this CA for a rediss:// URL, in place of the system's."`
	TargetTLSCert      string `group:"Against a server" placeholder:"FILE" help:"Present this certificate to the target."`
	TargetTLSKey       string `group:"Against a server" placeholder:"FILE" help:"The key for --target-tls-cert."`

	Offline bool     `group:"Without a server" help:"Run each recorded script against its recorded replies."`
	Replace []string `group:"Without a server" placeholder:"SHA=FILE" sep:"none" help:"Run this file in place of a script or function library. Repeatable."`

	JSON     bool            `name:"json" help:"Print the report as JSON."`
	Examples int             `placeholder:"N" default:"3" help:"Differences to show for each command and script. Default: ${default}."`
	Timeout  config.Duration `placeholder:"TIME" default:"30s" help:"How long the target may stay silent, or a script may run offline. Default: ${default}."`
}

type speed replay.Speed

func (s *speed) UnmarshalText(text []byte) error {
	const slowest = 0.001
	spelled := strings.ToLower(strings.TrimSpace(string(text)))
	if spelled == "max" {
		*s = speed(replay.MaxSpeed)
		return nil
	}
	if n, err := strconv.ParseFloat(strings.TrimSuffix(spelled, "x"), 64); err == nil && n >= slowest {
		*s = speed(n)
		return nil
	}
	return fmt.Errorf("%q is not a speed such as 1, 10, 0.5 or max", text)
}

func (c *replayCommand) check() error {
	switch {
	case c.Offline && (replay.Speed(c.Speed) != replay.InOrder || c.Admin || replay.Engine(c.Scripts) == replay.Target):
		return errors.New("--offline uses no server, so it takes none of --speed, --admin and --scripts target")
	case c.Offline && c.Target != "" && c.Target != os.Getenv("LUAGATE_TARGET"):
		return errors.New("--offline uses no server: leave out --target")
	case !c.Offline && len(c.Replace) > 0:
		return errors.New("--replace needs --offline")
	case !c.Offline && c.Target == "":
		return errors.New("name a server with --target URL, or use --offline")
	case (c.TargetTLSCert == "") != (c.TargetTLSKey == ""):
		return errors.New("--target-tls-cert and --target-tls-key need each other")
	case c.Pipeline < 1, c.Timeout <= 0, c.Examples < 0:
		return errors.New("--pipeline and --timeout must be positive, and --examples must not be negative")
	}
	return nil
}

func (c *replayCommand) Run(env *environment) error {
	if err := c.check(); err != nil {
		return badInput(err)
	}
	input, err := source.Open(c.File)
	if err != nil {
		return badInput(err)
	}
	defer input.Close()

	tally := report.NewTally(c.Examples)
	stopProgress := showProgress(env.stderr, tally, input)
	outcome, err := c.replay(env, input, tally)
	stopProgress()
	err = orInterrupted(env, err)
	if outcome != nil {
		if tally.Fill(outcome); err != nil {
			outcome.Error = err.Error()
		}
		err = cmp.Or(err, c.print(env, outcome))
	}
	switch {
	case err != nil:
		return badInput(err)
	case outcome.Differences > 0:
		return &exitError{code: exitFailure}
	}
	return nil
}

func (c *replayCommand) replay(env *environment, input *source.Source, tally *report.Tally) (*report.Report, error) {
	if c.Offline {
		replacements, err := readReplacements(c.Replace)
		if err != nil {
			return nil, err
		}
		return offline.Run(env.ctx, input, offline.Options{Replacements: replacements, Timeout: time.Duration(c.Timeout)}, tally)
	}
	target, err := upstream.Open(c.Target, upstream.Options{
		PasswordFile: c.TargetPasswordFile, CAFile: c.TargetTLSCA, CertFile: c.TargetTLSCert, KeyFile: c.TargetTLSKey,
	})
	if err != nil {
		return nil, fmt.Errorf("--target: %w", err)
	}
	return replay.Run(env.ctx, input, replay.Options{
		Target: target, Speed: replay.Speed(c.Speed), Scripts: replay.Engine(c.Scripts), Admin: c.Admin,
		Pipeline: c.Pipeline, Timeout: time.Duration(c.Timeout),
	}, tally)
}

var replacementForm = regexp.MustCompile(`^([0-9a-fA-F]{40})=(.+)$`)

func readReplacements(pairs []string) (map[string]string, error) {
	replacements := map[string]string{}
	for _, pair := range pairs {
		parts := replacementForm.FindStringSubmatch(pair)
		if parts == nil {
			return nil, fmt.Errorf("--replace %q is not SHA=FILE with the 40 digits of a script's SHA", pair)
		}
		sha := strings.ToLower(parts[1])
		if _, repeated := replacements[sha]; repeated {
			return nil, fmt.Errorf("--replace names %s twice", sha)
		}
		text, err := os.ReadFile(parts[2])
		if err == nil {
			replacements[sha], err = source.DecodeText(text)
		}
		if err != nil {
			return nil, fmt.Errorf("--replace: %w", err)
		}
	}
	return replacements, nil
}

func (c *replayCommand) print(env *environment, outcome *report.Report) error {
	for _, warning := range outcome.Warnings {
		fmt.Fprintln(env.stderr, "luagate: warning:", warning)
	}
	if !c.JSON {
		_, err := env.stdout.Write(outcome.Text())
		return err
	}
	encoder := json.NewEncoder(env.stdout)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(outcome)
}

// showProgress draws nothing unless out is a terminal.
func showProgress(out io.Writer, tally *report.Tally, input *source.Source) (stop func()) {
	const usualColumns = 80
	file, ok := out.(*os.File)
	if !ok || !term.IsTerminal(int(file.Fd())) || os.Getenv("TERM") == "dumb" {
		return func() {}
	}
	columns, _, _ := term.GetSize(int(file.Fd())) // 0 if it is unknown
	return tally.ShowProgress(out, cmp.Or(max(columns, 0), usualColumns), input.Progress)
}

// orInterrupted names a signal as the cause of whatever failure it has led to.
func orInterrupted(env *environment, err error) error {
	if err != nil && env.ctx.Err() != nil {
		return errors.New("interrupted")
	}
	return err
}
