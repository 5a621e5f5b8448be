package report

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/luagate/luagate/internal/tools/replay/flat"
)

const (
	// maxGroups bounds the commands and the scripts that are told apart. As
	// many again get a group of their own for a difference.
	maxGroups = 1000
	// other names the group for the rest.
	other = "(other)"
)

// Outcome is what became of one request that was replayed.
type Outcome struct {
	Command string
	Script  Script // zero for a plain command

	Compared, Failed, ByCalls bool
	// A latency is negative if it is unknown, or says nothing about the server.
	Recorded, Replayed time.Duration
	// Difference is nil if there is none. It is called only if an example is wanted.
	Difference func() Example
}

// Unmeasured is the latency that is left out.
const Unmeasured time.Duration = -1

// Tally counts outcomes. Any goroutine may use it.
type Tally struct {
	examples int

	mu       sync.Mutex // guards the rest
	total    counter
	commands map[string]*counter
	scripts  map[Script]*counter
	skips    map[Skip]int64 // by reason and command
}

type counter struct {
	Group
	recorded, replayed flat.Histogram
}

// NewTally returns a Tally that keeps so many examples for each group.
func NewTally(examples int) *Tally {
	return &Tally{examples: examples, commands: map[string]*counter{}, scripts: map[Script]*counter{}, skips: map[Skip]int64{}}
}

// Add counts a request that was replayed.
func (t *Tally) Add(o Outcome) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.total.add(&o, 0)
	counterOf(t.commands, o.Command, other, &o).add(&o, t.examples)
	if o.Script != (Script{}) {
		counterOf(t.scripts, o.Script, Script{SHA: other}, &o).add(&o, t.examples)
	}
}

func counterOf[K comparable](groups map[K]*counter, key, rest K, o *Outcome) *counter {
	if c := groups[key]; c != nil {
		return c
	}
	if len(groups) >= 2*maxGroups || len(groups) >= maxGroups && o.Difference == nil {
		key = rest
	}
	if groups[key] == nil {
		groups[key] = new(counter)
	}
	return groups[key]
}

func (c *counter) add(o *Outcome, examples int) {
	c.Replayed++
	c.Compared += oneIf(o.Compared)
	c.Errors += oneIf(o.Failed)
	c.ByCalls += oneIf(o.ByCalls)
	c.Differences += oneIf(o.Difference != nil)
	if o.Recorded >= 0 {
		c.recorded.Add(o.Recorded)
	}
	if o.Replayed >= 0 {
		c.replayed.Add(o.Replayed)
	}
	if o.Difference != nil && len(c.Examples) < examples {
		c.Examples = append(c.Examples, o.Difference())
	}
}

func oneIf(condition bool) int64 {
	if condition {
		return 1
	}
	return 0
}

// Skip counts a request that was not sent.
func (t *Tally) Skip(reason Reason, command string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	key := Skip{Reason: reason, Command: command}
	if t.skips[key] == 0 && len(t.skips) >= maxGroups {
		key.Command = other
	}
	t.skips[key]++
}

// Fill puts the figures into a report. Groups with more differences come first, then larger ones.
func (t *Tally) Fill(r *Report) {
	t.mu.Lock()
	defer t.mu.Unlock()
	r.Figures = t.total.group().Figures
	r.Warnings = append([]string{}, r.Warnings...)
	r.SkippedBy, r.ByCommand, r.ByScript = []Skip{}, []CommandGroup{}, []ScriptGroup{}
	for skip, count := range t.skips {
		r.SkippedBy, r.Skipped = append(r.SkippedBy, Skip{skip.Reason, skip.Command, count}), r.Skipped+count
	}
	for name, c := range t.commands {
		r.ByCommand = append(r.ByCommand, CommandGroup{name, c.group()})
	}
	for script, c := range t.scripts {
		r.ByScript = append(r.ByScript, ScriptGroup{script, c.group()})
	}
	slices.SortFunc(r.SkippedBy, func(a, b Skip) int {
		return cmp.Or(cmp.Compare(a.Reason, b.Reason), cmp.Compare(b.Count, a.Count), cmp.Compare(a.Command, b.Command))
	})
	slices.SortFunc(r.ByCommand, func(a, b CommandGroup) int {
		return cmp.Or(a.rank(b.Figures), cmp.Compare(a.Command, b.Command))
	})
	slices.SortFunc(r.ByScript, func(a, b ScriptGroup) int {
		return cmp.Or(a.rank(b.Figures), cmp.Compare(a.SHA, b.SHA), cmp.Compare(a.Function, b.Function))
	})
}

func (f Figures) rank(g Figures) int {
	return cmp.Or(cmp.Compare(g.Differences, f.Differences), cmp.Compare(g.Replayed, f.Replayed))
}

func (c *counter) group() Group {
	g := Group{Figures: c.Figures, Examples: append([]Example{}, c.Examples...)}
	g.Latency = Latency{Recorded: c.recorded.Percentiles(), Replayed: c.replayed.Percentiles()}
	return g
}
