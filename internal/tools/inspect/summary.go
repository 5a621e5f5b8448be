package inspect

import (
	"cmp"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/luagate/luagate/internal/redis/command"
	"github.com/luagate/luagate/internal/store/capture"
	"github.com/luagate/luagate/internal/tools/replay/flat"
	"github.com/luagate/luagate/internal/tools/replay/show"
	"github.com/luagate/luagate/internal/tools/replay/source"
)

const (
	commandRoom = 2 << 10
	scriptRoom  = 4 << 10
	keyRoom     = 64 << 10
	// longestKey is how much of a key tells it from others.
	longestKey = 256
)

// summary is the JSON of --summary, which is a promise.
type summary struct {
	Format     source.Format `json:"format"`
	First      string        `json:"first,omitempty"`
	Last       string        `json:"last,omitempty"`
	Seconds    float64       `json:"seconds"`
	Requests   int64         `json:"requests"`
	Errors     int64         `json:"errors"`
	ScriptRuns int64         `json:"script_runs"`
	Commands   []commandRow  `json:"commands"`
	HotKeys    []keyRow      `json:"hot_keys"`
	Scripts    []scriptRow   `json:"scripts"`
}

type commandRow struct {
	Command string            `json:"command"`
	Count   int64             `json:"count"`
	Errors  int64             `json:"errors"`
	Latency *flat.Percentiles `json:"latency_us"`
}

type keyRow struct {
	Key show.Bytes `json:"key"`
	DB  int        `json:"db"`
	// The requests that used the key are from Count to Count+Uncounted.
	Count     int64 `json:"count"`
	Uncounted int64 `json:"uncounted"`
}

type scriptRow struct {
	SHA      string            `json:"sha"`
	Function string            `json:"function,omitempty"`
	Runs     int64             `json:"runs"`
	Calls    int64             `json:"calls"`
	Errors   int64             `json:"errors"`
	Total    int64             `json:"total_us"`
	Latency  *flat.Percentiles `json:"latency_us"`
	// Start is the beginning of its text.
	Start string `json:"start"`
}

type commandFigures struct {
	errors  int64
	latency flat.Histogram
}

type scriptFigures struct {
	row     scriptRow
	latency flat.Histogram
}

type summarizer struct {
	out     io.Writer
	options Options
	summary
	first, last time.Time
	commands    *flat.Top[string, commandFigures]
	scripts     *flat.Top[string, scriptFigures]
	// keys are named "DB KEY". Each has the position of the last request that counted for it.
	keys *flat.Top[string, int64]
}

func newSummarizer(out io.Writer, format source.Format, options Options) *summarizer {
	return &summarizer{
		out: out, options: options, summary: summary{Format: format},
		commands: flat.NewTop[string, commandFigures](commandRoom),
		scripts:  flat.NewTop[string, scriptFigures](scriptRoom),
		keys:     flat.NewTop[string, int64](keyRoom),
	}
}

// addData leaves the starting data out, as it is no traffic.
func (*summarizer) addData(*capture.Record) error { return nil }

func (s *summarizer) add(position int64, r *capture.Record) error {
	if position == 0 {
		return nil
	}
	s.Requests++
	if s.first.IsZero() || r.Time.Before(s.first) {
		s.first = r.Time
	}
	if r.Time.After(s.last) {
		s.last = r.Time
	}
	figures := s.commands.Add(show.Name(command.Builtin().Lookup(r.Args), r.Args), 1)
	if r.Reply != nil {
		figures.latency.Add(r.Latency)
	}
	if r.Reply.IsError() {
		figures.errors, s.Errors = figures.errors+1, s.Errors+1
	}
	for i := range r.Runs {
		s.addRun(&r.Runs[i], r.Latency)
	}
	s.addKeys(position, r)
	return nil
}

// addRun gives a script in a transaction the latency of its EXEC.
func (s *summarizer) addRun(run *capture.Run, latency time.Duration) {
	if s.ScriptRuns++; run.SHA == "" {
		return
	}
	figures := s.scripts.Add(run.SHA+run.Function, 1+max(latency.Microseconds(), 0))
	row := &figures.row
	if row.Runs == 0 {
		const shown = 60
		words := strings.Join(strings.Fields(run.Body[:min(len(run.Body), 4*shown)]), " ")
		row.SHA, row.Function, row.Start = run.SHA, run.Function, show.Request(command.Args(words), shown)
	}
	row.Runs, row.Calls = row.Runs+1, row.Calls+int64(len(run.Calls))
	if run.Reply.IsError() {
		row.Errors++
	}
	figures.latency.Add(latency)
}

// addKeys counts a key once for a request, however often its script uses it.
func (s *summarizer) addKeys(position int64, r *capture.Record) {
	db := strconv.Itoa(r.DB)
	eachCommand(r, func(args [][]byte) {
		if len(args) == 2 && command.Equal(args[0], "select") {
			db = string(args[1])
		}
		eachKey(args, func(key []byte) {
			if !s.options.Filter.matches(key) {
				return
			}
			name := db + " " + string(key[:min(len(key), longestKey)])
			if counted := s.keys.Add(name, 0); *counted != position {
				*counted = position
				s.keys.Add(name, 1)
			}
		})
	})
}

func (s *summarizer) end() error {
	if !s.first.IsZero() {
		s.First, s.Last, s.Seconds = show.Time(s.first), show.Time(s.last), s.last.Sub(s.first).Seconds()
	}
	s.Commands, s.HotKeys, s.Scripts = []commandRow{}, []keyRow{}, []scriptRow{}
	for _, e := range s.commands.Heaviest(s.options.Top) {
		s.Commands = append(s.Commands, commandRow{e.Key, e.Weight, e.Value.errors, e.Value.latency.Percentiles()})
	}
	for _, e := range s.keys.Heaviest(s.options.Top) {
		number, key, _ := strings.Cut(e.Key, " ")
		db, _ := strconv.Atoi(number) // a SELECT with anything else has failed
		s.HotKeys = append(s.HotKeys, keyRow{show.Bytes(key), db, e.Weight, e.Missed})
	}
	for _, e := range s.scripts.Heaviest(scriptRoom) {
		row := e.Value.row
		row.Total, row.Latency = e.Value.latency.Total(), e.Value.latency.Percentiles()
		s.Scripts = append(s.Scripts, row)
	}
	slices.SortStableFunc(s.Scripts, func(a, b scriptRow) int { return cmp.Compare(b.Latency.P99, a.Latency.P99) })
	s.Scripts = s.Scripts[:min(len(s.Scripts), s.options.Top)]
	if !s.options.JSON {
		return s.writeText(s.out)
	}
	encoder := newEncoder(s.out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(s.summary)
}
