package cli

import (
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"

	"github.com/luagate/luagate/internal/lua/dialect"

	"github.com/luagate/luagate/internal/tools/check"
)

type checkCommand struct {
	Files []string `arg:"" name:"file" help:"The Lua source of a script or of a function library."`

	Dialect   string `enum:"redis-7.0,redis-7.2,redis-7.4,valkey-8" default:"redis-7.0" placeholder:"NAME" help:"Whose Lua to check for: ${enum}. Default: ${default}."`
	Isolation string `enum:"locks,watch" default:"locks" placeholder:"locks|watch" help:"With watch, exit with 1 if that mode may refuse a run. Default: ${default}."`
	FailOn    string `enum:"error,warning" default:"error" placeholder:"error|warning" help:"The least note that makes it exit with 1. Default: ${default}."`
}

// Run exits with 1 if a file does not compile, has a warning under --fail-on warning, or does not suit --isolation. All other notes are advice.
func (c *checkCommand) Run(env *environment) error {
	var outcome error
	for _, path := range c.Files {
		body, err := os.ReadFile(path)
		if err != nil {
			return badInput(err)
		}
		result := check.Source(string(body), dialect.Named(c.Dialect))
		printCheck(env.stdout, path, result)
		if result.Count(check.Error) > 0 || result.Count(check.Topic(c.FailOn)) > 0 || c.Isolation == "watch" && !result.SuitsWatch() {
			outcome = &exitError{code: exitFailure}
		}
	}
	return outcome
}

func printCheck(out io.Writer, path string, result check.Result) {
	for _, note := range result.Notes {
		text := strconv.Quote(note.Text) // it can repeat any byte of the script
		text = strings.NewReplacer(`\"`, `"`, `\\`, `\`).Replace(text[1 : len(text)-1])
		fmt.Fprintf(out, "%s:%d: %s: %s\n", path, note.Line, note.Topic, text)
	}
	if result.Count(check.Error) > 0 {
		return
	}
	reach := "confined to its keys"
	if result.Count(check.Roams) > 0 {
		reach = "roams, so it locks keys as it reaches them"
	}
	fmt.Fprintf(out, "%s: %s; %d of %d calls may cost a round trip, and %d may write early\n",
		path, reach, result.Count(check.RoundTrip), result.Calls, result.Count(check.EarlyWrite))
	if !result.SuitsWatch() {
		fmt.Fprintf(out, "%s: with --isolation watch, a run fails if it comes to an early write or to a note on watch\n", path)
	}
}
