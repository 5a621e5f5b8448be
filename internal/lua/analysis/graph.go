package analysis

// cell collects the values that a variable or an expression can have. A nil
// cell is empty, and drops what is added to it.
type cell struct {
	values   []value
	watchers []func(value)
}

const (
	// maxAlternatives is the size from which a cell takes further literals and
	// closures as opaque. So a cell changes only a bounded number of times.
	maxAlternatives = 12
	// A library's tables and closures are exempt, so searching a cell costs a
	// step for each valuesPerStep.
	valuesPerStep = 64
	// The work allowed is baseSteps, and stepsPerNode for each node of the tree.
	// As a step may allocate, solve never takes more than maxSteps.
	baseSteps    = 10_000
	stepsPerNode = 40
	maxSteps     = 2_000_000
)

// delivery is a value that a watcher has yet to see.
type delivery struct {
	watcher func(value)
	value   *value
}

// graph moves values between cells until none changes. Watchers run only from
// solve, never from each other, so a long chain of cells needs no stack.
type graph struct {
	pending []delivery
	// steps is the work still allowed.
	steps int
	// progress may be nil. It hears of bytes at every so many of the tasks.
	progress Watch
	tasks    int
	bytes    int64

	redisCalls []*call
	reasons    []Reason
	// tampering holds the places that may change KEYS. They matter only to a
	// script that sends an entry of it.
	tampering []Reason

	// inLibrary is set for a function library, and loading in its first stage.
	inLibrary, loading bool
	releasedAtLoad     []*function
	// state holds the ways in which a call of a library may affect the next.
	state []Reason
}

// What the graph keeps, in bytes, with the spare room of its slices.
const (
	valueSize    = 96
	watcherSize  = 48
	deliverySize = 16

	tasksPerReport = 1024
)

func (g *graph) spend(bytes int64) {
	g.bytes += bytes
	if g.tasks++; g.tasks%tasksPerReport == 0 && g.progress != nil {
		g.progress(g.bytes)
	}
}

func cellOf(v value) *cell { return &cell{values: []value{v}} }

func (g *graph) add(c *cell, v value) {
	g.steps--
	if c == nil {
		return
	}
	g.steps -= len(c.values) / valuesPerStep
	for _, held := range c.values {
		if held.same(v) {
			return
		}
	}
	if len(c.values) >= maxAlternatives {
		switch {
		case v.kind == literal:
			g.add(c, opaqueValue("one of too many literals", v.line))
			return
		case v.kind == closure && !g.inLibrary:
			g.release(v.function)
			g.add(c, opaqueValue("one of too many functions", v.function.line))
			return
		}
	}
	g.spend(valueSize)
	c.values = append(c.values, v)
	for _, watcher := range c.watchers {
		g.schedule(watcher, &c.values[len(c.values)-1])
	}
}

// watch has the watcher see each present and future value of c once.
func (g *graph) watch(c *cell, watcher func(value)) {
	g.steps--
	if c == nil {
		return
	}
	g.spend(watcherSize)
	c.watchers = append(c.watchers, watcher)
	for i := range c.values {
		g.schedule(watcher, &c.values[i])
	}
}

func (g *graph) schedule(watcher func(value), v *value) {
	g.steps--
	g.spend(deliverySize)
	g.pending = append(g.pending, delivery{watcher, v})
}

func (g *graph) solve() {
	g.steps = min(g.steps, maxSteps)
	for len(g.pending) > 0 {
		if g.steps < 0 {
			g.giveUp(1, "the script is too large or too intricate to analyse")
			return
		}
		last := len(g.pending) - 1
		next := g.pending[last]
		g.pending = g.pending[:last]
		g.spend(-deliverySize)
		next.watcher(*next.value)
	}
}

func (g *graph) flow(from, to *cell) {
	g.steps--
	if from != nil && to != nil {
		g.watch(from, func(v value) { g.add(to, v) })
	}
}

// flowList assigns one list to another, position by position.
func (g *graph) flowList(from, to list) {
	for i, c := range to.fixed {
		g.flow(from.at(i), c)
	}
	if to.rest != nil {
		for c := range from.from(len(to.fixed)).cells {
			g.flow(c, to.rest)
		}
	}
}

func (g *graph) fill(l list, v value) {
	for c := range l.cells {
		g.add(c, v)
	}
}

// giveUp notes code that was not followed, of which nothing is proved.
func (g *graph) giveUp(line int, text string) {
	g.object(line, text)
	g.keep(line, text)
}

func (g *graph) object(line int, text string) {
	g.reasons = append(g.reasons, Reason{line, text})
}
