package cli

import (
	"errors"

	"github.com/luagate/luagate/internal/tools/inspect"
	"github.com/luagate/luagate/internal/tools/replay/source"
)

type inspectCommand struct {
	Files []string `arg:"" name:"file" sep:"none" help:"Any input of replay; - for standard input."`

	Summary bool `help:"Print the top commands, hot keys and slowest scripts in place of the records."`
	Top     int  `placeholder:"N" default:"10" help:"The length of each list in the summary. Default: ${default}."`
	JSON    bool `name:"json" help:"Print JSON: one line for each record, or the summary as one object."`

	Command []string       `group:"Filters" placeholder:"NAME" help:"Only this command, and scripts that call it. Repeatable."`
	Key     []string       `group:"Filters" placeholder:"PATTERN" sep:"none" help:"Only requests that use a key with this pattern, as for KEYS. Repeatable."`
	Since   inspect.Moment `group:"Filters" placeholder:"TIME" help:"Only from this time on: 2030-01-02T15:04:05Z, or 90s after the first record."`
	Until   inspect.Moment `group:"Filters" placeholder:"TIME" help:"Only before this time."`
}

func (c *inspectCommand) Run(env *environment) error {
	if c.Top < 1 {
		return badInput(errors.New("--top must be at least 1"))
	}
	input, err := source.Open(c.Files...)
	if err != nil {
		return badInput(err)
	}
	defer input.Close()
	filter := inspect.Filter{Commands: c.Command, Keys: c.Key, Since: c.Since, Until: c.Until}
	err = inspect.Run(env.ctx, input, inspect.Options{Filter: filter, JSON: c.JSON, Summary: c.Summary, Top: c.Top}, env.stdout)
	if err != nil {
		return badInput(orInterrupted(env, err))
	}
	printWarnings(env, input.Warnings())
	return nil
}
