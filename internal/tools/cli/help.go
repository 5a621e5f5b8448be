package cli

import (
	"slices"

	"github.com/alecthomas/kong"
)

const description = `A Redis proxy that runs Lua scripts itself, so that the server behind it needs no scripting.

Start it with a private redis-server, or in front of yours, and connect to port 6380:

	luagate
	luagate --upstream redis://127.0.0.1:6379
	redis-cli -p 6380 EVAL "return redis.call('INCR', KEYS[1])" 1 visits

The flags below are those of serve. Each is also a variable (--max-clients is LUAGATE_MAX_CLIENTS) and a key in the --config file. A flag beats a variable, which beats the file.`

// printHelp shows the flags of serve on the first page too, as they need no subcommand.
func printHelp(options kong.HelpOptions, parsed *kong.Context) error {
	if app := parsed.Model; parsed.Selected() == nil {
		own := app.Flags
		defer func() { app.Flags = own }()
		app.Flags = slices.Concat(own, app.DefaultCmd.Flags)
		options.Compact, options.FlagsLast = true, true
	}
	return kong.DefaultHelpPrinter(options, parsed)
}
