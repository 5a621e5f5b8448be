package report

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/tools/replay/flat"
	"github.com/luagate/luagate/internal/tools/replay/show"
)

// latencyRows bounds the commands and the scripts in the table of latencies.
const latencyRows = 10

var reasonWords = map[Reason]string{
	Administrative: "administrative (--admin sends them)",
	Credentials:    "holding credentials",
	Connection:     "about their connection only",
	NotApplied:     "not applied when recorded",
	UnknownScript:  "scripts that the input does not hold",
}

// String names a script in a line of text.
func (s Script) String() string {
	if s.Function == "" {
		return s.SHA
	}
	return strings.TrimSpace(s.SHA + " " + show.Request(command.Args(s.Function), Width))
}

// Text words the report for people, with the verdict last.
func (r *Report) Text() []byte {
	var out bytes.Buffer
	r.writeFigures(&out)
	r.writeSkips(&out)
	r.writeLatencies(&out)
	r.writeDifferences(&out)
	verdict := "No differences"
	if r.Differences > 0 {
		verdict = show.Count(r.Differences, "difference")
	}
	if r.Error != "" {
		verdict += " before the replay stopped"
	}
	fmt.Fprintf(&out, "\n%s.\n", verdict)
	return out.Bytes()
}

func (r *Report) writeFigures(out *bytes.Buffer) {
	thing, how := "command", map[Mode]string{Ordered: "in order", Concurrent: "concurrently", Offline: "offline"}[r.Mode]
	if r.Mode == Offline {
		thing = "script run"
	}
	fmt.Fprintf(out, "Replayed %s %s in %.2fs (%.0f a second).\n",
		show.Count(r.Replayed, thing), how, r.Seconds, float64(r.Replayed)/max(r.Seconds, 1e-9))
	if r.Compared == 0 && r.Replayed > 0 {
		fmt.Fprintf(out, "The input has no replies to compare. The target answered with %s.\n", show.Count(r.Errors, "error"))
	}
	if len(r.ByScript) > 0 && r.Mode != Offline {
		out.WriteString("Scripts ran " + map[string]string{"local": "in luagate's engine", "target": "on the target"}[r.Scripts])
		if r.ByCalls > 0 {
			fmt.Fprintf(out, ", except for %d whose recorded calls were sent in their place", r.ByCalls)
		}
		out.WriteString(".\n")
	}
}

func (r *Report) writeSkips(out *bytes.Buffer) {
	const named = 8
	if r.Skipped > 0 {
		fmt.Fprintf(out, "\nSkipped %d:\n", r.Skipped)
	}
	var commands []string
	for i, skip := range r.SkippedBy {
		commands = append(commands, fmt.Sprintf("%d %s", skip.Count, skip.Command))
		if i+1 == len(r.SkippedBy) || r.SkippedBy[i+1].Reason != skip.Reason {
			if len(commands) > named {
				commands = append(commands[:named], "...")
			}
			fmt.Fprintf(out, "  %s: %s\n", reasonWords[skip.Reason], strings.Join(commands, ", "))
			commands = nil
		}
	}
}

func (r *Report) writeLatencies(out *bytes.Buffer) {
	if r.Latency.Replayed == nil {
		return
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprint(table, "\nLatency, recorded / replayed\tcount\tp50\tp90\tp99\tmax\n")
	row := func(name string, f Figures) {
		if f.Latency.Replayed == nil {
			return
		}
		fmt.Fprintf(table, "  %s\t%d", name, f.Replayed)
		recorded := latencyCells(f.Latency.Recorded)
		for i, replayed := range latencyCells(f.Latency.Replayed) {
			fmt.Fprintf(table, "\t%s / %s", recorded[i], replayed)
		}
		fmt.Fprintln(table)
	}
	row("all", r.Figures)
	for _, group := range r.ByCommand[:min(len(r.ByCommand), latencyRows)] {
		row(group.Command, group.Figures)
	}
	for _, group := range r.ByScript[:min(len(r.ByScript), latencyRows)] {
		row(group.String(), group.Figures)
	}
	table.Flush()
}

func latencyCells(p *flat.Percentiles) [4]string {
	if p == nil {
		return [4]string{"-", "-", "-", "-"}
	}
	return [4]string{show.Micros(p.P50), show.Micros(p.P90), show.Micros(p.P99), show.Micros(p.Max)}
}

func (r *Report) writeDifferences(out *bytes.Buffer) {
	if r.Differences == 0 {
		return
	}
	underScripts := map[int64]bool{}
	for _, group := range r.ByScript {
		for _, example := range group.Examples {
			underScripts[example.Position] = true
		}
	}
	out.WriteString("\nDifferences by command\n")
	for _, group := range r.ByCommand {
		group.Examples = slices.DeleteFunc(slices.Clone(group.Examples), func(e Example) bool { return underScripts[e.Position] })
		group.write(out, group.Command)
	}
	if len(r.ByScript) > 0 && r.ByScript[0].Differences > 0 {
		out.WriteString("\nDifferences by script\n")
	}
	for _, group := range r.ByScript {
		group.write(out, group.String())
	}
}

func (g Group) write(out *bytes.Buffer, name string) {
	if g.Differences == 0 {
		return
	}
	fmt.Fprintf(out, "  %s: %d of %d\n", name, g.Differences, g.Replayed)
	for _, e := range g.Examples {
		fmt.Fprintf(out, "    #%d %s\n", e.Position, e.Request)
		if e.Where != "" {
			fmt.Fprintf(out, "      at:       %s\n", e.Where)
		}
		fmt.Fprintf(out, "      recorded: %s\n      replayed: %s\n", e.Recorded, e.Replayed)
	}
}
