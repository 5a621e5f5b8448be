// Package analysis proves from a syntax tree that a script touches only the
// keys in KEYS, and that a function library keeps no state between calls. It
// may fail to prove a true claim, but never proves a false one.
// It must not know how scripts are compiled, run or locked.
//
// The analysis ignores the order of statements. Each variable, parameter and
// result has a cell, which collects every value that it could ever hold. Tables
// and most library functions are not followed: what goes into them escapes, and
// what comes out is opaque. An opaque value cannot be redis.call or lead to it,
// because a script that lets such a value escape roams for that reason alone.
//
// The proof rests on three facts about the sandbox: globals and libraries are
// read-only, nil and booleans have no metatable, and a command is not sent
// unless all its arguments are strings or numbers.
package analysis

import (
	"cmp"
	"slices"

	"github.com/yuin/gopher-lua/ast"

	"github.com/luagate/luagate/internal/redis/command"
)

// Report is what Analyze found. It does not change, so any goroutine may use it.
type Report struct {
	// reasons holds those that do not depend on the command table.
	reasons  []Reason
	requests []request
}

// Reason is one obstacle to the proof, in words for the script's author.
type Reason struct {
	Line int
	Text string
}

// Site is a place that may call redis.call or redis.pcall, under any name.
type Site struct {
	Line int
	// Command is the name as the script spells it, or "" if it can vary.
	Command string
	// Subcommand is the next word likewise.
	Subcommand string
	// Words counts the name and the arguments, or is 0 if that can vary.
	Words int
	// UnderPcall means that it is pcall which makes the call.
	UnderPcall bool
	// Protected means that the function called may be redis.pcall.
	Protected bool
	Use       Use
	// InLoop means that a loop of the site's own function repeats it.
	InLoop     bool
	InFunction bool
}

// Use says what a script does with the result of a Site.
type Use uint8

const (
	// Used is any use but those below. It includes pcall(redis.call, ...).
	Used Use = iota
	// Discarded means that the call is a statement of its own.
	Discarded
	// Returned means that the call is all that a return statement outside any
	// function returns.
	Returned
)

// Analyze examines a script's tree as the parser made it, before any rewriting.
// It takes time in proportion to the tree's size, and neither changes nor keeps it.
func Analyze(chunk []ast.Stmt) *Report { return analyze(chunk, nil) }

// Watch hears now and then how many bytes an analysis has taken so far, roughly.
// It may end the analysis with a panic.
type Watch func(bytes int64)

func analyze(chunk []ast.Stmt, watch Watch) *Report {
	w := newWalker(watch)
	w.block(chunk)
	w.solve()
	return w.report()
}

// Roams returns, by line, why the script may touch a key outside KEYS when it
// runs with the given commands. The script is confined exactly if there is no reason.
func (r *Report) Roams(table *command.Table) []Reason {
	reasons := slices.Clone(r.reasons)
	for i := range r.requests {
		if text := r.requests[i].objection(table); text != "" {
			reasons = append(reasons, Reason{r.requests[i].Line, text})
		}
	}
	return byLine(reasons)
}

func byLine(reasons []Reason) []Reason {
	slices.SortFunc(reasons, func(a, b Reason) int {
		return cmp.Or(cmp.Compare(a.Line, b.Line), cmp.Compare(a.Text, b.Text))
	})
	return slices.Compact(reasons)
}

// Sites returns the calls of Redis in source order. A script that roams may
// have others, which the analysis could not follow.
func (r *Report) Sites() []Site {
	sites := make([]Site, len(r.requests))
	for i := range r.requests {
		sites[i] = r.requests[i].Site
	}
	return sites
}

func (g *graph) report() *Report {
	slices.SortStableFunc(g.redisCalls, func(a, b *call) int { return cmp.Compare(a.order, b.order) })
	report := &Report{reasons: g.reasons, requests: make([]request, len(g.redisCalls))}
	trustsKeys := false
	for i, c := range g.redisCalls {
		report.requests[i] = newRequest(c)
		trustsKeys = trustsKeys || report.requests[i].usesDeclaredKey()
	}
	if trustsKeys {
		report.reasons = append(report.reasons, g.tampering...)
	}
	return report
}
