// Command luagate is a Redis proxy that runs Lua scripts itself.
package main

import (
	"os"

	"github.com/luagate/luagate/internal/tools/cli"
)

func main() { os.Exit(cli.Main(os.Args[1:], os.Stdout, os.Stderr)) }
