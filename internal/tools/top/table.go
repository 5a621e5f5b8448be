package top

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/system/human"
)

type reading struct {
	at      time.Time
	scripts []script
}

type script struct {
	sha, name, lastError                       string
	runs, errors, trips, restarts, earlyWrites int64
	time                                       time.Duration
	// recentRuns and recentTime are since the reading before, or else since luagate's start.
	recentRuns int64
	recentTime time.Duration
}

func parse(reply resp.Value) *reading {
	r := &reading{at: time.Now()}
	for _, entry := range reply.All() {
		text := func(name string) string { return human.Printable(entry.Field(name).Text()) }
		number := func(name string) int64 {
			n, _ := entry.Field(name).Int()
			return n
		}
		r.scripts = append(r.scripts, script{
			sha: text("sha"), name: text("name"), lastError: text("last_error"), runs: number("runs"), errors: number("errors"),
			trips: number("round_trips"), restarts: number("restarts"), earlyWrites: number("early_writes"),
			time: time.Duration(number("total_usec")) * time.Microsecond,
		})
	}
	return r
}

// table has those first that have taken the most time since before, which may be nil.
func table(now, before *reading) []string {
	earlier := map[string]script{}
	if before != nil {
		for _, s := range before.scripts {
			earlier[s.sha] = s
		}
	}
	scripts, allTime := slices.Clone(now.scripts), time.Duration(0)
	for i := range scripts {
		s := &scripts[i]
		s.recentRuns, s.recentTime = s.runs, s.time
		if was := earlier[s.sha]; was.runs <= s.runs && was.time <= s.time { // or else luagate has restarted
			s.recentRuns, s.recentTime = s.runs-was.runs, s.time-was.time
		}
		allTime += s.recentTime
	}
	slices.SortStableFunc(scripts, func(a, b script) int { return cmp.Compare(b.recentTime, a.recentTime) })

	var out strings.Builder
	columns := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	fmt.Fprint(columns, "SHA\tNAME\tTIME\tRUNS/S\tRUNS\tMEAN\tTRIPS\tRESTARTS\tEARLY\tERRORS\tLAST ERROR")
	for _, s := range scripts {
		rate, runs := "-", max(s.runs, 1)
		if before != nil {
			rate = fmt.Sprintf("%.0f", float64(s.recentRuns)/now.at.Sub(before.at).Seconds())
		}
		fmt.Fprintf(columns, "\n%.8s\t%.24s\t%.0f%%\t%s\t%d\t%s\t%.1f\t%d\t%d\t%d\t%s", s.sha, cmp.Or(s.name, "-"),
			100*s.recentTime.Seconds()/max(allTime, 1).Seconds(), rate, s.runs, human.Duration(s.time/time.Duration(runs)),
			float64(s.trips)/float64(runs), s.restarts, s.earlyWrites, s.errors, cmp.Or(s.lastError, "-"))
	}
	_ = columns.Flush() // a Builder takes all
	return strings.Split(out.String(), "\n")
}
