// Package cli is the command line: subcommands, flags and exit codes. The work
// itself is done elsewhere.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"
	"github.com/redis/go-redis/v9/logging"

	"github.com/luagate/luagate/internal/system/setting"
	"github.com/luagate/luagate/internal/system/version"
)

// The exit codes besides 0.
const (
	exitFailure  = 1
	exitBadInput = 2
)

type commandLine struct {
	Version kong.VersionFlag `help:"Print the version."`

	Serve    serveCommand    `cmd:"" default:"withargs" help:"Run the proxy. This is the default."`
	Validate validateCommand `cmd:"" help:"Check the settings of serve, and the files that they name, without serving."`
	Doctor   doctorCommand   `cmd:"" help:"Say what an upstream can do, and which guarantees hold with it."`
	Top      topCommand      `cmd:"" help:"Show the scripts of a running luagate, by the time that they take."`
	Replay   replayCommand   `cmd:"" help:"Replay a recording, an AOF or MONITOR text, and compare the replies."`
	Inspect  inspectCommand  `cmd:"" help:"Print or summarise a recording."`
	Check    checkCommand    `cmd:"" help:"Tell a script's author how luagate will run it."`
}

// environment is what every subcommand's Run is given.
type environment struct {
	// ctx ends on the first SIGINT or SIGTERM. A second one ends the process.
	ctx            context.Context
	args           []string
	stdout, stderr io.Writer
}

// exitError ends the process with a code other than exitFailure, or with no message.
type exitError struct {
	code int
	err  error // may be nil
}

func (e *exitError) Error() string { return fmt.Sprint(e.err) }

func badInput(err error) error { return &exitError{exitBadInput, err} }

// Main runs luagate with the arguments after the program's name, and returns its exit code.
func Main(args []string, stdout, stderr io.Writer) int {
	err := run(args, stdout, stderr)
	code := exitFailure
	if exit, ok := errors.AsType[*exitError](err); ok {
		code, err = exit.code, exit.err
	} else if err == nil {
		return 0
	}
	if err != nil {
		fmt.Fprintln(stderr, "luagate:", err)
	}
	return code
}

func run(args []string, stdout, stderr io.Writer) error {
	chosen, err := parse(new(commandLine), args, stdout)
	if err != nil {
		return badInput(err)
	}
	logging.Disable() // go-redis would print what its errors say anyway
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)
	return chosen.Run(&environment{ctx: ctx, args: args, stdout: stdout, stderr: stderr})
}

// parse ends the process after it has served --help or --version.
func parse(line *commandLine, args []string, stdout io.Writer) (*kong.Context, error) {
	parser := kong.Must(line,
		kong.Name("luagate"),
		kong.Description(description),
		kong.Vars{"version": "luagate " + version.String()},
		kong.NamedMapper("urls", kong.MapperFunc(decodeURLs)),
		kong.Help(printHelp),
		kong.Writers(stdout, io.Discard),
	)
	args, err := readFirstWord(args, parser.Model.Children)
	if err != nil {
		return nil, err
	}
	chosen, err := parser.Parse(args)
	if err == nil {
		return chosen, nil
	}
	// kong's errors repeat arguments, so get the same error for harmless ones.
	if _, harmless := parser.Parse(withoutPasswords(args)); harmless != nil {
		err = harmless
	}
	return nil, fmt.Errorf("%w (see luagate --help)", err)
}

// readFirstWord takes help and version for commands. kong would give any unknown word to serve.
func readFirstWord(args []string, commands []*kong.Node) ([]string, error) {
	var names []string
	for _, command := range commands {
		names = append(names, command.Name)
	}
	switch {
	case len(args) == 0 || strings.HasPrefix(args[0], "-") || slices.Contains(names, args[0]):
		return args, nil
	case args[0] == "help":
		return readFirstWord(slices.Concat(args[1:], []string{"--help"}), commands)
	case args[0] == "version":
		return []string{"--version"}, nil
	}
	return nil, fmt.Errorf("%s is not a command: use one of %s, or put --upstream in front of an address and --config in front of a file",
		setting.Quote(args[0]), strings.Join(names, ", "))
}

func withoutPasswords(args []string) []string {
	hidden := make([]string, len(args))
	for i, arg := range args {
		switch flag, value, joined := strings.Cut(arg, "="); {
		case i > 0 && strings.HasSuffix(args[i-1], "-password") && strings.HasPrefix(arg, "-"):
			hidden[i] = "-" + setting.Hidden // it is taken for a flag, and must stay wrong
		case joined && strings.HasPrefix(flag, "--"):
			hidden[i] = flag + "=" + setting.Redact(value)
		default:
			hidden[i] = setting.Redact(arg)
		}
	}
	return hidden
}
