package inspect

import (
	"fmt"
	"io"
	"text/tabwriter"

	"github.com/luagate/luagate/internal/tools/replay/flat"
	"github.com/luagate/luagate/internal/tools/replay/report"
	"github.com/luagate/luagate/internal/tools/replay/show"
)

func (s *summary) writeText(out io.Writer) error {
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	fmt.Fprintf(table, "%s, %s, %s", show.Count(s.Requests, "request"), show.Count(s.ScriptRuns, "script run"), show.Count(s.Errors, "error"))
	if s.First != "" {
		fmt.Fprintf(table, ", in %.2fs from %s", s.Seconds, s.First)
	}
	fmt.Fprintln(table, ".")

	heading := func(rows int, text string) {
		if rows > 0 {
			fmt.Fprintf(table, "\n%s\n", text)
		}
	}
	heading(len(s.Commands), "Top commands\tcount\terrors\tp50\tp99\tmax")
	for _, row := range s.Commands {
		fmt.Fprintf(table, "  %s\t%d\t%d\t%s\n", row.Command, row.Count, row.Errors, latencyCells(row.Latency))
	}
	heading(len(s.HotKeys), "Hot keys\tdb\trequests")
	for _, row := range s.HotKeys {
		fmt.Fprintf(table, "  %s\t%d\t%d", show.Request([][]byte{row.Key}, longestKey), row.DB, row.Count)
		if row.Uncounted > 0 {
			fmt.Fprintf(table, " to %d", row.Count+row.Uncounted)
		}
		fmt.Fprintln(table)
	}
	heading(len(s.Scripts), "Slowest scripts\truns\tcalls\terrors\tp50\tp99\tmax\tbegins")
	for _, row := range s.Scripts {
		fmt.Fprintf(table, "  %s\t%d\t%d\t%d\t%s\t%s\n", report.Script{SHA: row.SHA, Function: row.Function},
			row.Runs, row.Calls, row.Errors, latencyCells(row.Latency), row.Start)
	}
	return table.Flush()
}

func latencyCells(p *flat.Percentiles) string {
	if p == nil {
		return "-\t-\t-"
	}
	return show.Micros(p.P50) + "\t" + show.Micros(p.P99) + "\t" + show.Micros(p.Max)
}
