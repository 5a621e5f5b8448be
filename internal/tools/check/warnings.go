package check

import (
	"fmt"
	"slices"
	"strings"

	"github.com/luagate/luagate/internal/lua/analysis"
	"github.com/luagate/luagate/internal/lua/dialect"
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/luavm"
)

const listNames = `
	local names = {}
	for name in pairs(_G) do names[#names + 1] = name end
	for name in pairs(redis) do names[#names + 1] = 'redis.' .. name end
	return table.concat(names, ' ')`

// namesIn asks the engine for the globals and the fields of redis that a script or a function has.
func namesIn(d *dialect.Dialect, isLibrary bool) ([]string, error) {
	in := luavm.Input{Dialect: luavm.Dialect(d.Name)}
	if !isLibrary {
		script, err := luavm.Compile(listNames, luavm.ScriptOptions{})
		if err != nil {
			return nil, err
		}
		result, err := script.Run(in, nil, nil)
		return strings.Fields(result.Reply.Text()), err
	}
	library, err := luavm.CompileLibrary("#!lua name=l\nredis.register_function('f', function()"+listNames+" end)", luavm.LibraryOptions{Timeout: -1})
	if err != nil {
		return nil, err
	}
	result, err := library.Functions()[0].Run(in, nil, nil)
	return append(strings.Fields(result.Reply.Text()), "redis.register_function"), err
}

// wrongNames warns of the uses of names that raise an error which nothing catches.
func wrongNames(u *uses, d *dialect.Dialect, isLibrary bool) (notes []Note) {
	if u.testsVersion() {
		d = dialect.Valkey8 // it has every name
	}
	known, err := namesIn(d, isLibrary)
	if err != nil {
		return []Note{{1, Error, err.Error()}}
	}
	warn := func(at use, text string) {
		if note := (Note{at.line, Warning, text}); !u.isProtected(at.line) && !slices.Contains(notes, note) {
			notes = append(notes, note)
		}
	}
	for _, read := range u.reads {
		if !slices.Contains(known, read.name) && !u.testsFor(read.name) {
			warn(read, fmt.Sprintf("there is no global %s, and reading one that does not exist is an error", read.name))
		}
	}
	for _, write := range u.writes {
		warn(write, fmt.Sprintf("%s is a global, and globals are read-only; declare it with local", write.name))
	}
	for _, call := range u.calls {
		if !slices.Contains(known, "redis."+call.name) && !u.testsFor(call.name) {
			warn(call, "there is no function redis."+call.name)
		}
	}
	return notes
}

// wrongCalls warns of the calls that are refused whatever the data.
func wrongCalls(sites []analysis.Site, u *uses, d *dialect.Dialect, flags luavm.Flags) (notes []Note) {
	if u.testsVersion() {
		d = dialect.Redis74 // it has every command
	}
	for _, site := range sites {
		if site.Command == "" || site.Protected || site.UnderPcall || u.isProtected(site.Line) {
			continue
		}
		if problem := callProblem(site, d, flags); problem != "" {
			notes = append(notes, Note{site.Line, Warning, problem})
		}
	}
	return notes
}

func callProblem(site analysis.Site, d *dialect.Dialect, flags luavm.Flags) string {
	cmd := command.Builtin().Lookup(command.Args(site.Command, site.Subcommand))
	for _, spec := range d.Commands {
		if strings.EqualFold(spec.Name, site.Command) || strings.EqualFold(spec.Name, site.Command+"|"+site.Subcommand) {
			cmd = &command.Command{Spec: spec}
		}
	}
	switch name := nameAt(site); {
	case cmd == nil && strings.Contains(name, "."): // a module's
	case cmd == nil:
		return name + " is not a command of " + d.Name
	case cmd.IsContainer() && site.Subcommand != "":
		return name + " has no subcommand " + strings.ToUpper(site.Subcommand) + " that a script can call"
	case site.Words > 0 && !cmd.Accepts(site.Words):
		return fmt.Sprintf("%d is a wrong number of arguments for %s", site.Words-1, name)
	case !d.Allows(cmd.Name, cmd.Is(command.NoScript)):
		return name + " is not allowed in a script"
	case flags.NoWrites && cmd.Is(command.Write|command.Replicates):
		return name + " counts as a write, which the flag no-writes forbids"
	}
	return ""
}
