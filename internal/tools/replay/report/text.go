package report

import (
	"bytes"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/tools/replay/flat"
	"github.com/luagate/luagate/internal/tools/replay/show"
)

// latencyRows bounds the commands and the scripts in the table of latencies.
const latencyRows = 10

// String names a script in a line of text.
func (s Script) String() string {
	if s.Function == "" {
		return s.SHA
	}
	return strings.TrimSpace(s.SHA + " " + show.Request(command.Args(s.Function), Width))
}

// String names a script by its SHA, and its function or first comment.
func (g ScriptGroup) String() string {
	if g.Function != "" || g.Comment == "" {
		return g.Script.String()
	}
	return g.SHA + " " + g.Comment
}

// namedGroup is the Group of a command or of a script.
type namedGroup struct {
	Name string
	Group
}

func (r *Report) groups() (scripts, commands []namedGroup) {
	for _, g := range r.ByScript {
		scripts = append(scripts, namedGroup{g.String(), g.Group})
	}
	for _, g := range r.ByCommand {
		commands = append(commands, namedGroup{g.Command, g.Group})
	}
	return scripts, commands
}

// Text words the report for people, with the verdict first.
func (r *Report) Text() []byte {
	var out bytes.Buffer
	fmt.Fprintln(&out, r.Verdict())
	for _, fact := range r.Coverage() {
		fmt.Fprintf(&out, "  %-14s %s\n", fact.Name+":", fact.Text)
	}
	r.writeDifferences(&out)
	if len(r.ErrorsBy) > 0 {
		out.WriteString("\nErrors, with the first of each\n")
	}
	for _, group := range r.ErrorsBy {
		e := group.First
		fmt.Fprintf(&out, "  %s: %d\n    %s\n      %s\n", group.Command, group.Count, e.Heading(), e.Replayed)
	}
	if r.Skipped > 0 {
		fmt.Fprintf(&out, "\nSkipped %d:\n", r.Skipped)
	}
	for _, fact := range r.Skips() {
		fmt.Fprintf(&out, "  %s: %s\n", fact.Name, fact.Text)
	}
	r.writeLatencies(&out)
	return out.Bytes()
}

// writeDifferences shows each example once.
func (r *Report) writeDifferences(out *bytes.Buffer) {
	shown := map[Example]bool{}
	write := func(e Example) {
		if shown[e] {
			return
		}
		shown[e] = true
		fmt.Fprintf(out, "    %s\n", e.Heading())
		if e.Where != "" {
			fmt.Fprintf(out, "      at:       %s\n", e.Where)
		}
		fmt.Fprintf(out, "      recorded: %s\n      replayed: %s\n", e.Recorded, e.Replayed)
	}
	if len(r.ByCause) > 0 {
		out.WriteString("\nDifferences by likely cause, with the first of each\n")
	}
	for _, group := range r.ByCause {
		fmt.Fprintf(out, "  %s: %d\n", group.Cause.Words(), group.Count)
		write(group.First)
	}
	section := func(title string, groups []namedGroup) {
		for i := 0; i < len(groups) && groups[i].Differences > 0; i++ {
			if i == 0 {
				fmt.Fprintf(out, "\nDifferences by %s\n", title)
			}
			fmt.Fprintf(out, "  %s: %d of %d\n", groups[i].Name, groups[i].Differences, groups[i].Replayed)
			for _, e := range groups[i].Examples {
				write(e)
			}
		}
	}
	scripts, commands := r.groups()
	section("script", scripts)
	section("command", commands)
}

// Heading is the request, behind its position if it has one.
func (e Example) Heading() string {
	if e.Position == 0 {
		return e.Request
	}
	return fmt.Sprintf("#%d %s", e.Position, e.Request)
}

// latencyTable returns rows of a name, a count and percentiles, or nothing if those would mislead.
func (r *Report) latencyTable() (rows [][]string) {
	add := func(name string, f Figures) {
		if f.Latency.Replayed == nil || !r.LatencyComparable {
			return
		}
		row, recorded := []string{name, fmt.Sprint(f.Replayed)}, latencyCells(f.Latency.Recorded)
		for i, replayed := range latencyCells(f.Latency.Replayed) {
			row = append(row, recorded[i]+" / "+replayed)
		}
		rows = append(rows, row)
	}
	add("all", r.Figures)
	scripts, commands := r.groups()
	for _, groups := range [][]namedGroup{commands, scripts} {
		for _, group := range groups[:min(len(groups), latencyRows)] {
			add(group.Name, group.Figures)
		}
	}
	return rows
}

func (r *Report) writeLatencies(out *bytes.Buffer) {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	for i, row := range r.latencyTable() {
		if i == 0 {
			fmt.Fprint(table, "\nLatency, recorded / replayed\tcount\tp50\tp90\tp99\tmax\n")
		}
		fmt.Fprintf(table, "  %s\n", strings.Join(row, "\t"))
	}
	table.Flush()
}

func latencyCells(p *flat.Percentiles) [4]string {
	if p == nil {
		return [4]string{"-", "-", "-", "-"}
	}
	return [4]string{show.Micros(p.P50), show.Micros(p.P90), show.Micros(p.P99), show.Micros(p.Max)}
}
