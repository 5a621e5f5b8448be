package cli

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/luagate/luagate/config"
	"github.com/luagate/luagate/internal/tools/replay"
	"github.com/luagate/luagate/internal/tools/replay/offline"
	"github.com/luagate/luagate/internal/tools/replay/replace"
	"github.com/luagate/luagate/internal/tools/replay/report"
	"github.com/luagate/luagate/internal/tools/replay/source"
	"github.com/luagate/luagate/upstream"
)

type replayCommand struct {
	Files []string `arg:"" name:"file" sep:"none" help:"Recordings, AOFs or their directory, an RDB file or MONITOR text, in order; - for standard input."`

	Target   string `group:"Against a server" placeholder:"URL" env:"LUAGATE_TARGET" help:"The server to replay on, in the forms of --upstream. Its data will change."`
	Speed    speed  `group:"Against a server" placeholder:"N|max" help:"Replay connections concurrently, at N times the recorded pace. Default: in the recorded order, at full speed."`
	Scripts  string `group:"Against a server" placeholder:"auto|local|target" enum:"auto,local,target" default:"auto" help:"Where scripts run. Default: on the target if it has scripting, else in luagate's engine."`
	Admin    bool   `group:"Against a server" help:"Also send FLUSHALL, FLUSHDB, SHUTDOWN, CONFIG SET and other administrative commands."`
	Pipeline int    `group:"Against a server" placeholder:"N" default:"256" help:"Requests that may await their replies on a connection. 1 gives true latencies. Default: ${default}."`

	CompareData string `group:"Against a server" placeholder:"URL" help:"At the end, compare the target's keys with those of this server."`

	TargetPasswordFile string `group:"Against a server" placeholder:"FILE" help:"A file that holds the target's password."`
	TargetTLSCA        string `group:"Against a server" placeholder:"FILE" name:"target-tls-ca" help:"Trust this CA for a rediss:// URL, in place of the system's."`
	TargetTLSCert      string `group:"Against a server" placeholder:"FILE" help:"Present this certificate to the target."`
	TargetTLSKey       string `group:"Against a server" placeholder:"FILE" help:"The key for --target-tls-cert."`

	Offline bool `group:"Without a server" help:"Run each recorded script against its recorded replies."`

	Replace  []string        `placeholder:"OLD=FILE" sep:"none" help:"Run this file in place of a script or library. OLD is its SHA or the beginning of that, its name, or its old file. Repeatable."`
	HTML     string          `name:"html" placeholder:"FILE" help:"Also write the report as one web page."`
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
	case c.Offline && c.CompareData != "":
		return errors.New("--compare-data needs --target, not --offline")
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
	input, err := source.Open(c.Files...)
	if err != nil {
		return badInput(err)
	}
	defer input.Close()
	replacements, err := replace.Read(c.Replace)
	if err != nil {
		return badInput(err)
	}
	if err := c.checkPage(input); err != nil {
		return badInput(fmt.Errorf("--html: %w", err))
	}

	tally := report.NewTally(c.Examples)
	stopProgress := showProgress(env.stderr, tally, input)
	outcome, err := c.replay(env, input, replacements, tally)
	stopProgress()
	err = orInterrupted(env, err)
	if outcome != nil {
		if tally.Fill(outcome); err != nil {
			outcome.Error = err.Error()
		}
		err = cmp.Or(err, c.print(env, outcome), c.writePage(outcome))
	}
	switch {
	case err != nil:
		return badInput(err)
	case outcome.Differences > 0:
		return &exitError{code: exitFailure}
	}
	return nil
}

func (c *replayCommand) replay(env *environment, input *source.Source, replacements *replace.Set, tally *report.Tally) (*report.Report, error) {
	if c.Offline {
		return offline.Run(env.ctx, input, offline.Options{Replacements: replacements, Timeout: time.Duration(c.Timeout)}, tally)
	}
	target, err := upstream.Open(c.Target, upstream.Options{
		PasswordFile: c.TargetPasswordFile, CAFile: c.TargetTLSCA, CertFile: c.TargetTLSCert, KeyFile: c.TargetTLSKey,
	})
	if err != nil {
		return nil, fmt.Errorf("--target: %w", err)
	}
	options := replay.Options{
		Target: target, Speed: replay.Speed(c.Speed), Scripts: replay.Engine(c.Scripts), Admin: c.Admin,
		Pipeline: c.Pipeline, Timeout: time.Duration(c.Timeout), Replacements: replacements,
	}
	if c.CompareData != "" {
		other, err := upstream.Open(c.CompareData, upstream.Options{})
		if err != nil {
			return nil, fmt.Errorf("--compare-data: %w", err)
		}
		options.CompareWith = &other
	}
	return replay.Run(env.ctx, input, options, tally)
}

// checkPage finds out before the replay whether the page can be written.
func (c *replayCommand) checkPage(input *source.Source) error {
	switch {
	case c.HTML == "":
		return nil
	case input.Includes(c.HTML):
		return fmt.Errorf("%s is an input", c.HTML)
	}
	return os.WriteFile(c.HTML, nil, 0o600) // it will hold keys and values
}

func (c *replayCommand) writePage(outcome *report.Report) error {
	if c.HTML == "" {
		return nil
	}
	var page bytes.Buffer
	if err := outcome.WriteHTML(&page); err != nil {
		return err
	}
	return os.WriteFile(c.HTML, page.Bytes(), 0o600)
}

func (c *replayCommand) print(env *environment, outcome *report.Report) error {
	defer printWarnings(env, outcome.Warnings)
	if !c.JSON {
		_, err := env.stdout.Write(outcome.Text())
		return err
	}
	encoder := json.NewEncoder(env.stdout)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	return encoder.Encode(outcome)
}

func printWarnings(env *environment, warnings []string) {
	for _, warning := range warnings {
		fmt.Fprintln(env.stderr, "luagate: warning:", warning)
	}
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
