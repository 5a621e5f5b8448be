package report

import (
	"cmp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/luagate/luagate/internal/redis/resp"
	"github.com/luagate/luagate/internal/tools/replay/flat"
	"github.com/luagate/luagate/internal/tools/replay/show"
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
	Body    string // of the script, if it is known
	// Position, Time and Args are the request's in the input.
	Position int64
	Time     time.Time
	Args     [][]byte

	Compared, ByCalls bool
	// Error is the first error among its replies, and Expected means that the input has it too.
	Error    resp.Value
	Expected bool
	// A latency is negative if it is unknown, or says nothing about the server.
	Recorded, Replayed time.Duration
	// Difference is nil if there is none. It is called only if an example is wanted.
	Difference func() Example
	Cause      Cause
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
	causes   []CauseGroup   // in the order of their coming, as the first may explain the rest
	errors   map[[2]string]*ErrorGroup

	scriptRuns, unexpectedErrors int64
	startingData                 *StartingData
	finalData                    *FinalData
	timeline                     timeline
}

type counter struct {
	Group
	comment            string
	recorded, replayed flat.Histogram
}

// NewTally returns a Tally that keeps so many examples for each group.
func NewTally(examples int) *Tally {
	return &Tally{
		examples: examples, commands: map[string]*counter{}, scripts: map[Script]*counter{},
		skips: map[Skip]int64{}, errors: map[[2]string]*ErrorGroup{},
	}
}

// Add counts a request that was replayed.
func (t *Tally) Add(o Outcome) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.total.add(&o, 0)
	counterOf(t.commands, o.Command, other, &o).add(&o, t.examples)
	if o.Script != (Script{}) {
		c := counterOf(t.scripts, o.Script, Script{SHA: other}, &o)
		if c.Replayed == 0 && t.scripts[o.Script] == c {
			c.comment = show.FirstComment(o.Body)
		}
		c.add(&o, t.examples)
		t.scriptRuns += oneIf(!o.ByCalls && !o.Error.HasCode("NOSCRIPT"))
	}
	t.timeline.add(&o)
	t.addError(&o)
	if o.Difference != nil {
		t.addCause(o.Cause, o.Difference)
	}
}

// AddData counts a command of the starting data, of which o has the name, arguments and error.
func (t *Tally) AddData(o Outcome) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.startingData == nil {
		t.startingData = new(StartingData)
	}
	if t.startingData.Commands++; o.Error != nil {
		t.startingData.Errors++
		t.total.Differences++
		t.addError(&o)
		t.addCause(DataRefused, o.errorExample)
	}
}

// AddError shows the error of a command that the replay has sent on its own account.
func (t *Tally) AddError(o Outcome) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.addError(&o)
}

// BeginFinalData comes before AddKey and SkipKey.
func (t *Tally) BeginFinalData() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.finalData = new(FinalData)
}

// AddKey counts a key of the final data. cause is empty if the servers agree.
func (t *Tally) AddKey(cause Cause, example func() Example) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.finalData.Compared++; cause != "" {
		t.finalData.Differences++
		t.total.Differences++
		t.addCause(cause, example)
	}
}

// SkipKey counts a key of the final data that cannot be judged.
func (t *Tally) SkipKey() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.finalData.Skipped++
}

func (t *Tally) addCause(cause Cause, example func() Example) {
	i := slices.IndexFunc(t.causes, func(g CauseGroup) bool { return g.Cause == cause })
	if i < 0 {
		i, t.causes = len(t.causes), append(t.causes, CauseGroup{Cause: cause, First: example()})
	}
	t.causes[i].Count++
}

func (t *Tally) addError(o *Outcome) {
	const maxErrorGroups = 100
	if o.Error == nil {
		return
	}
	t.unexpectedErrors += oneIf(!o.Expected)
	code, _, _ := strings.Cut(o.Error.Text(), " ")
	key := [2]string{o.Command, code}
	if t.errors[key] == nil && len(t.errors) >= maxErrorGroups {
		key = [2]string{other}
	}
	if t.errors[key] == nil {
		t.errors[key] = &ErrorGroup{Command: key[0], First: o.errorExample()}
	}
	t.errors[key].Count++
}

func (o *Outcome) errorExample() Example {
	e := NewExample(o.Position, o.Args, o.Error, o.Error, false)
	if !o.Expected {
		e.Recorded = "(no such error)"
	}
	return e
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
	c.Errors += oneIf(o.Error != nil)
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
	r.ByCause, r.ErrorsBy = append([]CauseGroup{}, t.causes...), []ErrorGroup{}
	r.ScriptRuns, r.StartingData, r.FinalData = t.scriptRuns, t.startingData, t.finalData
	r.unexpectedErrors, r.timeline, r.recorded, r.replayed = t.unexpectedErrors, t.timeline, t.total.recorded, t.total.replayed
	for _, group := range t.errors {
		r.ErrorsBy = append(r.ErrorsBy, *group)
	}
	slices.SortFunc(r.ErrorsBy, func(a, b ErrorGroup) int {
		return cmp.Or(cmp.Compare(a.First.Position, b.First.Position), cmp.Compare(a.Command, b.Command))
	})
	for skip, count := range t.skips {
		r.SkippedBy, r.Skipped = append(r.SkippedBy, Skip{skip.Reason, skip.Command, count}), r.Skipped+count
	}
	for name, c := range t.commands {
		r.ByCommand = append(r.ByCommand, CommandGroup{name, c.group()})
	}
	for script, c := range t.scripts {
		r.ByScript = append(r.ByScript, ScriptGroup{script, c.comment, c.group()})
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
