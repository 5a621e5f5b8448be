// Package check tells a script's author how luagate will run it. It makes no call
// and asks no server.
package check

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/luagate/luagate/internal/lua/dialect"

	"github.com/luagate/luagate/internal/lua/analysis"
	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/luavm"
)

// Topic says what a Note is about.
type Topic string

// The topics, as the output names them.
const (
	Error      Topic = "error"
	Warning    Topic = "warning"
	Roams      Topic = "roams"
	Strict     Topic = "strict"
	RoundTrip  Topic = "round trip"
	EarlyWrite Topic = "early write"
	Watch      Topic = "watch"
)

// Note is one finding.
type Note struct {
	Line  int
	Topic Topic
	Text  string
}

// Result is all that was found, by line.
type Result struct {
	Notes []Note
	Calls int // places that call Redis
}

// Count returns the number of notes on a topic.
func (r Result) Count(topic Topic) (n int) {
	for _, note := range r.Notes {
		if note.Topic == topic {
			n++
		}
	}
	return n
}

// SuitsWatch reports whether nothing was found that --isolation watch would refuse.
func (r Result) SuitsWatch() bool { return r.Count(EarlyWrite)+r.Count(Watch) == 0 }

// Source examines the body of an EVAL, or the code of a function library.
func Source(body string, d *dialect.Dialect) Result {
	if shebang, _, _ := strings.Cut(body, "\n"); strings.HasPrefix(shebang, "#!") && strings.Contains(strings.ToLower(shebang), " name=") {
		return library(body, d)
	}
	script, err := luavm.Compile(body, luavm.ScriptOptions{})
	if err != nil {
		return Result{Notes: []Note{compileError(body, err)}}
	}
	report, u := analysis.Of(script), usesOf(analysis.TreeOf(script))
	result := examine(report, u, d, script.Flags())
	result.Notes = slices.Concat(wrongNames(u, d, false), result.Notes, strictRefusals(report.Sites(), u.replicates))
	slices.SortStableFunc(result.Notes, byLine)
	return result
}

func byLine(a, b Note) int { return cmp.Compare(a.Line, b.Line) }

// library has no notes on strict rules, which do not apply to functions.
func library(code string, d *dialect.Dialect) (result Result) {
	const memoryLimit = 512 << 20 // its top level runs, to register the functions
	compiled, err := luavm.CompileLibrary(code, luavm.LibraryOptions{MemoryLimit: memoryLimit, Dialect: luavm.Dialect(d.Name)})
	if err != nil {
		return Result{Notes: []Note{compileError(code, err)}}
	}
	if compiled.Stateful() {
		result.Notes = []Note{
			{1, Roams, "the library may keep state between calls, so its calls take turns, and send each write by itself"},
			{1, Watch, "--isolation watch refuses its calls, as they cannot start over"},
		}
	}
	u := usesOf(analysis.TreeOf(compiled.Functions()[0]))
	result.Notes = append(result.Notes, wrongNames(u, d, true)...)
	var seen []analysis.Site
	for _, fn := range compiled.Functions() {
		for _, note := range examine(analysis.Of(fn), u, d, fn.Flags()).Notes {
			if !slices.Contains(result.Notes, note) { // functions share helpers
				result.Notes = append(result.Notes, note)
			}
		}
		for _, site := range analysis.Of(fn).Sites() {
			if !slices.Contains(seen, site) {
				seen = append(seen, site)
			}
		}
	}
	result.Calls = len(seen)
	slices.SortStableFunc(result.Notes, byLine)
	return result
}

func examine(report *analysis.Report, u *uses, d *dialect.Dialect, flags luavm.Flags) Result {
	sites := report.Sites()
	result := Result{Calls: len(sites), Notes: slices.Concat(wrongCalls(sites, u, d, flags), roundTrips(sites), earlyWrites(sites, u.speaksRESP3))}
	result.Notes = append(result.Notes, blindSpots(sites)...)
	for _, reason := range report.Roams(command.Builtin()) {
		result.Notes = append(result.Notes, Note{reason.Line, Roams, reason.Text})
	}
	return result
}

var placedError = regexp.MustCompile(`(?s)user_(?:script|function):(\d+): (.*)`)

func compileError(body string, err error) Note {
	note := Note{1, Error, strings.TrimPrefix(err.Error(), "ERR ")}
	if match := placedError.FindStringSubmatch(err.Error()); match != nil {
		note.Line, _ = strconv.Atoi(match[1]) // the pattern took digits
		note.Text = match[2]
	}
	for _, mark := range []string{"\xef\xbb\xbf", "\xff\xfe", "\xfe\xff"} {
		if strings.HasPrefix(body, mark) {
			note.Text = "the file begins with a byte-order mark, which Redis refuses too: save it as UTF-8 without one"
		}
	}
	return note
}

// commandAt returns nil if the name is computed, or unknown.
func commandAt(site analysis.Site) *command.Command {
	return command.Builtin().Lookup(command.Args(site.Command))
}

func nameAt(site analysis.Site) string {
	return cmp.Or(strings.ToUpper(site.Command), "a computed command")
}

func mayWrite(site analysis.Site) bool {
	cmd := commandAt(site)
	return site.Command == "" || cmd != nil && (cmd.Is(command.Write|command.Replicates) || cmd.IsContainer())
}

// mayFollow reports whether site b can run after site a. Only straight code at
// the top level is sure to run in the order of its lines.
func mayFollow(sites []analysis.Site, a, b int) bool {
	return b > a || sites[a].InFunction || sites[b].InFunction || sites[a].InLoop && sites[b].InLoop
}

// strictRefusals finds the writes that may follow a command like TIME. switched
// is the line of redis.replicate_commands, or 0.
func strictRefusals(sites []analysis.Site, switched int) (notes []Note) {
	writes := func(site analysis.Site) bool { return commandAt(site) != nil && commandAt(site).Is(command.Write) }
	if switched != 0 && !slices.ContainsFunc(sites, func(s analysis.Site) bool { return writes(s) && s.Line < switched && !s.InFunction }) {
		return nil
	}
	for b, site := range sites {
		for a, earlier := range sites {
			random := commandAt(earlier) != nil && commandAt(earlier).Is(command.Random) || strings.EqualFold(earlier.Command, "pubsub")
			if random && writes(site) && mayFollow(sites, a, b) {
				notes = append(notes, Note{site.Line, Strict, fmt.Sprintf(
					"%s is refused if it runs after %s (line %d); call redis.replicate_commands() before the first write",
					nameAt(site), nameAt(earlier), earlier.Line)})
				break
			}
		}
	}
	return notes
}
